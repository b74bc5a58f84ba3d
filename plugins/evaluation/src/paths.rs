//! A robot's final trajectory and its ground truth.

use crate::trajectory::{Errors, PosePair, align, has_true_orientations, interpolate, is_sparse, pair_sparse};
use fossor_core::Result;
use fossor_core::prelude::*;

/// A surveyed point this near to the first or the last frame is paired with it.
const MAX_GAP_S: f64 = 0.01;
/// How many frames a run's relative pose error (RPE) spans.
const RPE_FRAMES: usize = 10;

/// One pose for each frame of the main sensor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Paths {
    /// The estimate, after all corrections.
    pub estimate: Vec<StampedPose>,
    /// The ground truth, at those frames for which there is any. A sparse one keeps its own stamps.
    pub truth: Vec<StampedPose>,
    /// The poses of the estimators that ran beside it, by their labels.
    pub beside: Vec<(String, Vec<StampedPose>)>,
    pairs: Vec<PosePair>,
    /// Whether the pairs are at surveyed points rather than at frames.
    is_sparse: bool,
}

pub(crate) fn length_m(path: &[StampedPose]) -> f64 {
    path.windows(2)
        .map(|step| (step[1].pose.translation.vector - step[0].pose.translation.vector).norm())
        .fold(0.0, |sum, step| sum + step)
}

impl Paths {
    pub(crate) fn new(estimate: Vec<StampedPose>, truth: &[StampedPose]) -> Self {
        let at_frame = |it: &StampedPose| Some((it.stamp, [it.pose, interpolate(truth, it.stamp)?]));
        let mut paired: Vec<(Stamp, PosePair)> = estimate.iter().filter_map(at_frame).collect();
        let surveyed = if is_sparse(truth) { pair_sparse(&estimate, truth, MAX_GAP_S) } else { Vec::new() };
        let is_sparse = surveyed.len() > paired.len();
        if is_sparse {
            paired = surveyed;
        }
        let (truth, pairs) = paired.into_iter().map(|(stamp, pair)| (StampedPose::new(stamp, pair[1]), pair)).unzip();
        Self { estimate, truth, beside: Vec::new(), pairs, is_sparse }
    }

    /// Refuses a ground truth that gives too few pairs for any error. `name` is what the user calls it.
    pub(crate) fn require_pairs(&self, name: &str) -> Result<()> {
        let [first, .., last] = self.estimate[..] else { return Ok(()) };
        if self.pairs.len() >= 2 {
            return Ok(());
        }
        Err(Error::input(format!(
            "the truth `{name}` pairs with {} of the frames, which run from {} to {} s; an error takes two",
            self.pairs.len(),
            first.stamp,
            last.stamp
        )))
    }

    /// Aligns the frames at the first pose, or by all positions if the ground truth has no orientations.
    pub(crate) fn map_from_world(&self) -> Pose {
        if !has_true_orientations(&self.pairs) {
            return align(&self.pairs).unwrap_or_default().inverse();
        }
        self.pairs.first().map_or_else(Pose::identity, |[estimate, truth]| estimate * truth.inverse())
    }

    /// The ground truth in the map frame, aligned so that both paths start together.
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
        let extent_m = |side: usize| {
            let from_start =
                |pair: &PosePair| (pair[side].translation.vector - self.pairs[0][side].translation.vector).norm();
            self.pairs.iter().map(from_start).fold(0.0, f64::max)
        };
        let set = |name: &str, value: Option<f64>| {
            if let Some(value) = value {
                metrics.set(&format!("{prefix}{name}"), value);
            }
        };
        set("ate_m", Some(errors.ate_m));
        if !self.is_sparse {
            set("rpe_m", errors.rpe_m);
            set("rpe_deg", errors.rpe_deg);
        }
        set("drift_percent", errors.drift_percent);
        set("drift_deg_100m", errors.drift_deg_100m);
        let [estimated_extent_m, true_extent_m] = [0, 1].map(extent_m);
        if true_extent_m > 1.0 {
            set("extent_error", Some((estimated_extent_m / true_extent_m - 1.0).abs()));
        }
    }
}
