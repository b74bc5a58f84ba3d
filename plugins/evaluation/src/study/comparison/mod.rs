//! Two studies, run by run. Pairing by seed removes the variance between sites.

use super::difference::{Difference, Judgement, PairedValues, Side, Thresholds, worst_case_outlier};
use super::statistics::{mean, t_test};
use super::{Row, Study};
use fossor_core::config::unknown_name;
use fossor_core::pipeline::Outcome;
use fossor_core::{Error, Result};
use serde::Serialize;
use std::collections::BTreeMap;

/// The significance level of all tests together. It is split evenly among the variants (Bonferroni), and each
/// variant's part between success and the metrics.
const ALPHA: f64 = 0.05;
/// A mission that takes more than this fraction of its time may run out of it by noise.
const NEAR_TIME_LIMIT: f64 = 0.9;
const SUCCESS: &str = "succeeded";

/// What decides a comparison, besides failures and missing runs.
#[derive(Clone, Debug)]
pub struct Gates {
    /// A change by less than this fraction counts as none.
    pub tolerance: f64,
    /// The metrics that gate, each perhaps with its better side. If none is named, all gate that have one.
    pub metrics: Vec<(String, Option<Side>)>,
}

/// How one study differs from an earlier one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Comparison {
    /// Those of the earlier study.
    pub variants: Vec<Variant>,
    /// How many runs the later one was asked for and never did.
    pub unfinished: usize,
}

/// The same for one variant.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Variant {
    /// Empty if nothing was varied.
    pub label: String,
    /// The seeds that both have.
    pub pairs: usize,
    /// The seeds that the later study lacks.
    pub missing: Vec<u64>,
    /// The seeds that fail and did not before, each with the reason.
    pub broken: Vec<(u64, String)>,
    /// Success, and then each metric.
    #[serde(skip)]
    pub differences: Vec<Difference>,
}

impl Gates {
    fn side_of(&self, metric: &str) -> Option<Side> {
        if self.metrics.is_empty() {
            return Side::of(metric);
        }
        let (_, stated) = self.metrics.iter().find(|(name, _)| name == metric)?;
        stated.or(Side::of(metric))
    }

    fn check(&self, before: &Study) -> Result<()> {
        let known = before.metrics();
        for (metric, _) in &self.metrics {
            if !known.contains(metric.as_str()) {
                return Err(unknown_name("metric", metric, &known));
            }
            if self.side_of(metric).is_none() {
                return Err(Error::input(format!(
                    "`{metric}` has no better side; say `{metric}=low` or `{metric}=high`"
                )));
            }
        }
        Ok(())
    }
}

/// A mission that used to arrive and now runs out of time has broken, even if nothing is expected of it.
fn is_success(row: &Row, other: &Row) -> bool {
    row.passed() && (!row.only_ran_out_of_time() || other.outcome == row.outcome || !other.passed())
}

/// Whether a mission now runs out of time, and used to end well within it.
fn is_clearly_late([a, b]: &[&Row; 2]) -> bool {
    if let Some(took_s) = a.metric("time_s")
        && let Some(limit_s) = b.metric("time_s")
        && (NEAR_TIME_LIMIT * limit_s..limit_s).contains(&took_s)
    {
        return false;
    }
    !is_success(b, a)
}

fn values_of(metric: &str, runs: &[[&Row; 2]]) -> Vec<PairedValues> {
    let mut pairs = Vec::new();
    for [a, b] in runs {
        // A run that fails early has a short path, and one that is cut short may be anywhere.
        let ended_alike = a.outcome == b.outcome && a.outcome != Row::ERROR;
        let is_comparable = match metric {
            "path_m" | "time_s" => ended_alike,
            "home_error_m" => [a, b].iter().all(|row| Outcome::named(&row.outcome) != Some(Outcome::OutOfTime)),
            _ => true,
        };
        if is_comparable
            && let Some(before) = a.metric(metric)
            && let Some(after) = b.metric(metric)
        {
            pairs.push(PairedValues { seed: a.seed, before, after });
        }
    }
    pairs
}

fn of_metric(metric: &str, runs: &[[&Row; 2]], gates: &Gates, thresholds: Thresholds) -> Option<Difference> {
    let side = gates.side_of(metric);
    let pairs = values_of(metric, runs);
    let mut difference = Difference::of(metric, side, &pairs, thresholds);
    if let Some(remark) = side.and_then(|side| worst_case_outlier(side, &pairs)) {
        difference.mark_worse(remark);
    }
    // Some metrics exist only on some paths, as drift does. One that is there but is no number has broken.
    let has_gone = runs.iter().all(|[_, b]| b.metric(metric).is_none());
    let is_required = has_gone || !gates.metrics.is_empty();
    let lacks = |[a, b]: &&[&Row; 2]| {
        a.metric(metric).is_some() && b.metric(metric).is_none() && (is_required || b.metrics.contains_key(metric))
    };
    let lacking: Vec<&[&Row; 2]> = runs.iter().filter(lacks).collect();
    if side.is_some() && !lacking.is_empty() {
        let seeds: Vec<u64> = lacking.iter().map(|[a, _]| a.seed).collect();
        difference.mark_worse(format!("it has no value on the seeds {seeds:?}"));
        if has_gone {
            difference.means[0] = mean(&lacking.iter().filter_map(|[a, _]| a.metric(metric)).collect::<Vec<_>>());
        }
        return Some(difference);
    }
    (!pairs.is_empty()).then_some(difference)
}

/// Any failure of a clean sweep is a regression. In one that had failures, seeds fail and recover by noise.
fn of_success(runs: &[[&Row; 2]], was_clean: bool, has_broken: bool, alpha: f64) -> Difference {
    let successes: Vec<[f64; 2]> =
        runs.iter().map(|[a, b]| [is_success(a, b), is_success(b, a)].map(f64::from)).collect();
    let changes: Vec<f64> = successes.iter().map(|[before, after]| after - before).collect();
    let means = [0, 1].map(|study| mean(&successes.iter().map(|pair| pair[study]).collect::<Vec<_>>()));
    let p_value = t_test(&changes);
    let judgement = if was_clean && has_broken || p_value < alpha && means[1] < means[0] {
        Judgement::Worse
    } else if p_value < alpha {
        Judgement::Better
    } else {
        Judgement::Same
    };
    Difference {
        variant: String::new(),
        metric: SUCCESS.into(),
        pairs: runs.len(),
        means,
        p_value,
        judgement,
        remark: None,
    }
}

impl Variant {
    fn of(label: String, before: &[Row], after: &[&Row], metrics: &[&str], gates: &Gates, alpha: f64) -> Self {
        let mut unpaired: BTreeMap<u64, &Row> = after.iter().map(|&row| (row.seed, row)).collect();
        let mut variant = Self { label, ..Self::default() };
        let mut runs = Vec::new();
        for row in before {
            match unpaired.remove(&row.seed) {
                Some(later) => runs.push([row, later]),
                None => variant.missing.push(row.seed),
            }
        }
        variant.pairs = runs.len();
        if runs.is_empty() {
            return variant;
        }
        let broken = runs.iter().filter(|[a, b]| is_success(a, b) && !is_success(b, a)).map(|[_, b]| *b);
        for row in broken.chain(unpaired.into_values().filter(|row| !row.passed())) {
            let fault = row.faults().into_iter().next().unwrap_or_else(|| format!("{}: {}", row.outcome, row.reason));
            variant.broken.push((row.seed, fault));
        }
        // Where time was tight already, one more mission may run out of it by noise. A real failure is no noise.
        let was_tight = before.iter().any(Row::only_ran_out_of_time) || !runs.iter().any(is_clearly_late);
        let was_clean = before.iter().all(Row::passed) && (!was_tight || after.iter().any(|row| !row.passed()));
        variant.differences.push(of_success(&runs, was_clean, !variant.broken.is_empty(), alpha / 2.0));

        let differs = |metric: &str| values_of(metric, &runs).iter().any(|pair| pair.before != pair.after);
        let tested = metrics.iter().filter(|it| gates.side_of(it).is_some() && differs(it)).count().max(1);
        let thresholds = Thresholds { alpha: alpha / 2.0 / tested as f64, tolerance: gates.tolerance };
        variant.differences.extend(metrics.iter().filter_map(|metric| of_metric(metric, &runs, gates, thresholds)));
        for difference in &mut variant.differences {
            difference.variant.clone_from(&variant.label);
        }
        variant
    }
}

impl Comparison {
    /// How `after` differs from `before`.
    pub fn of(before: &Study, after: &Study, gates: &Gates) -> Result<Self> {
        gates.check(before)?;
        let is_single = [before, after].iter().all(|study| study.variants().count() == 1);
        let metrics: Vec<&str> = before.metrics().into_iter().collect();
        let alpha = ALPHA / before.variants().count() as f64;
        let mut comparison = Self { variants: Vec::new(), unfinished: after.missing };
        for rows in before.variants() {
            let label = if is_single { String::new() } else { before.label(&rows[0]) };
            let later = after.variants().filter(|later| is_single || after.label(&later[0]) == label);
            let later: Vec<&Row> = later.flatten().collect();
            comparison.variants.push(Variant::of(label, rows, &later, &metrics, gates, alpha));
        }
        if before.rows.is_empty() || after.missing == 0 && comparison.variants.iter().all(|it| it.pairs == 0) {
            return Err(Error::input("they have no run of the same seed and variant"));
        }
        Ok(comparison)
    }

    /// Those of all variants.
    pub fn differences(&self) -> impl Iterator<Item = &Difference> {
        self.variants.iter().flat_map(|variant| &variant.differences)
    }

    /// What has regressed: metrics, `succeeded`, or `missing runs`.
    pub fn regressions(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for difference in self.differences().filter(|it| it.judgement == Judgement::Worse) {
            if !names.contains(&difference.metric.as_str()) {
                names.push(&difference.metric);
            }
        }
        if self.unfinished > 0 || self.variants.iter().any(|variant| !variant.missing.is_empty()) {
            names.push("missing runs");
        }
        names
    }
}

#[cfg(test)]
mod tests;
