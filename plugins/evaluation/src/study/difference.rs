//! One metric of one variant, before and after.

use super::statistics::{mean, quantiles, sign_test, t_test};
use serde::Serialize;

/// No difference below this counts, in any unit.
const MIN_DIFFERENCE: f64 = 0.002;
/// The worst case has exploded if it has moved by this many times the range of the earlier runs, and also:
const EXPLOSION_RANGES: f64 = 3.0;
/// for a metric that should be low, by this many times its own size, or that of 1 for a count;
const EXPLOSION_GROWTH: f64 = 3.0;
/// for one that should be high, by this fraction of it.
const EXPLOSION_LOSS: f64 = 0.2;

/// Parts of the names of metrics that should be low, and of those that should be high.
const LOW: [&str; 12] = [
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
const HIGH: [&str; 10] =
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
    /// That which a metric's name tells.
    pub fn of(metric: &str) -> Option<Self> {
        if metric == "ate_m" || metric.ends_with(".ate_m") || LOW.iter().any(|part| metric.contains(part)) {
            Some(Self::Low)
        } else {
            HIGH.iter().any(|part| metric.contains(part)).then_some(Self::High)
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
    /// It is real, but the metric does not gate.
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

/// A metric's values on one seed, before and after.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub seed: u64,
    pub values: [f64; 2],
}

/// When a shift counts.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    /// The significance level.
    pub alpha: f64,
    /// The least change, as a fraction of the earlier value.
    pub tolerance: f64,
}

fn column(pairs: &[Pair], study: usize) -> Vec<f64> {
    pairs.iter().map(|pair| pair.values[study]).collect()
}

fn median(values: Vec<f64>) -> f64 {
    quantiles(values, [0.5]).map_or(f64::NAN, |[median]| median)
}

impl Difference {
    /// Tests for a shift of the mean by the t-test, and for one of the median by the sign test, which outliers
    /// cannot hide. Each has half of `alpha`.
    pub(super) fn of(metric: &str, side: Option<Side>, pairs: &[Pair], thresholds: Thresholds) -> Self {
        let changes: Vec<f64> = pairs.iter().map(|pair| pair.values[1] - pair.values[0]).collect();
        let means = [0, 1].map(|study| mean(&column(pairs, study)));
        let tests = [
            (2.0 * t_test(&changes), mean(&changes), means[0]),
            (2.0 * sign_test(&changes), median(changes.clone()), median(column(pairs, 0))),
        ];
        let mut judgement = Judgement::Same;
        for (p_value, change, before) in tests {
            let is_large = change.abs() > (thresholds.tolerance * before.abs()).max(MIN_DIFFERENCE);
            if p_value < thresholds.alpha && is_large && judgement != Judgement::Worse {
                judgement = match side {
                    None => Judgement::Changed,
                    Some(side) if side.cost(change) > 0.0 => Judgement::Worse,
                    Some(_) => Judgement::Better,
                };
            }
        }
        let p_value = tests[0].0.min(tests[1].0).min(1.0);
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

    pub(super) fn condemn(&mut self, remark: String) {
        self.judgement = Judgement::Worse;
        self.remark.get_or_insert(remark);
    }
}

/// Describes the worst case, if it is far beyond all earlier runs.
pub(super) fn explosion(side: Side, pairs: &[Pair]) -> Option<String> {
    let costs = column(pairs, 0).into_iter().map(|value| side.cost(value)).collect();
    let [best, worst] = quantiles(costs, [0.0, 1.0])?;
    let is_count = pairs.iter().flat_map(|pair| pair.values).all(|value| value.fract() == 0.0);
    let margin = match side {
        Side::Low if is_count => EXPLOSION_GROWTH * worst.abs().max(1.0),
        Side::Low => EXPLOSION_GROWTH * worst.abs().max(MIN_DIFFERENCE),
        Side::High => EXPLOSION_LOSS * worst.abs().max(MIN_DIFFERENCE),
    };
    let limit = worst + margin.max(EXPLOSION_RANGES * (worst - best));
    let beyond = pairs.iter().filter(|pair| side.cost(pair.values[1]) > limit);
    let seeds: Vec<String> = beyond.map(|pair| format!("seed {} has {}", pair.seed, pair.values[1] as f32)).collect();
    (!seeds.is_empty()).then(|| format!("the worst was {}, and now {}", side.cost(worst) as f32, seeds.join(", ")))
}
