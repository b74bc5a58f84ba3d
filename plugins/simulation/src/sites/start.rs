//! Where a robot can be spawned, judged from the mesh alone.

use crate::{Ray, RayCaster};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use std::f32::consts::TAU;

const BEARINGS: usize = 16;
/// More clearance than this, to the sides and above, is no better.
const AMPLE_CLEARANCE_M: f32 = 1.5;
const HEADROOM_M: f32 = 0.8;
/// The floor must be level this far around.
const LEVEL_RADIUS_M: f32 = 0.45;
/// Walls are looked for at this height and within this range.
const PROBE_HEIGHT_M: f32 = 0.2;
const PROBE_RANGE_M: f32 = 30.0;

/// Whether a point sees back faces rather than front faces, or nothing at all.
pub(crate) fn is_in_rock(site: &RayCaster, point: &Point) -> bool {
    const RAYS: usize = 256;
    let ray = |index: usize| {
        let rise = 1.0 - (2 * index + 1) as f32 / RAYS as f32;
        let (sin, cos) = (2.399_963 * index as f32).sin_cos();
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

/// A pose on the floor that has room for a robot.
pub(crate) struct SpawnPose {
    pub pose: Pose,
    /// Whether it has walls on less than a quarter of its bearings.
    pub is_in_the_open: bool,
}

/// Of some spots on the floor, the first with the most clearance and walls around it, facing the longest view.
pub(crate) fn find_spawn_pose(site: &RayCaster, spots: impl IntoIterator<Item = Point>) -> Option<SpawnPose> {
    let mut best = None;
    let mut best_score = f32::NEG_INFINITY;
    for spot in spots {
        let eye = spot + Point::z() * PROBE_HEIGHT_M;
        let hits = site.cast(&probe_rays(eye));
        let walls = &hits[..BEARINGS];
        let floor = &hits[BEARINGS..2 * BEARINGS];
        let has_headroom = hits[2 * BEARINGS].is_none();
        let is_level = floor.iter().all(|hit| hit.is_some_and(|hit| (hit.distance - PROBE_HEIGHT_M).abs() < 0.08));
        let ranges = || walls.iter().map(|hit| hit.map_or(PROBE_RANGE_M, |hit| hit.distance));
        let clearance_m = ranges().fold(AMPLE_CLEARANCE_M, f32::min);
        let walled_fraction = walls.iter().flatten().count() as f32 / BEARINGS as f32;
        let score = clearance_m + 2.0 * walled_fraction.min(0.75);
        if is_level && has_headroom && clearance_m > LEVEL_RADIUS_M && score > best_score && !is_in_rock(site, &eye) {
            let longest = ranges().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index);
            let pose = pose_from_xyz_rpy(spot.cast().into(), [0.0, 0.0, bearing(longest).into()]);
            best = Some(SpawnPose { pose, is_in_the_open: walled_fraction < 0.25 });
            best_score = score;
        }
    }
    best
}

fn bearing(index: usize) -> f32 {
    TAU * index as f32 / BEARINGS as f32
}

/// A horizontal ray for each bearing, then one down to the floor for each, and last one straight up.
fn probe_rays(eye: Point) -> Vec<Ray> {
    let outwards = |index: usize| Point::new(bearing(index).cos(), bearing(index).sin(), 0.0);
    let around = (0..BEARINGS).map(|index| Ray { origin: eye, direction: outwards(index), reach: PROBE_RANGE_M });
    let down = (0..BEARINGS).map(|index| Ray {
        origin: eye + outwards(index) * LEVEL_RADIUS_M,
        direction: -Point::z(),
        reach: 1.0,
    });
    let up = Ray { origin: eye, direction: Point::z(), reach: HEADROOM_M - PROBE_HEIGHT_M };
    around.chain(down).chain([up]).collect()
}
