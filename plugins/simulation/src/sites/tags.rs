//! A site's tour, and the survey tags along it.

use super::Site;
use crate::{Ray, RayCaster};
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use nalgebra::UnitQuaternion;

const TAG_HEIGHT_M: f32 = 1.0;
const MAX_WALL_RANGE_M: f32 = 12.0;
/// A tag stands this far off its wall, so that a rough one does not hide it.
const STANDOFF_M: f32 = 0.03;
const PROBE_SPACING_M: f32 = 0.5;

/// A place on a wall where a tag could hang.
struct TagCandidate {
    position: Point,
    facing: Point,
    /// To the nearest tag so far.
    distance_m: f32,
}

impl Site {
    /// Sets the tour, from the start through `points`, and hangs tags beside it, as far apart as they can be.
    pub(super) fn lay_out_tour(&mut self, points: impl IntoIterator<Item = Point>, tags: usize) -> Result<()> {
        self.tour = points.into_iter().collect();
        if !self.tour.is_empty() {
            self.tour.insert(0, position(&self.start));
        }
        if tags > 0 {
            self.hang_tags(tags)?;
        }
        Ok(())
    }

    /// The places on walls that face the tour.
    fn tag_candidates(&self) -> Vec<TagCandidate> {
        let sideways = |leg: &[Point]| {
            let from = leg[0] + Point::z() * TAG_HEIGHT_M;
            let along = leg[1] - leg[0];
            let probes = (along.xy().norm() / PROBE_SPACING_M) as usize;
            let left = Point::z().cross(&along).normalize();
            (0..probes).map(move |probe| Ray {
                origin: from + along * (probe as f32 / probes as f32),
                direction: if probe % 2 == 0 { left } else { -left },
                reach: MAX_WALL_RANGE_M,
            })
        };
        let rays: Vec<Ray> = self.tour.windows(2).flat_map(sideways).take(1_000_000).collect();
        let hits = RayCaster::new(&self.mesh).cast(&rays);
        let candidates = rays.iter().zip(hits).filter_map(|(ray, hit)| {
            let hit = hit.filter(|hit| hit.normal.dot(&ray.direction) < -0.8)?;
            let position = ray.origin + ray.direction * (hit.distance - STANDOFF_M);
            Some(TagCandidate { position, facing: -ray.direction, distance_m: f32::MAX })
        });
        candidates.collect()
    }

    /// Chooses the tags' places by farthest point sampling.
    fn hang_tags(&mut self, tags: usize) -> Result<()> {
        let mut candidates = self.tag_candidates();
        for _ in 0..tags {
            let farthest = candidates.iter().rev().max_by(|a, b| a.distance_m.total_cmp(&b.distance_m));
            let Some(&TagCandidate { position, facing, .. }) = farthest.filter(|it| it.distance_m > PROBE_SPACING_M)
            else {
                let room = self.tags.len();
                return Err(Error::input(format!("the walls along the tour have room for {room} `tags`, not {tags}")));
            };
            let rotation = UnitQuaternion::face_towards(&facing, &Point::z());
            self.tags.push(Pose::from_parts(position.cast::<f64>().into(), rotation.cast()));
            for other in &mut candidates {
                other.distance_m = other.distance_m.min((other.position - position).norm());
            }
        }
        Ok(())
    }
}
