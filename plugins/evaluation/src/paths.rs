//! A robot's final trajectory beside the true one.

use crate::trajectory::{Errors, Pair, align, has_true_orientations, interpolate, is_sparse, pair_sparse};
use fossor_core::Result;
use fossor_core::prelude::*;

/// A surveyed point this near to the first or the last frame is paired with it.
const MAX_GAP_S: f64 = 0.01;
/// How many frames a run's relative error spans.
const RPE_FRAMES: usize = 10;

/// One pose for each frame of the main sensor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Paths {
    /// The estimate, after all corrections.
    pub estimate: Vec<StampedPose>,
    /// The truth, at those frames for which there is any. A sparse truth keeps its own stamps.
    pub truth: Vec<StampedPose>,
    /// The poses of the estimators that ran beside it, by their labels.
    pub beside: Vec<(String, Vec<StampedPose>)>,
    pairs: Vec<Pair>,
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
        let mut paired: Vec<(Stamp, Pair)> = estimate.iter().filter_map(at_frame).collect();
        let surveyed = if is_sparse(truth) { pair_sparse(&estimate, truth, MAX_GAP_S) } else { Vec::new() };
        let is_sparse = surveyed.len() > paired.len();
        if is_sparse {
            paired = surveyed;
        }
        let (truth, pairs) = paired.into_iter().map(|(stamp, pair)| (StampedPose::new(stamp, pair[1]), pair)).unzip();
        Self { estimate, truth, beside: Vec::new(), pairs, is_sparse }
    }

    /// Refuses a truth that gives too few pairs for any error. `name` is what the user calls it.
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

    /// Lays the world on the map where both paths start, or by all positions if the truth has nothing else.
    pub(crate) fn map_from_world(&self) -> Pose {
        if !has_true_orientations(&self.pairs) {
            return align(&self.pairs).unwrap_or_default().inverse();
        }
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
            ("rpe_m", errors.rpe_m.filter(|_| !self.is_sparse)),
            ("rpe_deg", errors.rpe_deg.filter(|_| !self.is_sparse)),
            ("drift_percent", errors.drift_percent),
            ("drift_deg_100m", errors.drift_deg_100m),
            ("extent_error", extent_error),
        ];
        for (name, value) in figures {
            value.inspect(|&value| metrics.set(&format!("{prefix}{name}"), value));
        }
    }
}
