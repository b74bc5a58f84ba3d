//! A robot's final trajectory beside the true one.

use crate::trajectory::{Errors, Pair};
use bevy_ecs::prelude::*;
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;
use fossor_truth::TruePath;

/// True poses that are further apart than this are not interpolated between.
const LONGEST_GAP_S: f64 = 0.5;
/// How many frames a run's relative error spans.
const RPE_FRAMES: usize = 10;

/// One pose for each frame of the main sensor. It is put on the robot when the run ends.
#[derive(Component, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Paths {
    /// The estimate, after all corrections.
    pub estimate: Vec<StampedPose>,
    /// The truth, at those frames for which there is any.
    pub truth: Vec<StampedPose>,
    /// The poses of the estimators that ran beside it, by their labels.
    pub beside: Vec<(String, Vec<StampedPose>)>,
    pairs: Vec<Pair>,
}

pub(crate) fn true_pose_at(truth: &TruePath, stamp: Stamp) -> Option<Pose> {
    let after = truth.0.partition_point(|pose| pose.stamp < stamp);
    let (next, previous) = (truth.0.get(after)?, &truth.0[after.saturating_sub(1)]);
    let is_dense = next.stamp == stamp || next.stamp.seconds_since(previous.stamp) <= LONGEST_GAP_S;
    pose_at(&truth.0, stamp).filter(|_| is_dense)
}

pub(crate) fn length_m(path: &[StampedPose]) -> f64 {
    path.windows(2)
        .map(|step| (step[1].pose.translation.vector - step[0].pose.translation.vector).norm())
        .fold(0.0, |sum, step| sum + step)
}

impl Paths {
    pub(crate) fn new(estimate: Vec<StampedPose>, truth: Option<&TruePath>) -> Self {
        let with_truth = |it: &StampedPose| {
            let pose = true_pose_at(truth?, it.stamp)?;
            Some((StampedPose::new(it.stamp, pose), [it.pose, pose]))
        };
        let (truth, pairs) = estimate.iter().filter_map(with_truth).unzip();
        Self { estimate, truth, beside: Vec::new(), pairs }
    }

    /// Lays the world on the map where both paths start.
    pub(crate) fn map_from_world(&self) -> Pose {
        self.pairs.first().map_or_else(Pose::identity, |[estimate, truth]| estimate * truth.inverse())
    }

    /// The truth in the map frame: moved so that both paths start together.
    pub fn truth_in_map(&self) -> Vec<StampedPose> {
        let map_from_world = self.map_from_world();
        self.truth.iter().map(|it| StampedPose::new(it.stamp, map_from_world * it.pose)).collect()
    }

    /// Sets its metrics, with a prefix to their names.
    pub(crate) fn measure(&self, metrics: &Metrics, prefix: &str) {
        if let [first, .., last] = self.estimate[..] {
            metrics.set(
                &format!("{prefix}start_to_end_m"),
                (last.pose.translation.vector - first.pose.translation.vector).norm(),
            );
        }
        let Some(errors) = Errors::of(&self.pairs, RPE_FRAMES).filter(|errors| errors.pairs >= 2) else { return };
        let reach = |side: usize| {
            let from_start =
                |pair: &Pair| (pair[side].translation.vector - self.pairs[0][side].translation.vector).norm();
            self.pairs.iter().map(from_start).fold(0.0, f64::max)
        };
        let extent_error = (reach(1) > 1.0).then(|| (reach(0) / reach(1) - 1.0).abs());
        let figures = [
            ("ate_m", Some(errors.ate_m)),
            ("rpe_m", errors.rpe_m),
            ("rpe_deg", errors.rpe_deg),
            ("drift_percent", errors.drift_percent),
            ("drift_deg_100m", errors.drift_deg_100m),
            ("extent_error", extent_error),
        ];
        for (name, value) in figures {
            value.inspect(|&value| metrics.set(&format!("{prefix}{name}"), value));
        }
    }
}
