//! One metric of one variant, before and after.

use super::statistics::{mean, quantiles, sign_test, t_test};
use serde::Serialize;

/// No difference below this counts, in any unit.
const MIN_DIFFERENCE: f64 = 0.002;
/// The worst case is an outlier if it has moved by this many times the range of the earlier runs, and also:
const OUTLIER_RANGES: f64 = 3.0;
/// for a metric that should be low, by this many times its own size, or that of 1 for a count;
const OUTLIER_GROWTH: f64 = 3.0;
/// for one that should be high, by this fraction of it.
const OUTLIER_LOSS: f64 = 0.2;

/// Parts of the names of metrics that should be low, and of those that should be high.
const LOW_IS_BETTER: [&str; 12] = [
    "rpe_",
    "error",
    "drift",
    "collisions",
    "lost_",
    "false_",
    "missed",
    "failed",
    "thickness",
    "switches",
    "path_m",
    "time_s",
];
const HIGH_IS_BETTER: [&str; 10] =
    ["coverage", "accuracy", "completeness", "_f1", "precision", "recall", "_found", "_seen", "_reached", "lifted"];

/// Which way a metric is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Less is better.
    Low,
    /// More is better.
    High,
}

impl Side {
    /// The better side that a metric's name implies.
    pub fn of(metric: &str) -> Option<Self> {
        if metric == "ate_m" || metric.ends_with(".ate_m") || LOW_IS_BETTER.iter().any(|part| metric.contains(part)) {
            Some(Self::Low)
        } else {
            HIGH_IS_BETTER.iter().any(|part| metric.contains(part)).then_some(Self::High)
        }
    }

    /// A value or a change as a cost, of which more is worse.
    fn cost(self, value: f64) -> f64 {
        if self == Self::Low { value } else { -value }
    }
}

/// What a difference amounts to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Judgement {
    /// It is within the noise or the tolerance.
    Same,
    /// An improvement.
    Better,
    /// A regression.
    Worse,
    /// It is significant, but the metric does not gate.
    Changed,
}

/// One metric of one variant, in both studies.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// The variant's label.
    pub variant: String,
    /// The metric, or `succeeded`.
    pub metric: String,
    /// The seeds that have it in both.
    pub pairs: usize,
    /// The means. The second is NaN if the metric has gone.
    pub means: [f64; 2],
    /// The one-sided p-value of a shift.
    pub p_value: f64,
    /// What it amounts to.
    pub judgement: Judgement,
    /// What is wrong with single seeds.
    pub remark: Option<String>,
}

/// A metric's values on one seed.
#[derive(Clone, Copy)]
pub(super) struct PairedValues {
    pub seed: u64,
    pub before: f64,
    pub after: f64,
}

/// When a shift counts.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    /// The significance level.
    pub alpha: f64,
    /// The minimum change, as a fraction of the earlier value.
    pub tolerance: f64,
}

/// A test for a shift of the mean or of the median.
struct ShiftTest {
    /// Doubled, since two tests share the significance level.
    p_value: f64,
    /// That statistic of the changes, and of the earlier values.
    change: f64,
    before: f64,
}

impl Difference {
    /// Tests for a shift of the mean by the t-test, and for one of the median by the sign test, which outliers
    /// cannot hide. Each has half of `alpha`.
    pub(super) fn of(metric: &str, side: Option<Side>, pairs: &[PairedValues], thresholds: Thresholds) -> Self {
        let before: Vec<f64> = pairs.iter().map(|pair| pair.before).collect();
        let after: Vec<f64> = pairs.iter().map(|pair| pair.after).collect();
        let changes: Vec<f64> = pairs.iter().map(|pair| pair.after - pair.before).collect();
        let means = [mean(&before), mean(&after)];
        let of_mean = ShiftTest { p_value: 2.0 * t_test(&changes), change: mean(&changes), before: means[0] };
        let p_value = 2.0 * sign_test(&changes);
        let [change] = quantiles(changes, [0.5]).unwrap_or([f64::NAN]);
        let [before] = quantiles(before, [0.5]).unwrap_or([f64::NAN]);
        let of_median = ShiftTest { p_value, change, before };
        let mut judgement = Judgement::Same;
        for &ShiftTest { p_value, change, before } in [&of_mean, &of_median] {
            let is_large = change.abs() > (thresholds.tolerance * before.abs()).max(MIN_DIFFERENCE);
            if p_value < thresholds.alpha && is_large && judgement != Judgement::Worse {
                judgement = match side {
                    None => Judgement::Changed,
                    Some(side) if side.cost(change) > 0.0 => Judgement::Worse,
                    Some(_) => Judgement::Better,
                };
            }
        }
        let p_value = of_mean.p_value.min(of_median.p_value).min(1.0);
        Self {
            variant: String::new(),
            metric: metric.into(),
            pairs: pairs.len(),
            means,
            p_value,
            judgement,
            remark: None,
        }
    }

    pub(super) fn mark_worse(&mut self, remark: String) {
        self.judgement = Judgement::Worse;
        self.remark.get_or_insert(remark);
    }
}

/// Describes the worst case, if it is far beyond all earlier runs.
pub(super) fn worst_case_outlier(side: Side, pairs: &[PairedValues]) -> Option<String> {
    let costs = pairs.iter().map(|pair| side.cost(pair.before)).collect();
    let [best, worst] = quantiles(costs, [0.0, 1.0])?;
    let is_count = pairs.iter().flat_map(|pair| [pair.before, pair.after]).all(|value| value.fract() == 0.0);
    let margin = match side {
        Side::Low if is_count => OUTLIER_GROWTH * worst.abs().max(1.0),
        Side::Low => OUTLIER_GROWTH * worst.abs().max(MIN_DIFFERENCE),
        Side::High => OUTLIER_LOSS * worst.abs().max(MIN_DIFFERENCE),
    };
    let limit = worst + margin.max(OUTLIER_RANGES * (worst - best));
    let beyond = pairs.iter().filter(|pair| side.cost(pair.after) > limit);
    let seeds: Vec<String> = beyond.map(|pair| format!("seed {} has {}", pair.seed, pair.after as f32)).collect();
    (!seeds.is_empty()).then(|| format!("the worst was {}, and now {}", side.cost(worst) as f32, seeds.join(", ")))
}
