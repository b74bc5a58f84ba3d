//! `fossor compare`.

use super::{Status, say};
use anyhow::{Context, ensure};
use clap::Args;
use fossor_evaluation::study::{Judgement, Study, compare};
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Compare {
    /// The output folder of the run or the sweep to compare with
    before: PathBuf,
    /// That of the new one
    after: PathBuf,
    /// A mean that changes by less than this share has not changed
    #[arg(long, value_name = "SHARE", default_value_t = 0.05)]
    tolerance: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Compare {
    pub fn execute(self) -> anyhow::Result<Status> {
        ensure!(
            (0.0..=1e3).contains(&self.tolerance),
            "--tolerance is {}, but must be between 0 and 1000",
            self.tolerance
        );
        let differences = compare(&Study::read(&self.before)?, &Study::read(&self.after)?, self.tolerance)
            .with_context(|| format!("{} and {}", self.before.display(), self.after.display()))?;
        let worse: Vec<&str> =
            differences.iter().filter(|it| it.judgement == Judgement::Worse).map(|it| it.metric.as_str()).collect();
        if self.json {
            say(format_args!("{:#}", serde_json::json!({"regressed": !worse.is_empty(), "differences": differences})))?;
            return Ok(Status::of(worse.is_empty()));
        }
        for variant in differences.chunk_by(|a, b| a.variant == b.variant) {
            let colon = if variant[0].variant.is_empty() { "" } else { ": " };
            say(format_args!("{}{colon}{} pairs of runs", variant[0].variant, variant[0].pairs))?;
            say(format_args!("  {:<22}{:>14}{:>14}{:>9}", "mean of", "before", "after", "chance"))?;
            for it in variant {
                let word = match it.judgement {
                    Judgement::Worse => "  WORSE",
                    Judgement::Better => "  better",
                    Judgement::Changed => "  changed",
                    _ => "",
                };
                let [before, after] = it.means.map(|mean| {
                    if mean.is_nan() {
                        "none".into()
                    } else {
                        format!("{mean:.*}", if mean.abs() < 1e4 { 4 } else { 0 })
                    }
                });
                let chance = if it.pairs > 1 { format!("{:.3}", it.chance) } else { String::new() };
                say(format!("  {:<22}{before:>14}{after:>14}{chance:>9}{word}", it.metric).trim_end())?;
            }
        }
        if worse.is_empty() { say("no regression") } else { say(format_args!("regressed: {}", worse.join(", "))) }?;
        Ok(Status::of(worse.is_empty()))
    }
}
