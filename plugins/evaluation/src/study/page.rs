//! `results.html`: one page without scripts, of rates, failures, curves and distributions.

use super::statistics::confidence_interval;
use super::{Curves, Row, Study, charts};
use crate::page::markup::{escape, table};
use std::collections::BTreeMap;
use std::io::{self, Write};

impl Study {
    /// How many of a variant's runs succeeded, and how they ended.
    pub fn tally(rows: &[Row]) -> [String; 2] {
        let (good, mut outcomes) = (rows.iter().filter(|row| row.succeeded()).count(), BTreeMap::<&str, usize>::new());
        rows.iter().for_each(|row| *outcomes.entry(&row.outcome).or_default() += 1);
        let [low, high] = confidence_interval(good, rows.len()).map(|share| 100.0 * share);
        let outcomes: Vec<String> = outcomes.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
        [
            format!("{good} of {} succeeded ({low:.1}% to {high:.1}%, with 95% confidence)", rows.len()),
            outcomes.join(", "),
        ]
    }

    /// Writes the page.
    pub fn write_page(&self, out: &mut dyn Write, curves: &[Curves]) -> io::Result<()> {
        let rates = self.variants().enumerate().map(|(variant, rows)| {
            let (color, label, [rate, outcomes]) =
                (charts::color(variant), escape(&self.label(&rows[0])), Self::tally(rows));
            format!("<tr><td><span style=\"color:{color}\">■</span> {label}<td>{rate}<td>{}", escape(&outcomes))
        });
        let failures = self.rows.iter().filter(|row| !row.succeeded()).map(|row| {
            let [folder, faults, command] = [&row.folder, &row.faults().join("\n"), &row.command].map(|it| escape(it));
            format!("<tr><td><a href=\"./{folder}/report.html\">{folder}</a><td class=\"wide\"><pre>{faults}</pre><code>{command}</code>")
        });
        let section = |title: &str, chart: String| format!("<section><h2>{}</h2>{chart}</section>\n", escape(title));
        let means =
            curves.iter().map(|it| section(&format!("{}: the mean, and 80% of the runs", it.axes[1]), it.svg()));
        let distributions = self.metrics().into_iter().filter_map(|name| {
            let values: Vec<Vec<f64>> =
                self.variants().map(|rows| rows.iter().filter_map(|row| row.metric(name)).collect()).collect();
            values
                .iter()
                .any(|it| !it.is_empty())
                .then(|| section(&format!("{name}: the median, and every run"), charts::strips(&values)))
        });
        let (name, style) = (escape(&self.name), include_str!("../page/page.css"));
        writeln!(
            out,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">"
        )?;
        writeln!(
            out,
            "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        )?;
        writeln!(out, "<title>{name} · Fossor</title>\n<style>\n{style}</style>\n<header><h1>{name}</h1></header>")?;
        writeln!(out, "<div class=\"stack\">\n{}{}</div>", table("Success", rates), table("Failures", failures))?;
        writeln!(out, "<main class=\"charts\">\n{}</main>", means.collect::<String>())?;
        writeln!(out, "<main class=\"charts\">\n{}</main>", distributions.collect::<String>())
    }
}
