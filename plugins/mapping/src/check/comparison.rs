//! Whether two keyframes agree at the relative pose that the map gives them.

use super::pairs::MIN_REVISIT_GAP;
use super::{Fault, FindingKind, MapVerdict};
use crate::Atlas;
use crate::view::{RayTest, View};
use fossor_core::geometry::transform;
use fossor_core::prelude::*;

/// Fewer rays through a surface, by number or as a fraction, are no conflict.
const MIN_VIOLATED: usize = 12;
const MIN_VIOLATED_FRACTION: f32 = 0.015;
/// A better pose leaves at most this fraction of the violations.
const MAX_REMAINING_FRACTION: f32 = 0.5;
/// It breaks the map only if it confirms this many times as many rays.
const DECISIVE_CONFIRMED_RATIO: f32 = 1.5;
/// The slides that are tried, in spacings.
const SLIDE_SPACINGS: [f64; 8] = [-1.5, 1.5, -3.0, 3.0, -4.5, 4.5, -6.0, 6.0];
/// Two keyframes overlap if this fraction of their rays ends on each other's surfaces.
const MIN_CONFIRMED_FRACTION: f32 = 0.05;
/// A slight rotation moves far surfaces by much. Alone, it makes the map suspect or broken only from these angles on.
pub(super) const SUSPECT_DEG: f64 = 2.5;
const BROKEN_DEG: f64 = 4.0;

/// From where a disagreement is a fault.
#[derive(Clone, Copy)]
struct Limits {
    /// A misalignment, in spacings, that makes the map suspect.
    suspect_spacings: f64,
    /// One that breaks it.
    broken_spacings: f64,
    /// The fraction of violated rays that is a fault even if no pose removes it.
    violated_fraction: f32,
}

const SPATIAL_LIMITS: Limits = Limits { suspect_spacings: 1.0, broken_spacings: 2.5, violated_fraction: 0.25 };
/// A planar scanner that pitches sees other things, and its surfels lie closer together.
const PLANAR_LIMITS: Limits = Limits { suspect_spacings: 2.0, broken_spacings: 5.0, violated_fraction: 0.5 };

/// A relative pose at which two keyframes agree better than at the map's.
struct BetterPose {
    /// From the map's pose to this one.
    correction: Pose,
    /// The root mean square distance by which that moves the surfels.
    displacement_m: f64,
    /// Whether far more rays are confirmed at it. If not, it may only have laid one moving thing on another.
    is_decisive: bool,
}

/// What comparing two keyframes has shown.
pub(super) struct Comparison {
    pub keyframes: [usize; 2],
    rays: RayTest,
    better: Option<BetterPose>,
    has_path_through_a_wall: bool,
    spacing_m: f64,
}

fn is_conflict(rays: &RayTest) -> bool {
    rays.violated >= MIN_VIOLATED && rays.violated_fraction() >= MIN_VIOLATED_FRACTION
}

/// The pose along the line between two keyframes at which the fewest rays are violated. Few surfaces face along a
/// gallery, so registration alone misses a slide.
fn best_slide([a, b]: [&View; 2], mapped: &Pose) -> Option<Pose> {
    let along = mapped.translation.vector.try_normalize(0.0)? * f64::from(a.surfels().spacing_m);
    let slides = SLIDE_SPACINGS.map(|spacings| Pose::from(along * spacings) * mapped);
    slides.into_iter().min_by_key(|pose| a.test_rays(b, pose).violated)
}

/// Registers the views from `guess`, with gates in spacings. `before` is the test at the map's pose.
fn registered([a, b]: [&View; 2], mapped: &Pose, before: &RayTest, guess: &Pose, gates: &[f32]) -> Option<BetterPose> {
    let found = a.surfaces.align(b.surfels(), guess, gates).target_from_source;
    let after = a.test_rays(b, &found);
    if after.violated as f32 > MAX_REMAINING_FRACTION * before.violated as f32 || after.confirmed <= before.confirmed {
        return None;
    }
    let correction = mapped.inv_mul(&found);
    let points = &b.surfels().points;
    let squares: f32 = points.iter().map(|point| (transform(&correction, point) - point).norm_squared()).sum();
    let displacement_m = f64::from(squares / points.len().max(1) as f32).sqrt();
    let is_decisive = after.confirmed as f32 >= DECISIVE_CONFIRMED_RATIO * before.confirmed as f32;
    Some(BetterPose { correction, displacement_m, is_decisive })
}

/// Searches near the map's pose, then farther around it, and then along the path.
fn better_pose(views: [&View; 2], mapped: &Pose, before: &RayTest) -> Option<BetterPose> {
    for gates in [&[4.0, 1.5][..], &[12.0, 6.0, 3.0, 1.5]] {
        if let Some(better) = registered(views, mapped, before, mapped, gates) {
            return Some(better);
        }
    }
    // A planar scanner's pairs nearly all have some conflict, and would each cost the search.
    if views[0].surfels().is_planar {
        return None;
    }
    registered(views, mapped, before, &best_slide(views, mapped)?, &[2.0, 1.5])
}

impl Comparison {
    pub fn of(keyframes: [usize; 2], [a, b]: [&View; 2], a_from_b: &Pose) -> Self {
        let rays = a.test_rays(b, a_from_b);
        let spacing_m = f64::from(a.surfels().spacing_m.max(b.surfels().spacing_m));
        let mut comparison = Self { keyframes, rays, better: None, has_path_through_a_wall: false, spacing_m };
        if is_conflict(&rays) {
            comparison.better = better_pose([a, b], a_from_b, &rays);
            comparison.has_path_through_a_wall = a.has_path_through_a_wall(b, a_from_b);
        }
        comparison
    }

    /// Whether the keyframes show anything of the same.
    pub fn has_overlap(&self) -> bool {
        self.rays.confirmed as f32 >= MIN_CONFIRMED_FRACTION * self.rays.cast as f32
    }

    /// The fault that it shows, if any. `start` is when the run began.
    pub fn fault(&self, atlas: &Atlas, start: Stamp) -> Option<Fault> {
        let [a, b] = self.keyframes;
        let keyframes = atlas.keyframes();
        let limits = if atlas.is_planar() { PLANAR_LIMITS } else { SPATIAL_LIMITS };
        let is_revisit = a < atlas.stored() || a + MIN_REVISIT_GAP <= b;
        let other = if a < atlas.stored() {
            "the stored map".to_owned()
        } else {
            format!("what was seen at {:.1} s", keyframes[a].stamp.seconds_since(start))
        };
        let fault =
            |kind, verdict, size, text| Fault { keyframe: b, stamp: keyframes[b].stamp, kind, verdict, size, text };

        if let Some(BetterPose { correction, displacement_m, is_decisive }) = self.better {
            let spacings = displacement_m / self.spacing_m;
            let metres = correction.translation.vector.norm();
            let degrees = correction.rotation.angle().to_degrees();
            let exceeds = |max_spacings: f64, max_deg: f64| {
                spacings >= max_spacings && (metres >= max_spacings * self.spacing_m || degrees >= max_deg)
            };
            if !exceeds(limits.suspect_spacings, SUSPECT_DEG) {
                return None;
            }
            let verdict = if is_decisive && exceeds(limits.broken_spacings, BROKEN_DEG) {
                MapVerdict::Broken
            } else {
                MapVerdict::Suspect
            };
            let kind = if is_revisit { FindingKind::Revisit } else { FindingKind::Misalignment };
            let text = format!("the map is {metres:.2} m and {degrees:.1}° off {other}");
            return Some(fault(kind, verdict, spacings, text));
        }
        let fraction = self.rays.violated_fraction();
        if !is_conflict(&self.rays) || fraction < limits.violated_fraction {
            None
        } else if self.has_path_through_a_wall {
            let text = format!("the path goes through a wall of {other}");
            Some(fault(FindingKind::ThroughWall, MapVerdict::Broken, fraction.into(), text))
        } else {
            let text = format!("surfaces and free space contradict {other}");
            Some(fault(FindingKind::FreeSpace, MapVerdict::Suspect, fraction.into(), text))
        }
    }
}
