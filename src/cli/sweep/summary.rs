//! What the terminal says of a finished sweep.

use crate::cli::say;
use crate::study::{Row, Study};
use fossor_evaluation::study::statistics::quantiles;
use std::io;
use std::path::Path;

/// The terminal lists so many failures. The page has all.
const MAX_FAILURES: usize = 20;

fn variant_table(study: &Study, rows: &[Row]) -> String {
    let [rate, outcomes] = Study::tally(rows);
    let label = study.label(&rows[0]);
    let colon = if label.is_empty() { "" } else { ": " };
    let mut lines = vec![format!("{label}{colon}{} runs: {outcomes}\n  {rate}", rows.len())];
    lines.push(format!("  {:<22}{:>14}{:>14}{:>14}", "metric", "min", "median", "max"));
    for name in study.metrics() {
        let values: Vec<f64> = rows.iter().filter_map(|row| row.metric(name)).collect();
        let decimals = if values.iter().all(|value| value.fract() == 0.0) { 0 } else { 3 };
        if let Some(figures) = quantiles(values, [0.0, 0.5, 1.0]) {
            lines.push(format!("  {name:<22}{}", figures.map(|value| format!("{value:>14.decimals$}")).concat()));
        }
    }
    lines.join("\n")
}

pub(super) fn print(study: &Study, folder: &Path) -> io::Result<()> {
    for rows in study.variants() {
        say(variant_table(study, rows))?;
    }
    for row in study.rows.iter().filter(|row| !row.passed()).take(MAX_FAILURES) {
        say(format_args!("seed {} failed:\n{}\nrepeat with: {}", row.seed, row.faults().join("\n"), row.command))?;
    }
    say(format_args!("table: {}", folder.join("results.csv").display()))?;
    say(format_args!("page: {}", folder.join("results.html").display()))
}
