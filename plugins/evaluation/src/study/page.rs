//! `results.html`: one page without scripts, of rates, failures, curves and distributions.

use super::statistics::confidence_interval;
use super::{Curves, Row, Study, charts};
use crate::page::markup::{document, table};
use maud::{Markup, html};
use std::collections::BTreeMap;
use std::io::{self, Write};

impl Study {
    /// How many of a variant's runs passed, and how they ended.
    pub fn tally(rows: &[Row]) -> [String; 2] {
        let passed = rows.iter().filter(|row| row.passed()).count();
        let mut outcomes = BTreeMap::<&str, usize>::new();
        for row in rows {
            *outcomes.entry(&row.outcome).or_default() += 1;
        }
        let [low, high] = confidence_interval(passed, rows.len()).map(|rate| 100.0 * rate);
        let outcomes: Vec<String> = outcomes.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
        let mut rate = format!("{passed} of {} succeeded ({low:.1}% to {high:.1}%, with 95% confidence)", rows.len());
        let unjudged = rows.iter().filter(|row| row.only_ran_out_of_time()).count();
        if unjudged > 0 {
            rate += &format!("; {unjudged} only ran out of time, which passes where nothing is expected");
        }
        [rate, outcomes.join(", ")]
    }

    /// Writes the page.
    pub fn write_page(&self, out: &mut dyn Write, curves: &[Curves]) -> io::Result<()> {
        let body = html! {
            header { h1 { (self.name) } }
            div.stack { (table("Success", self.rates())) (table("Failures", self.failures())) }
            main.charts {
                @for curves in curves {
                    section { h2 { (curves.axes[1]) ": the mean, and 80% of the runs" } (charts::bands(curves)) }
                }
            }
            main.charts { (self.distributions()) }
        };
        let page = document(&self.name, "default-src 'none'; img-src data:; style-src 'unsafe-inline'", body);
        out.write_all(page.into_string().as_bytes())
    }

    fn rates(&self) -> Markup {
        html! {
            @for (variant, rows) in self.variants().enumerate() {
                @let [rate, outcomes] = Self::tally(rows);
                tr {
                    td { span style={ "color:" (charts::color(variant)) } { "■" } " " (self.label(&rows[0])) }
                    td { (rate) }
                    td { (outcomes) }
                }
            }
        }
    }

    fn failures(&self) -> Markup {
        html! {
            @for row in self.rows.iter().filter(|row| !row.passed()) {
                tr {
                    td { a href={ "./" (row.folder) "/report.html" } { (row.folder) } }
                    td.wide { pre { (row.faults().join("\n")) } code { (row.command) } }
                }
            }
        }
    }

    fn distributions(&self) -> Markup {
        let values_of = |name: &str| -> Vec<Vec<f64>> {
            self.variants().map(|rows| rows.iter().filter_map(|row| row.metric(name)).collect()).collect()
        };
        html! {
            @for name in self.metrics() {
                @let values = values_of(name);
                @if values.iter().any(|variant| !variant.is_empty()) {
                    section { h2 { (name) ": the median, and every run" } (charts::strips(&values)) }
                }
            }
        }
    }
}
