//! A sweep's table, page and summary.

use crate::cli::say;
use fossor_evaluation::study::statistics::quantiles;
use fossor_evaluation::study::{Curves, Row, Study};
use fossor_formats::atomic;
use std::path::Path;

/// The terminal lists so many failures. The page has all.
const MOST_FAILURES: usize = 20;

fn summary(study: &Study, rows: &[Row]) -> String {
    let ([rate, outcomes], label) = (Study::tally(rows), study.label(&rows[0]));
    let mut lines =
        vec![format!("{label}{}{} runs: {outcomes}\n  {rate}", if label.is_empty() { "" } else { ": " }, rows.len())];
    lines.push(format!("  {:<22}{:>14}{:>14}{:>14}", "metric", "least", "median", "most"));
    for name in study.metrics() {
        let values: Vec<f64> = rows.iter().filter_map(|row| row.metric(name)).collect();
        let decimals = if values.iter().all(|value| value.fract() == 0.0) { 0 } else { 3 };
        let figures =
            quantiles(values, [0.0, 0.5, 1.0]).map(|it| it.map(|value| format!("{value:>14.decimals$}")).concat());
        lines.extend(figures.map(|figures| format!("  {name:<22}{figures}")));
    }
    lines.join("\n")
}

pub(super) fn publish(folder: &Path, name: String, varied: Vec<String>, rows: Vec<Row>) -> anyhow::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let study = Study::new(name, varied, rows);
    let all = Curves::of(&study, folder);
    for curves in &all {
        let file = |extension: &str| folder.join(format!("{}.{extension}", curves.name()));
        atomic::write(&file("csv"), |out| curves.write_csv(out))?;
        atomic::write(&file("svg"), |out| out.write_all(curves.svg().as_bytes()))?;
    }
    atomic::write(&folder.join("results.html"), |out| study.write_page(out, &all))?;
    atomic::write(&folder.join("results.json"), |out| Ok(serde_json::to_writer(out, &study)?))?;
    atomic::write(&folder.join("results.csv"), |out| study.write_csv(out))?;

    study.variants().try_for_each(|rows| say(summary(&study, rows)))?;
    for row in study.rows.iter().filter(|row| !row.succeeded()).take(MOST_FAILURES) {
        say(format_args!("seed {} failed:\n{}\nrepeat with: {}", row.seed, row.faults().join("\n"), row.command))?;
    }
    Ok(say(format_args!(
        "table: {}\npage: {}",
        folder.join("results.csv").display(),
        folder.join("results.html").display()
    ))?)
}
