//! Steps of the trajectory that are far too large for the motion around them.

use super::comparison::{Comparison, SUSPECT_DEG};
use super::{Fault, FindingKind, MapVerdict};
use crate::loops::{SearchWindow, Verifier};
use crate::{Atlas, LinkKind};
use fossor_core::prelude::*;

/// A step is compared with this many on either side.
const NEIGHBOURS: usize = 3;
/// It is impossible if it differs from most of them by over this fraction of theirs, plus these velocities over its
/// duration.
const MAX_CHANGE_FRACTION: f64 = 0.3;
const VELOCITY_MARGIN_M_S: f64 = 2.0;
const TURN_RATE_MARGIN_RAD_S: f64 = 3.0;
/// No step counts as shorter.
const MIN_STEP_S: f64 = 0.1;
/// Registration confirms a step to within less than the smallest impossible one.
const MAX_CONFIRMED_ERROR_M: f64 = 0.75 * VELOCITY_MARGIN_M_S * MIN_STEP_S;

#[derive(Clone, Copy)]
struct Step {
    seconds: f64,
    motion: Pose,
}

impl Step {
    fn between(from: &StampedPose, to: &StampedPose) -> Self {
        Self { seconds: to.stamp.seconds_since(from.stamp), motion: from.pose.inv_mul(&to.pose) }
    }

    /// Whether it differs from `expected` by more than a robot can change its motion in `seconds`.
    fn misses(&self, expected: &Pose, seconds: f64) -> bool {
        let error = expected.inv_mul(&self.motion);
        let max_m = MAX_CHANGE_FRACTION * expected.translation.vector.norm() + VELOCITY_MARGIN_M_S * seconds;
        let max_rad = MAX_CHANGE_FRACTION * expected.rotation.angle() + TURN_RATE_MARGIN_RAD_S * seconds;
        error.translation.vector.norm() > max_m || error.rotation.angle() > max_rad
    }

    /// Stamps jitter, so another step predicts this one both as it is and at its velocity.
    fn is_unlike(&self, other: &Self) -> bool {
        let seconds = self.seconds.max(other.seconds).max(MIN_STEP_S);
        let at_its_velocity = Twist::of(&other.motion, other.seconds.max(1e-9)).over(self.seconds);
        self.misses(&other.motion, seconds) && self.misses(&at_its_velocity, seconds)
    }

    /// `around` includes this step.
    fn is_impossible_among(&self, around: &[Self]) -> bool {
        let others = around.len() - 1;
        others >= NEIGHBOURS && 3 * around.iter().filter(|other| self.is_unlike(other)).count() > 2 * others
    }
}

/// Whether registration confirms the map's pose, in every direction, between a keyframe before `stamp` and one after.
/// The step was real then, and only its stamps were wrong.
fn is_confirmed(atlas: &Atlas, verifier: &mut Verifier, keyframe: usize, stamp: Stamp) -> Result<bool> {
    let after = if atlas.keyframes()[keyframe].stamp == stamp { keyframe } else { keyframe + 1 };
    if after >= atlas.keyframes().len() {
        return Ok(false);
    }
    for before in keyframe.saturating_sub(2).max(atlas.stored())..keyframe.max(atlas.stored() + 1).min(after) {
        let mapped = atlas.relative([before, after]);
        if let Ok(found) = verifier.verify(atlas, [before, after], &mapped, SearchWindow::Near)? {
            let error = mapped.inv_mul(&found.link.a_from_b);
            if error.translation.vector.norm() < MAX_CONFIRMED_ERROR_M
                && error.rotation.angle().to_degrees() < SUSPECT_DEG
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Whether the keyframes before `keyframe` share nothing with those from it on.
fn is_torn(comparisons: &[Comparison], keyframe: usize) -> bool {
    let spans = |it: &&Comparison| it.keyframes[0] < keyframe && (keyframe..=keyframe + 1).contains(&it.keyframes[1]);
    let mut across = comparisons.iter().filter(spans).peekable();
    across.peek().is_some() && !across.any(Comparison::has_overlap)
}

/// A fault for each impossible step of the corrected trajectory.
pub(super) fn impossible_steps(
    atlas: &Atlas,
    tracked: &[StampedPose],
    comparisons: &[Comparison],
) -> Result<Vec<Fault>> {
    let path = atlas.keyframes().corrected(tracked);
    let steps: Vec<Step> = path.windows(2).map(|ends| Step::between(&ends[0], &ends[1])).collect();
    let mut verifier = Verifier::new(Default::default());
    let mut faults = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        let around = &steps[index.saturating_sub(NEIGHBOURS)..steps.len().min(index + NEIGHBOURS + 1)];
        if !step.is_impossible_among(around) {
            continue;
        }
        let stamp = path[index + 1].stamp;
        let Some(keyframe) = atlas.keyframe_at(stamp) else { continue };
        // A robot that was carried off has truly jumped.
        let was_kidnapped = atlas.links().iter().any(|it| it.kind == LinkKind::Break && it.keyframes[1] == keyframe);
        if was_kidnapped || is_confirmed(atlas, &mut verifier, keyframe, stamp)? {
            continue;
        }
        let metres = step.motion.translation.vector.norm();
        let radians = step.motion.rotation.angle();
        faults.push(Fault {
            keyframe,
            stamp,
            kind: FindingKind::Step,
            verdict: if is_torn(comparisons, keyframe) { MapVerdict::Broken } else { MapVerdict::Suspect },
            size: metres + radians,
            text: format!("the path jumps by {metres:.2} m and {:.0}° in {:.2} s", radians.to_degrees(), step.seconds),
        });
    }
    Ok(faults)
}
