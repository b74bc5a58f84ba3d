//! `fossor compare`.

use super::{Status, say};
use crate::study::{Comparison, Difference, Gates, Judgement, Side, Study, Variant};
use anyhow::{Context, ensure};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Compare {
    /// The output folder of the run or the sweep to compare with
    before: PathBuf,
    /// That of the new one
    after: PathBuf,
    /// A mean that changes by less than this fraction has not changed
    #[arg(long, value_name = "FRACTION", default_value_t = 0.05)]
    tolerance: f64,
    /// Let only these metrics gate, besides failures and missing runs [default: all that have a better side]
    #[arg(long, value_name = "METRIC[=low|high]", value_parser = gate, value_delimiter = ',')]
    gate: Vec<(String, Option<Side>)>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn gate(text: &str) -> Result<(String, Option<Side>), &'static str> {
    match text.trim().split_once('=') {
        None => Ok((text.trim().into(), None)),
        Some((metric, "low")) => Ok((metric.into(), Some(Side::Low))),
        Some((metric, "high")) => Ok((metric.into(), Some(Side::High))),
        Some(_) => Err("the better side is `low` or `high`"),
    }
}

fn row(difference: &Difference) -> String {
    let word = match difference.judgement {
        Judgement::Worse => "  WORSE",
        Judgement::Better => "  better",
        Judgement::Changed => "  changed",
        _ => "",
    };
    let figure = |mean: f64| {
        if mean.is_nan() { "none".into() } else { format!("{mean:.*}", if mean.abs() < 1e4 { 4 } else { 0 }) }
    };
    let [before, after] = difference.means.map(figure);
    let p_value = if difference.pairs > 1 { format!("{:.3}", difference.p_value) } else { String::new() };
    let remark = difference.remark.as_ref().map(|remark| format!(": {remark}")).unwrap_or_default();
    format!("  {:<22}{before:>14}{after:>14}{p_value:>9}{word}{remark}", difference.metric).trim_end().to_owned()
}

fn table(variant: &Variant) -> String {
    let colon = if variant.label.is_empty() { "" } else { ": " };
    let mut lines = vec![format!("{}{colon}{} pairs of runs", variant.label, variant.pairs)];
    if variant.pairs > 0 {
        lines.push(format!("  {:<22}{:>14}{:>14}{:>9}", "mean of", "before", "after", "p-value"));
    }
    lines.extend(variant.differences.iter().map(row));
    for (seed, fault) in &variant.broken {
        lines.push(format!("  seed {seed} now fails: {}", fault.lines().next().unwrap_or_default()));
    }
    if !variant.missing.is_empty() {
        lines.push(format!("  MISSING: the seeds {:?}", variant.missing));
    }
    lines.join("\n")
}

impl Compare {
    pub fn execute(self) -> anyhow::Result<Status> {
        ensure!(
            (0.0..=1e3).contains(&self.tolerance),
            "--tolerance is {}, but must be between 0 and 1000",
            self.tolerance
        );
        let gates = Gates { tolerance: self.tolerance, metrics: self.gate };
        let comparison = Comparison::of(&Study::read(&self.before)?, &Study::read(&self.after)?, &gates)
            .with_context(|| format!("{} and {}", self.before.display(), self.after.display()))?;
        let regressions = comparison.regressions();
        if self.json {
            let result = serde_json::json!({
                "regressed": !regressions.is_empty(),
                "regressions": regressions,
                "variants": comparison.variants,
                "differences": comparison.differences().collect::<Vec<_>>(),
            });
            say(format_args!("{result:#}"))?;
            return Ok(Status::of(regressions.is_empty()));
        }
        for variant in &comparison.variants {
            say(table(variant))?;
        }
        if comparison.unfinished > 0 {
            say(format_args!(
                "{} did not finish: {} of its runs are missing",
                self.after.display(),
                comparison.unfinished
            ))?;
        }
        if regressions.is_empty() {
            say("no regression")?;
        } else {
            say(format_args!("regressed: {}", regressions.join(", ")))?;
        }
        Ok(Status::of(regressions.is_empty()))
    }
}
