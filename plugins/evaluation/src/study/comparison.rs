//! Two studies, run by run. Pairing by seed takes out all that the sites differ by.

use super::statistics::{chance_of, mean};
use super::{Row, Study};
use fossor_core::{Error, Result};
use serde::Serialize;
use std::collections::BTreeMap;

/// The chance of a false alarm, for success and for all metrics together.
const FALSE_ALARMS: f64 = 0.05;
/// No difference below this counts, in any unit.
const SMALLEST: f64 = 0.002;
const SUCCESS: &str = "succeeded";

/// Parts of the names of metrics that should be low, and of those that should be high.
const LOW: [&str; 12] = [
    "ate_m",
    "rpe_",
    "error",
    "drift",
    "collisions",
    "lost_",
    "false_",
    "missed",
    "thickness",
    "switches",
    "path_m",
    "time_s",
];
const HIGH: [&str; 9] =
    ["coverage", "accuracy", "completeness", "_f1", "precision", "recall", "_found", "_seen", "lifted"];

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
    /// It is real, but the metric has no better side.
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
    /// The seeds that both have.
    pub pairs: usize,
    /// The means. The second is NaN if the metric has gone.
    pub means: [f64; 2],
    /// The chance that noise alone differs as much.
    pub chance: f64,
    /// What it amounts to.
    pub judgement: Judgement,
}

/// 1 if more is better, and -1 if less is.
fn side_of(metric: &str) -> Option<f64> {
    let has = |part: &&str| {
        metric.starts_with(part) || metric.contains(part) && *part != "ate_m" || metric.ends_with(&format!(".{part}"))
    };
    (metric == SUCCESS).then_some(1.0).or(LOW.iter().any(has).then_some(-1.0)).or(HIGH.iter().any(has).then_some(1.0))
}

fn differences(variant: String, pairs: &[[&Row; 2]], metrics: &[&str], tolerance: f64) -> Vec<Difference> {
    let values_of = |metric: &str| -> Vec<[f64; 2]> {
        // A run that fails early has a short path and little error.
        let alike = pairs.iter().filter(|[a, b]| a.outcome == b.outcome && a.outcome != Row::ERROR);
        match metric {
            SUCCESS => pairs.iter().map(|pair| pair.map(|row| row.succeeded().into())).collect(),
            "path_m" | "time_s" => alike.filter_map(|[a, b]| Some([a.metric(metric)?, b.metric(metric)?])).collect(),
            _ => pairs.iter().filter_map(|[a, b]| Some([a.metric(metric)?, b.metric(metric)?])).collect(),
        }
    };
    let judged =
        metrics.iter().filter(|it| side_of(it).is_some() && values_of(it).iter().any(|[a, b]| a != b)).count().max(1);
    let difference = |metric: &str| {
        let values = values_of(metric);
        let mut found = Difference {
            variant: variant.clone(),
            metric: metric.to_owned(),
            pairs: values.len(),
            means: [f64::NAN; 2],
            chance: 0.0,
            judgement: Judgement::Worse,
        };
        if values.is_empty() {
            let before: Vec<f64> = pairs.iter().filter_map(|[a, _]| a.metric(metric)).collect();
            let has_gone = !before.is_empty() && pairs.iter().all(|[_, b]| b.metric(metric).is_none());
            return (has_gone && side_of(metric).is_some())
                .then(|| Difference { means: [mean(&before), f64::NAN], ..found });
        }
        let means @ [before, after] =
            [0, 1].map(|side| mean(&values.iter().map(|pair| pair[side]).collect::<Vec<_>>()));
        (found.means, found.chance) = (means, chance_of(&values.iter().map(|[a, b]| b - a).collect::<Vec<_>>()));
        let limit = if metric == SUCCESS { FALSE_ALARMS } else { FALSE_ALARMS / judged as f64 };
        let is_real = found.chance < limit && (after - before).abs() > (tolerance * before.abs()).max(SMALLEST);
        found.judgement = match side_of(metric) {
            _ if !is_real => Judgement::Same,
            None => Judgement::Changed,
            Some(side) if side * (after - before) > 0.0 => Judgement::Better,
            Some(_) => Judgement::Worse,
        };
        Some(found)
    };
    [SUCCESS].iter().chain(metrics).filter_map(|metric| difference(metric)).collect()
}

/// How `after` differs from `before`. A change by less than the share `tolerance` counts as none.
pub fn compare(before: &Study, after: &Study, tolerance: f64) -> Result<Vec<Difference>> {
    let is_single = [before, after].iter().all(|study| study.variants().count() == 1);
    let (metrics, mut all) = (before.metrics().into_iter().collect::<Vec<_>>(), Vec::new());
    for rows in before.variants() {
        let label = before.label(&rows[0]);
        let others = after.rows.iter().filter(|row| is_single || after.label(row) == label);
        let by_seed: BTreeMap<u64, &Row> = others.map(|row| (row.seed, row)).collect();
        let pairs: Vec<[&Row; 2]> = rows.iter().filter_map(|row| Some([row, *by_seed.get(&row.seed)?])).collect();
        if !pairs.is_empty() {
            all.extend(differences(if is_single { String::new() } else { label }, &pairs, &metrics, tolerance));
        }
    }
    if all.is_empty() { Err(Error::input("they have no run of the same seed and variant")) } else { Ok(all) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Random;

    /// Sites differ threefold, and runs by a tenth.
    fn study(random: &mut Random, factor: f64, stuck: u64) -> Study {
        let mut row = |seed: u64| {
            let mut noisy = |value: f64| Some(value * (1.0 + seed as f64 / 10.0) * (1.0 + random.normal(0.1)));
            let metrics = [
                ("ate_m", noisy(0.1 * factor)),
                ("rpe_m", noisy(0.1)),
                ("path_m", noisy(300.0)),
                ("rays", noisy(1e6 * factor)),
            ];
            let outcome = if seed < stuck { "stuck" } else { "home" }.to_owned();
            Row {
                seed,
                outcome,
                metrics: metrics.map(|(name, value)| (name.to_owned(), value)).into(),
                ..Row::default()
            }
        };
        Study::new(String::new(), Vec::new(), (0..20).map(&mut row).collect())
    }

    #[test]
    fn noise_seldom_alarms_and_a_fifth_more_error_or_five_more_failures_do() {
        let mut random = Random::new(1);
        let mut alarms = |factor: f64, stuck: u64| {
            let is_worse = |_: &u32| {
                let found = compare(&study(&mut random, 1.0, 0), &study(&mut random, factor, stuck), 0.05).unwrap();
                found.iter().any(|it| it.judgement == Judgement::Worse)
            };
            (0..200).filter(is_worse).count()
        };
        let counts = [alarms(1.0, 0), alarms(0.7, 1), alarms(1.2, 0), alarms(1.0, 5)];
        assert!(counts[0] <= 12 && counts[1] <= 12 && counts[2] >= 190 && counts[3] == 200, "{counts:?}");
    }
}
