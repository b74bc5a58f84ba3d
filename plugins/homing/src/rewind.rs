//! Homing by rewinding: drive back along the trail of raw odometry, and keep to it by registering each live scan
//! to what was seen there on the way out. It never uses an optimised pose, so a broken map cannot mislead it.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The thesis retraces every step, in reverse gear. Here a dead end
//! that the robot has backed out of is cut from the trail, and a robot whose lidar sees all round turns round.

use crate::recognition::LatestScans;
use crate::{Homing, HomingAction, HomingInput};
use fossor_core::Locomotion;
use fossor_core::geometry::{position, transform};
use fossor_core::prelude::*;
use fossor_navigation::Progress;

const SPACING_M: f32 = 0.05;
/// The robot has come back on its own trail if it is this near to one of the most recent breadcrumbs.
const RETRACED_M: f32 = 0.3;
const RECENT_BREADCRUMBS: usize = 60;
/// It registers after this much travel.
const INTERVAL_M: f32 = 0.4;
/// The same near the end of the trail.
const FINAL_INTERVAL_M: f32 = 0.1;
/// A robot that has pitched down further than this has dropped over a step, and does not try to climb it.
const DROP_DEG: f64 = 20.0;
/// It gives up after this many registrations in a row that fail.
const MAX_FAILURES: usize = 10;

settings! {
    /// Settings of [`Rewind`].
    pub struct RewindSettings {
        /// The goal tolerance at the start.
        tolerance_m: f32 = 0.1, 0.02..=5.0;
        /// Whether scans are registered. If not, odometry alone retraces the trail.
        register: bool = true;
    }
}

/// A point of the trail.
struct Breadcrumb {
    stamp: Stamp,
    position: Point,
}

/// The `rewind` method.
pub struct Rewind {
    settings: RewindSettings,
    backwards: bool,
    /// The way out, in `odom` as it was then. Home comes first.
    trail: Vec<Breadcrumb>,
    /// When it last dropped over a step.
    dropped: Option<Stamp>,
    latest_scans: LatestScans,
    /// The drift of `odom` since the way out.
    then_from_now: Pose,
    /// Where the robot was when that was last estimated. `None` while the trail grows.
    corrected_at: Option<Point>,
    failures: usize,
}

impl Rewind {
    /// A method that has seen nothing yet.
    pub fn new(settings: RewindSettings, body: &Body) -> Self {
        let backwards = body.locomotion != Locomotion::Differential;
        let then_from_now = Pose::identity();
        Self {
            settings,
            backwards,
            trail: Vec::new(),
            dropped: None,
            latest_scans: LatestScans::default(),
            then_from_now,
            corrected_at: None,
            failures: 0,
        }
    }

    /// Lets the trail grow again, when something else has taken over.
    pub(crate) fn pause(&mut self) {
        self.corrected_at = None;
    }

    fn extend_trail(&mut self, stamp: Stamp, here: Point) {
        if self.trail.last().is_some_and(|last| (last.position - here).norm() < SPACING_M) {
            return;
        }
        let mut along_m = 0.0;
        let mut after = here;
        let mut kept = self.trail.len();
        for (index, crumb) in self.trail.iter().enumerate().rev().take(RECENT_BREADCRUMBS) {
            along_m += (crumb.position - after).norm();
            after = crumb.position;
            let apart_m = (crumb.position - here).norm();
            if apart_m < RETRACED_M && along_m > 1.5 * apart_m + 0.1 {
                kept = index + 1;
            }
        }
        self.trail.truncate(kept);
        self.trail.push(Breadcrumb { stamp, position: here });
    }

    /// The correction by which the latest scans fit the local map of the trail's end.
    fn registered(&self, input: &HomingInput) -> Option<Pose> {
        let atlas = input.atlas?;
        // The newest keyframe has no local map yet.
        let keyframe = atlas.keyframe_at(self.trail.last()?.stamp)?.min(atlas.keyframes().len().checked_sub(2)?);
        let then_from_keyframe = atlas.keyframes()[keyframe].odom_from_keyframe;
        let guess = then_from_keyframe.inverse() * self.then_from_now * input.odom_from_base;
        let found = self.latest_scans.localise_in(atlas, keyframe, &input.odom_from_base, &guess)?;
        Some(then_from_keyframe * found * input.odom_from_base.inverse())
    }

    /// Updates the drift by registration, and counts the failures.
    fn correct_drift(&mut self, input: &HomingInput) {
        if let Some(then_from_now) = self.registered(input) {
            self.then_from_now = then_from_now;
            self.failures = 0;
        } else {
            self.failures += 1;
        }
    }

    /// Cuts the trail back to the robot, and decides how to go on.
    fn retrace(&mut self, here: Point, is_underway: bool) -> HomingAction {
        let then = transform(&self.then_from_now, &here);
        let first = self.trail.len().saturating_sub(RECENT_BREADCRUMBS / 2);
        let distance_m = |index: usize| (self.trail[index].position - then).xy().norm();
        let nearest = (first..self.trail.len()).min_by(|&a, &b| distance_m(a).total_cmp(&distance_m(b)));
        // Drift can put the start nearby long before the trail has run out.
        let is_home = self.trail.is_empty() || first == 0 && distance_m(0) <= 1.5 * self.settings.tolerance_m;
        self.trail.truncate(nearest.map_or(0, |index| index + 1));
        if self.trail.get(first).is_some_and(|crumb| Some(crumb.stamp) <= self.dropped) {
            HomingAction::GiveUp("the robot came down a step that it cannot climb".into())
        } else if self.failures > MAX_FAILURES {
            HomingAction::GiveUp("the robot no longer recognises the way that it came".into())
        } else if is_home && !is_underway {
            HomingAction::Home
        } else {
            HomingAction::Follow {
                route: self.route(here),
                tolerance_m: self.settings.tolerance_m,
                backwards: self.backwards,
            }
        }
    }

    fn route(&self, here: Point) -> Vec<Point> {
        let now_from_then = self.then_from_now.inverse();
        let steps: Vec<Point> = self
            .trail
            .iter()
            .rev()
            .take(RECENT_BREADCRUMBS)
            .map(|crumb| transform(&now_from_then, &crumb.position))
            .collect();
        let between = steps.windows(2).flat_map(|pair| {
            let count = ((pair[1] - pair[0]).norm() / SPACING_M).round().max(1.0);
            (0..count as usize).map(move |step| pair[0].lerp(&pair[1], step as f32 / count))
        });
        between.chain([steps.last().copied().unwrap_or(here)]).collect()
    }
}

impl Homing for Rewind {
    fn observe(&mut self, scan: &PosedScan) -> Result<()> {
        // A camera that looks the other way sees nothing of what it saw.
        self.backwards |= scan.scan.depth().is_some();
        self.latest_scans.observe(scan);
        if self.corrected_at.is_none() {
            let here = position(&(self.then_from_now * scan.odom_from_base));
            let has_sunk = self.trail.last().is_some_and(|last| last.position.z > here.z);
            if has_sunk && (scan.odom_from_base.rotation * nalgebra::Vector3::z()).z < DROP_DEG.to_radians().cos() {
                self.dropped = Some(scan.stamp);
            }
            self.extend_trail(scan.stamp, here);
        }
        Ok(())
    }

    fn guide(&mut self, input: &HomingInput) -> Result<HomingAction> {
        let here = position(&input.odom_from_base);
        let is_underway = input.progress == Progress::Underway;
        let interval_m = if self.trail.len() < RECENT_BREADCRUMBS / 4 { FINAL_INTERVAL_M } else { INTERVAL_M };
        if is_underway && self.corrected_at.is_some_and(|last| (last - here).norm() < interval_m) {
            return Ok(HomingAction::Continue);
        }
        let has_started = self.corrected_at.is_some();
        self.corrected_at = Some(here);
        if has_started && input.progress == Progress::Failed {
            return Ok(HomingAction::GiveUp("the way that the robot came is blocked".into()));
        }
        if self.settings.register {
            self.correct_drift(input);
        }
        Ok(self.retrace(here, is_underway))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dead_end_is_cut_from_the_trail_and_a_bend_is_not() {
        let mut rewind = Rewind::new(RewindSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let corners = [[0.0, 0.0], [4.0, 0.0], [4.0, 6.0], [4.1, 6.0], [4.1, 0.0], [8.0, 0.0], [8.0, 3.0]]
            .map(|[x, y]| Point::new(x, y, 0.0));
        for leg in corners.windows(2) {
            for step in 0..200 {
                rewind.extend_trail(Stamp(0), leg[0].lerp(&leg[1], step as f32 / 200.0));
            }
        }
        assert!(rewind.trail.iter().all(|crumb| crumb.position.y < 0.5 || crumb.position.x > 7.9));
        assert!(rewind.trail.iter().any(|crumb| (crumb.position - corners[5]).norm() < 0.06));
    }
}
