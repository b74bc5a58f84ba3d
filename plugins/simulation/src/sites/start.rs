//! Where a robot can be put down, judged from the mesh alone.

use crate::{Ray, RayCaster};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use std::f32::consts::TAU;

const BEARINGS: usize = 16;
/// More room than this, to the sides and above, is no better.
const AMPLE_M: f32 = 1.5;
const HEADROOM_M: f32 = 0.8;
/// The floor must be level this far around, and walls are looked for at this height and within this reach.
const LEVEL_M: f32 = 0.45;
const EYE_M: f32 = 0.2;
const SIGHT_M: f32 = 30.0;

/// Whether a point sees the backs of triangles rather than their fronts, or nothing at all.
pub(crate) fn is_in_rock(site: &RayCaster, point: &Point) -> bool {
    const RAYS: usize = 256;
    let ray = |index: usize| {
        let (rise, (sin, cos)) = (1.0 - (2 * index + 1) as f32 / RAYS as f32, (2.399_963 * index as f32).sin_cos());
        let run = (1.0 - rise * rise).sqrt();
        Ray { origin: *point, direction: Point::new(run * cos, run * sin, rise), reach: 1e5 }
    };
    let rays: Vec<Ray> = (0..RAYS).map(ray).collect();
    let sides: Vec<_> =
        rays.iter().zip(site.cast(&rays)).map(|(ray, hit)| Some(hit?.normal.dot(&ray.direction) > 0.0)).collect();
    let count = |sides: &[Option<bool>], is_back| sides.iter().filter(|side| **side == Some(is_back)).count();
    // Inside a box that stands on the floor, the lower rays may meet that floor.
    count(&sides, true) >= 2 * count(&sides, false) || count(&sides[..RAYS / 2], true) > RAYS * 9 / 20
}

/// Of some spots on the floor, the first with the most room and walls around it, facing the longest
/// view. Also whether it is out in the open.
pub(crate) fn roomiest(site: &RayCaster, spots: impl IntoIterator<Item = Point>) -> Option<(Pose, bool)> {
    let bearing = |index: usize| TAU * index as f32 / BEARINGS as f32;
    let outwards = |index: usize| Point::new(bearing(index).cos(), bearing(index).sin(), 0.0);
    let mut best: Option<(f32, Pose, bool)> = None;
    for spot in spots {
        let eye = spot + Point::z() * EYE_M;
        let around = (0..BEARINGS).map(|index| Ray { origin: eye, direction: outwards(index), reach: SIGHT_M });
        let down =
            (0..BEARINGS).map(|it| Ray { origin: eye + outwards(it) * LEVEL_M, direction: -Point::z(), reach: 1.0 });
        let up = Ray { origin: eye, direction: Point::z(), reach: HEADROOM_M - EYE_M };
        let hits = site.cast(&around.chain(down).chain([up]).collect::<Vec<_>>());
        let is_level =
            hits[BEARINGS..][..BEARINGS].iter().all(|hit| hit.is_some_and(|it| (it.distance - EYE_M).abs() < 0.08));
        let views = || hits[..BEARINGS].iter().map(|hit| hit.map_or(SIGHT_M, |hit| hit.distance));
        let (room_m, walled) =
            (views().fold(AMPLE_M, f32::min), hits[..BEARINGS].iter().flatten().count() as f32 / BEARINGS as f32);
        let score = room_m + 2.0 * walled.min(0.75);
        let is_better =
            is_level && hits[2 * BEARINGS].is_none() && room_m > LEVEL_M && best.is_none_or(|it| score > it.0);
        if is_better && !is_in_rock(site, &eye) {
            let longest = views().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index);
            best = Some((
                score,
                pose_from_xyz_rpy(spot.cast().into(), [0.0, 0.0, bearing(longest).into()]),
                walled < 0.25,
            ));
        }
    }
    best.map(|(_, pose, is_open)| (pose, is_open))
}
