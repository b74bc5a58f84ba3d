//! A sweep's table, page and summary.

use crate::cli::say;
use fossor_core::disk::{Guard, Planned, Writer};
use fossor_evaluation::study::statistics::quantiles;
use fossor_evaluation::study::{Curves, Row, Study};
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

pub(super) fn planned() -> Planned {
    let planned = Planned::of(&["results.html", "results.json", "results.csv"]);
    for name in Curves::names() {
        planned.add(&[&format!("{name}.csv"), &format!("{name}.svg")]);
    }
    planned
}

/// A table without rows is written too, or that of an earlier sweep would pass for this one's.
pub(super) fn publish(folder: &Path, study: &Study, guard: &Guard) -> anyhow::Result<()> {
    let output = guard.folder(folder, Writer::Sweep, &planned())?;
    // Users copy shards into one folder, so a table is known by its start, which all of them share.
    let all = Curves::of(study, folder);
    for curves in &all {
        let name = curves.name();
        output.write_varying(&format!("{name}.csv"), "variant,".len(), |out| curves.write_csv(out))?;
        output.write_varying(&format!("{name}.svg"), "<svg".len(), |out| out.write_all(curves.svg().as_bytes()))?;
    }
    output.write_varying("results.html", "<!doctype html>\n<html".len(), |out| study.write_page(out, &all))?;
    output
        .write_varying("results.json", r#"{"version":1,"name":"#.len(), |out| Ok(serde_json::to_writer(out, study)?))?;
    output.write_varying("results.csv", "seed,".len(), |out| study.write_csv(out))?;
    output.publish()?;

    study.variants().try_for_each(|rows| say(summary(study, rows)))?;
    for row in study.rows.iter().filter(|row| !row.passed()).take(MOST_FAILURES) {
        say(format_args!("seed {} failed:\n{}\nrepeat with: {}", row.seed, row.faults().join("\n"), row.command))?;
    }
    Ok(say(format_args!(
        "table: {}\npage: {}",
        folder.join("results.csv").display(),
        folder.join("results.html").display()
    ))?)
}
