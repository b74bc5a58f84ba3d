//! A site's tour, and the survey tags along it.

use super::Site;
use crate::{Ray, RayCaster};
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use nalgebra::UnitQuaternion;

const TAG_HEIGHT_M: f32 = 1.0;
const WALL_REACH_M: f32 = 12.0;
/// A tag stands this far off its wall, so that a rough one does not hide it.
const STANDOFF_M: f32 = 0.03;
const PROBE_SPACING_M: f32 = 0.5;

impl Site {
    /// Sets the tour, from the start through `points`, and hangs tags beside it, as far apart as they can be.
    pub(super) fn lay_out_tour(&mut self, points: impl IntoIterator<Item = Point>, tags: usize) -> Result<()> {
        let mut points = points.into_iter().peekable();
        self.tour = points.peek().map(|_| position(&self.start)).into_iter().chain(points).collect();
        if tags == 0 {
            return Ok(());
        }
        let sideways = |leg: &[Point]| {
            let (from, along) = (leg[0] + Point::z() * TAG_HEIGHT_M, leg[1] - leg[0]);
            let (probes, left) = ((along.xy().norm() / PROBE_SPACING_M) as usize, Point::z().cross(&along).normalize());
            (0..probes).map(move |probe| Ray {
                origin: from + along * (probe as f32 / probes as f32),
                direction: if probe % 2 == 0 { left } else { -left },
                reach: WALL_REACH_M,
            })
        };
        let rays: Vec<Ray> = self.tour.windows(2).flat_map(sideways).take(1_000_000).collect();
        let hits = RayCaster::new(&self.mesh).cast(&rays);
        let spots = rays.iter().zip(hits).filter_map(|(ray, hit)| {
            let hit = hit.filter(|hit| hit.normal.dot(&ray.direction) < -0.8)?;
            Some((ray.origin + ray.direction * (hit.distance - STANDOFF_M), -ray.direction, f32::MAX))
        });
        let mut spots: Vec<(Point, Point, f32)> = spots.collect();
        for _ in 0..tags {
            let farthest =
                spots.iter().rev().max_by(|a, b| a.2.total_cmp(&b.2)).filter(|spot| spot.2 > PROBE_SPACING_M);
            let &(at, facing, _) = farthest.ok_or_else(|| {
                Error::input(format!("the walls along the tour have room for {} `tags`, not {tags}", self.tags.len()))
            })?;
            let rotation = UnitQuaternion::face_towards(&facing, &Point::z());
            self.tags.push(Pose::from_parts(at.cast::<f64>().into(), rotation.cast()));
            spots.iter_mut().for_each(|(other, _, gap_m)| *gap_m = gap_m.min((*other - at).norm()));
        }
        Ok(())
    }
}
