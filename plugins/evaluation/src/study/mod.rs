//! Many runs as one table, with its statistics, its page, and its comparison with another.

mod charts;
mod comparison;
mod curves;
mod difference;
mod page;
pub mod statistics;

pub use comparison::{Comparison, Gates, Variant};
pub use curves::Curves;
pub use difference::{Difference, Judgement, Side};

use crate::Verdict;
use fossor_core::pipeline::Outcome;
use fossor_core::{Error, Place, Result};
use fossor_formats::text;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::Path;

/// The version of `results.json`.
const VERSION: u32 = 1;

/// One run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Row {
    /// Its seed.
    pub seed: u64,
    /// Its value of each thing that was varied.
    pub values: Vec<String>,
    /// Its outcome, or [`Row::ERROR`].
    pub outcome: String,
    /// What its report says. `None` in a file without that field.
    passed: Option<bool>,
    /// Why it ended so.
    pub reason: String,
    /// Its metrics. One that is not finite is `None`.
    pub metrics: BTreeMap<String, Option<f64>>,
    /// Its verdicts.
    pub expectations: Vec<Verdict>,
    /// Its output folder, within the study's.
    pub folder: String,
    /// The command that repeats it.
    pub command: String,
}

fn read_json<T: serde::de::DeserializeOwned>(file: &Path) -> Result<T> {
    let refuse = |cause: String| Error::input(cause).at(Place::file(file));
    let whole: serde_json::Value =
        serde_json::from_str(&text::read(file)?).map_err(|cause| refuse(cause.to_string()))?;
    match &whole["version"] {
        version if *version == VERSION => T::deserialize(&whole).map_err(|cause| refuse(cause.to_string())),
        version => Err(refuse(format!("its `version` is {version}, but this Fossor reads {VERSION}"))),
    }
}

impl Row {
    /// The outcome of a run that ended with an error, a panic or a signal.
    pub const ERROR: &str = "error";

    /// The run that wrote a `report.json`.
    pub fn read(report: &Path) -> Result<Self> {
        read_json(report)
    }

    /// A run that left no report.
    pub fn without_report(seed: u64, reason: String) -> Self {
        Self { seed, outcome: Self::ERROR.into(), passed: Some(false), reason, ..Self::default() }
    }

    /// Whether it passed, as [`Report::passed`](crate::Report::passed) has it.
    pub fn passed(&self) -> bool {
        self.faults().is_empty()
    }

    /// Why it did not, a line each.
    pub fn faults(&self) -> Vec<String> {
        let outcome = Outcome::named(&self.outcome).unwrap_or(Outcome::Error);
        let faults = crate::expectations::faults(outcome, &self.reason, &self.expectations);
        if faults.is_empty() && self.passed == Some(false) {
            return vec![format!("{}: {}", self.outcome, self.reason)];
        }
        faults
    }

    /// Whether it passed only because a time limit is no failure: nothing was expected of it.
    pub fn only_ran_out_of_time(&self) -> bool {
        self.expectations.is_empty() && Outcome::named(&self.outcome) == Some(Outcome::OutOfTime)
    }

    /// A metric, if it has a finite one.
    pub fn metric(&self, name: &str) -> Option<f64> {
        self.metrics.get(name).copied().flatten()
    }
}

/// The runs of a sweep.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Study {
    version: u32,
    /// Its scene.
    pub name: String,
    /// The paths of what was varied.
    pub varied: Vec<String>,
    /// One variant after the other, each by seed.
    pub rows: Vec<Row>,
    /// How many runs were asked for and have no row, as after an interruption.
    #[serde(default)]
    pub missing: usize,
}

/// A CSV cell that a spreadsheet shows as text, and does not take for a formula.
fn cell(text: &str) -> String {
    let guard =
        if text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err() { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

fn write_csv_line(out: &mut dyn Write, texts: &[impl AsRef<str>]) -> io::Result<()> {
    let cells: Vec<String> = texts.iter().map(|text| cell(text.as_ref())).collect();
    writeln!(out, "{}", cells.join(","))
}

impl Study {
    /// A study of these rows.
    pub fn new(name: String, varied: Vec<String>, rows: Vec<Row>) -> Self {
        Self { version: VERSION, name, varied, rows, missing: 0 }
    }

    /// Reads a sweep's folder or a run's, or the `results.json` or `report.json` in one.
    pub fn read(path: &Path) -> Result<Self> {
        let file = match ["results.json", "report.json"].map(|name| path.join(name)).into_iter().find(|it| it.exists())
        {
            None if path.is_dir() => {
                return Err(Error::input("it holds neither results.json nor report.json").at(Place::file(path)));
            }
            // A page or a table stands for the data beside it.
            None if ["html", "csv"].contains(&&*fossor_formats::files::extension(path)) => path.with_extension("json"),
            found => found.unwrap_or_else(|| path.to_owned()),
        };
        match read_json::<serde_json::Value>(&file)?.get("metrics") {
            Some(_) => Ok(Self::new(String::new(), Vec::new(), vec![Row::read(&file)?])),
            None => read_json(&file),
        }
    }

    /// The rows of each variant.
    pub fn variants(&self) -> impl Iterator<Item = &[Row]> + Clone {
        self.rows.chunk_by(|a, b| a.values == b.values)
    }

    /// What a row's variant is called. Empty if nothing was varied.
    pub fn label(&self, row: &Row) -> String {
        self.varied
            .iter()
            .zip(&row.values)
            .map(|(path, value)| format!("{path}={value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The metrics that any run has.
    pub fn metrics(&self) -> BTreeSet<&str> {
        self.rows.iter().flat_map(|row| row.metrics.keys()).map(String::as_str).collect()
    }

    /// Writes `results.csv`.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let metrics = self.metrics();
        let mut names = vec!["seed"];
        names.extend(self.varied.iter().map(String::as_str));
        names.extend(["outcome", "passed"]);
        names.extend(&metrics);
        names.push("reason");
        write_csv_line(out, &names)?;
        for row in &self.rows {
            let mut cells = vec![row.seed.to_string()];
            cells.extend_from_slice(&row.values);
            cells.extend([row.outcome.clone(), row.passed().to_string()]);
            cells
                .extend(metrics.iter().map(|name| row.metric(name).map(|value| value.to_string()).unwrap_or_default()));
            cells.push(row.reason.replace('\n', " "));
            write_csv_line(out, &cells)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_in_the_table_and_on_the_page() {
        let hostile = "=cmd|\"<script>,x";
        let metrics = [(hostile.to_owned(), Some(-1.5))].into();
        let row = Row {
            values: vec![hostile.into()],
            reason: hostile.into(),
            outcome: hostile.into(),
            command: hostile.into(),
            folder: hostile.into(),
            metrics,
            ..Row::default()
        };
        let study = Study::new(hostile.into(), vec![hostile.into()], vec![row]);
        let mut table = Vec::new();
        let mut page = Vec::new();
        study.write_csv(&mut table).and(study.write_page(&mut page, &[])).unwrap();
        let quoted = "\"'=cmd|\"\"<script>,x\"";
        assert_eq!(
            String::from_utf8(table).unwrap(),
            format!("seed,{quoted},outcome,passed,{quoted},reason\n0,{quoted},{quoted},false,-1.5,{quoted}\n")
        );
        let page = String::from_utf8(page).unwrap();
        assert!(!page.contains("<script") && !page.contains("|\"") && page.contains("&lt;script&gt;"));
    }
}
