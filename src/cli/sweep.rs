//! `fossor sweep`.

use super::batch::{failures, run_all};
use super::options::{Changes, Threads, seeds};
use super::{Extension, Status, note, say};
use crate::{Report, Scene};
use clap::Args;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Sweep {
    /// A built-in scene, or a scene file
    scene: PathBuf,
    /// The seeds from A up to, but without, B
    #[arg(long, value_name = "A..B", value_parser = seeds)]
    seeds: Range<u64>,
    /// The folder for `results.csv`, and for an output folder for each seed
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

impl Sweep {
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let seed = |index: usize| self.seeds.start + index as u64;
        let scene = |index| {
            let scene = self.changes.apply(Scene::load(&self.scene)?, extension).with_seed(seed(index));
            Ok(scene.with_output(self.out.join(format!("seed-{}", seed(index)))))
        };
        let count = (self.seeds.end - self.seeds.start) as usize;
        let results = run_all(count, self.threads.count(), scene, |index, result| {
            result.as_ref().inspect(|report| note(format_args!("seed {}: {}", seed(index), report.outcome))).is_ok()
        });

        let reports: Vec<&Report> = results.iter().filter_map(|(_, result)| result.as_ref().ok()).collect();
        if !reports.is_empty() {
            let table = self.out.join("results.csv");
            fossor_formats::atomic::write(&table, |out| write_table(out, &reports))?;
            say(summary(&reports))?;
            for report in reports.iter().filter(|report| !report.passed()) {
                say(format_args!(
                    "seed {} failed:\n{}",
                    report.seed,
                    failures(report, &self.changes.command(&self.scene, report.seed))
                ))?;
            }
            say(format_args!("table: {}", table.display()))?;
        }
        let status = Status::of(reports.iter().all(|report| report.passed()));
        results.into_iter().try_for_each(|(index, result)| {
            result.map(drop).map_err(|error| error.within(format_args!("seed {}", seed(index))))
        })?;
        Ok(status)
    }
}

fn metric_names<'a>(reports: &[&'a Report]) -> BTreeSet<&'a str> {
    reports.iter().flat_map(|report| report.metrics.keys()).map(String::as_str).collect()
}

/// A CSV cell that a spreadsheet shows as text, and does not take for a formula.
fn cell(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

fn write_table(out: &mut dyn Write, reports: &[&Report]) -> io::Result<()> {
    let names = metric_names(reports);
    writeln!(out, "seed,outcome,passed{}", names.iter().map(|name| format!(",{}", cell(name))).collect::<String>())?;
    reports.iter().try_for_each(|report| {
        let values = names.iter().map(|&name| report.metrics.get(name).map_or(",".into(), |value| format!(",{value}")));
        writeln!(out, "{},{},{}{}", report.seed, report.outcome, report.passed(), values.collect::<String>())
    })
}

fn summary(reports: &[&Report]) -> String {
    let mut outcomes = BTreeMap::<String, usize>::new();
    reports.iter().for_each(|report| *outcomes.entry(report.outcome.to_string()).or_default() += 1);
    let counts: Vec<String> = outcomes.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
    let mut lines = vec![format!("{} runs: {}", reports.len(), counts.join(", "))];
    lines.push(format!("  {:<18}{:>14}{:>14}{:>14}", "metric", "least", "median", "most"));
    for name in metric_names(reports) {
        let mut values: Vec<f64> = reports.iter().filter_map(|report| report.metrics.get(name).copied()).collect();
        values.sort_by(f64::total_cmp);
        let (last, decimals) = (values.len() - 1, if values.iter().all(|value| value.fract() == 0.0) { 0 } else { 3 });
        let figures = [values[0], (values[last / 2] + values[last.div_ceil(2)]) / 2.0, values[last]];
        lines.push(format!("  {name:<18}{}", figures.map(|value| format!("{value:>14.decimals$}")).concat()));
    }
    lines.join("\n")
}
