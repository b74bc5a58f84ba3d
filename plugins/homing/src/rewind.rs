//! Homing by rewinding: drive back along the raw trail, and keep to it by registering each live scan
//! to what was seen there on the way out. It never uses an optimised pose, so a broken map cannot mislead it.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The thesis retraces every step, in reverse gear. Here a dead end
//! that the robot has backed out of is cut from the trail, and a robot whose lidar sees all round turns round.

use crate::recognition::Sight;
use crate::{Homeward, Homing, Leg};
use fossor_core::Locomotion;
use fossor_core::geometry::{position, transform};
use fossor_core::prelude::*;
use fossor_navigation::Progress;

const SPACING_M: f32 = 0.05;
/// The robot has come back on its own trail if it is this near to one of the last so many steps.
const RETRACED_M: f32 = 0.3;
const RECENT: usize = 60;
/// It registers after this much travel, and near the end after the second.
const INTERVAL_M: [f32; 2] = [0.4, 0.1];
/// A robot that has pitched down further than this has dropped over a step, and does not try to climb it.
const DROP_DEG: f64 = 20.0;
/// It gives up after so many registrations in a row that fail.
const FAILURES: usize = 10;

settings! {
    /// Settings of [`Rewind`].
    pub struct RewindSettings {
        /// How near to its start the robot drives.
        tolerance_m: f32 = 0.1, 0.02..=5.0;
        /// Whether scans are registered. If not, odometry alone retraces the trail.
        register: bool = true;
    }
}

/// The `rewind` method.
pub struct Rewind {
    settings: RewindSettings,
    backwards: bool,
    /// The way out, in `odom` as it was then. Home comes first.
    trail: Vec<(Stamp, Point)>,
    /// When it last dropped over a step.
    dropped: Option<Stamp>,
    sight: Sight,
    /// What turns `odom` of now into that of the way out, and where the robot was when that was last sought.
    then_from_now: Pose,
    sought_at: Option<Point>,
    failures: usize,
}

impl Rewind {
    /// A method that has seen nothing yet.
    pub fn new(settings: RewindSettings, body: &Body) -> Self {
        let (backwards, then_from_now) = (body.locomotion != Locomotion::Differential, Pose::identity());
        Self {
            settings,
            backwards,
            trail: Vec::new(),
            dropped: None,
            sight: Sight::default(),
            then_from_now,
            sought_at: None,
            failures: 0,
        }
    }

    /// Lets the trail grow again, when something else has taken over.
    pub(crate) fn pause(&mut self) {
        self.sought_at = None;
    }

    fn extend_trail(&mut self, stamp: Stamp, here: Point) {
        if self.trail.last().is_some_and(|(_, last)| (last - here).norm() < SPACING_M) {
            return;
        }
        let (mut along_m, mut after, mut kept) = (0.0, here, self.trail.len());
        for (index, (_, step)) in self.trail.iter().enumerate().rev().take(RECENT) {
            (along_m, after) = (along_m + (step - after).norm(), *step);
            let apart_m = (step - here).norm();
            kept = if apart_m < RETRACED_M && along_m > 1.5 * apart_m + 0.1 { index + 1 } else { kept };
        }
        self.trail.truncate(kept);
        self.trail.push((stamp, here));
    }

    /// The correction by which the latest scans fit the local map of the trail's end.
    fn registered(&self, homeward: &Homeward) -> Option<Pose> {
        let atlas = homeward.atlas?;
        // The newest keyframe has no local map yet.
        let keyframe = atlas.keyframe_at(self.trail.last()?.0)?.min(atlas.keyframes().len().checked_sub(2)?);
        let then_from_keyframe = atlas.keyframes()[keyframe].odom_from_keyframe;
        let guess = then_from_keyframe.inverse() * self.then_from_now * homeward.odom_from_base;
        let found = self.sight.place_in(atlas, keyframe, &homeward.odom_from_base, &guess)?;
        Some(then_from_keyframe * found * homeward.odom_from_base.inverse())
    }

    fn route(&self, here: Point) -> Vec<Point> {
        let now_from_then = self.then_from_now.inverse();
        let steps: Vec<Point> =
            self.trail.iter().rev().take(RECENT).map(|(_, step)| transform(&now_from_then, step)).collect();
        let between = steps.windows(2).flat_map(|pair| {
            let count = ((pair[1] - pair[0]).norm() / SPACING_M).round().max(1.0);
            (0..count as usize).map(move |step| pair[0].lerp(&pair[1], step as f32 / count))
        });
        between.chain([steps.last().copied().unwrap_or(here)]).collect()
    }
}

impl Homing for Rewind {
    fn observe(&mut self, scan: &PosedScan) {
        // A camera that looks the other way sees nothing of what it saw.
        self.backwards |= scan.scan.depth().is_some();
        self.sight.observe(scan);
        if self.sought_at.is_none() {
            let here = position(&(self.then_from_now * scan.odom_from_base));
            let has_sunk = self.trail.last().is_some_and(|(_, last)| last.z > here.z);
            if has_sunk && (scan.odom_from_base.rotation * nalgebra::Vector3::z()).z < DROP_DEG.to_radians().cos() {
                self.dropped = Some(scan.stamp);
            }
            self.extend_trail(scan.stamp, here);
        }
    }

    fn guide(&mut self, homeward: &Homeward) -> Leg {
        let (here, is_underway) = (position(&homeward.odom_from_base), homeward.progress == Progress::Underway);
        let interval_m = INTERVAL_M[usize::from(self.trail.len() < RECENT / 4)];
        if is_underway && self.sought_at.is_some_and(|last| (last - here).norm() < interval_m) {
            return Leg::Continue;
        }
        if self.sought_at.replace(here).is_some() && homeward.progress == Progress::Failed {
            return Leg::GiveUp("the way that the robot came is blocked".into());
        }
        if self.settings.register {
            let found = self.registered(homeward);
            (self.then_from_now, self.failures) =
                found.map_or((self.then_from_now, self.failures + 1), |found| (found, 0));
        }
        let (then, first) = (transform(&self.then_from_now, &here), self.trail.len().saturating_sub(RECENT / 2));
        let off_m = |step: usize| (self.trail[step].1 - then).xy().norm();
        let nearest = (first..self.trail.len()).min_by(|&a, &b| off_m(a).total_cmp(&off_m(b)));
        // Drift can put the start nearby long before the trail has run out.
        let is_home = self.trail.is_empty() || first == 0 && off_m(0) <= 1.5 * self.settings.tolerance_m;
        self.trail.truncate(nearest.map_or(0, |step| step + 1));
        match is_home {
            _ if self.trail.get(first).is_some_and(|(stamp, _)| Some(*stamp) <= self.dropped) => {
                Leg::GiveUp("the robot came down a step that it cannot climb".into())
            }
            _ if self.failures > FAILURES => Leg::GiveUp("the robot no longer recognises the way that it came".into()),
            true if !is_underway => Leg::Home,
            _ => Leg::Follow {
                route: self.route(here),
                tolerance_m: self.settings.tolerance_m,
                backwards: self.backwards,
            },
        }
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
            (0..200).for_each(|step| rewind.extend_trail(Stamp(0), leg[0].lerp(&leg[1], step as f32 / 200.0)));
        }
        assert!(rewind.trail.iter().all(|(_, step)| step.y < 0.5 || step.x > 7.9));
        assert!(rewind.trail.iter().any(|(_, step)| (step - corners[5]).norm() < 0.06));
    }
}
