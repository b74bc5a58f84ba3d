//! Finding the motion within a sweep when no sensor measures it.

use crate::align::Alignment;
use crate::odometry::local_map::LocalMap;
use crate::odometry::motion_model::{SweepMotion, velocity_between};
use crate::odometry::sparse_scans::SparseScans;
use fossor_core::prelude::*;

/// A frame deskewed under one hypothesis about its motion, and its registration to the map.
pub(super) struct MotionHypothesis<'a> {
    pub sweep: SweepMotion<'a>,
    pub points: Vec<Point>,
    pub found: Alignment,
}

/// The base `seconds` after a frame's stamp, if it was at `odom_from_base` then.
pub(super) fn pose_after(scans: &SparseScans, sweep: &SweepMotion, odom_from_base: &Pose, seconds: f64) -> StampedPose {
    let seconds = if sweep.deskew { seconds } else { 0.0 };
    StampedPose::new(scans.stamp.plus_seconds(seconds), odom_from_base * sweep.motion(scans.stamp, seconds))
}

impl<'a> MotionHypothesis<'a> {
    pub fn new(map: &LocalMap, scans: &SparseScans, sweep: SweepMotion<'a>, guess: &Pose, is_close: bool) -> Self {
        let points = sweep.all_points(scans);
        Self { found: map.register(&points, guess, is_close), sweep, points }
    }

    /// The hypothesis with another velocity, under which the base passes through `known`.
    pub fn through(&self, map: &LocalMap, scans: &SparseScans, velocity: Twist, known: &StampedPose) -> Self {
        let sweep = SweepMotion { velocity, ..self.sweep };
        let guess = known.pose * sweep.motion(scans.stamp, known.stamp.seconds_since(scans.stamp)).inverse();
        Self::new(map, scans, sweep, &guess, true)
    }

    /// Estimates the velocity from the sweep itself, by registering its two halves apart. A hand-held sensor changes
    /// its velocity faster than the frames before can tell.
    pub fn refined_by_half_sweeps(&self, map: &LocalMap, scans: &SparseScans) -> Option<Self> {
        let middle_s = scans.sweep_middle_s();
        let length_s = scans.sweep_length_s();
        let register_half = |is_late: bool| {
            let half =
                self.points.iter().zip(scans.times()).filter(|(_, time)| (f64::from(**time) > middle_s) == is_late);
            let found = map
                .register_locally(&half.map(|(point, _)| *point).collect::<Vec<_>>(), &self.found.target_from_source);
            let seconds = middle_s + length_s * if is_late { 0.25 } else { -0.25 };
            found
                .degenerate_directions
                .is_empty()
                .then(|| pose_after(scans, &self.sweep, &found.target_from_source, seconds))
        };
        let (early, late) = rayon::join(|| register_half(false), || register_half(true));
        let hypothesis = self.through(map, scans, velocity_between(&early?, &late?)?, &early?);
        (hypothesis.found.quality() > 1.03 * self.found.quality()).then_some(hypothesis)
    }
}
