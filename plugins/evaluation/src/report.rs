//! The result of a run, and `report.json`.

use crate::{Subject, Verdict};
use fossor_core::config::unknown_name;
use fossor_core::pipeline::EntryKind;
use fossor_core::prelude::*;
use fossor_mapping::check::MapCheck;
use serde::Serialize;
use std::collections::BTreeMap;

/// The version of `report.json`.
const VERSION: u32 = 1;

/// How a run went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The scene's name.
    pub name: String,
    /// The seed.
    pub seed: u64,
    /// The method of each stage.
    pub methods: BTreeMap<String, String>,
    /// How it ended.
    pub outcome: Outcome,
    /// Why.
    pub reason: String,
    /// Its metrics.
    pub metrics: BTreeMap<String, f64>,
    /// What was lost, guessed or repaired.
    pub warnings: Vec<String>,
    /// What happened, by seconds into the run.
    pub events: Vec<(f64, String)>,
    /// What is wrong with the map, judged without ground truth. `None` until a run that maps has finished.
    pub map_check: Option<MapCheck>,
    /// The scene's expectations, judged.
    pub expectations: Vec<Verdict>,
    /// The only part that differs between two runs of one scene.
    pub timing: Timing,
    /// Whether the run returned an error, which no expectation excuses.
    has_error: bool,
}

/// How long a run took.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// From opening the source to the last tick.
    pub wall_s: f64,
    /// The time that the sensors covered.
    pub sensor_s: f64,
    /// Wall time by stage.
    pub stages: BTreeMap<String, f64>,
}

impl Report {
    /// A run so far, without its name, its methods and its verdicts.
    pub fn of(run: &Subject) -> Self {
        let entries = run.journal.entries_from(0);
        let (warnings, events): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|entry| entry.kind == EntryKind::Warning);
        let (outcome, reason) = run.ending.outcome().unwrap_or((Outcome::Interrupted, "still running"));
        Self {
            outcome,
            reason: reason.to_owned(),
            metrics: run.metrics.all(),
            warnings: warnings.into_iter().map(|entry| entry.text).collect(),
            events: events.into_iter().map(|entry| (entry.seconds, entry.text)).collect(),
            map_check: run.agent.get_resource().cloned(),
            timing: Timing { wall_s: 0.0, sensor_s: run.clock.elapsed_s(), stages: run.timings.all() },
            has_error: run.ending.has_failed(),
            ..Self::default()
        }
    }

    /// A metric. One that the run lacks is an error, with the nearest name that it has.
    pub fn metric(&self, name: &str) -> Result<f64> {
        self.metrics.get(name).copied().ok_or_else(|| unknown_name("metric", name, self.metrics.keys()))
    }

    /// Whether the run passed: it met every expectation, and it did not end as `stuck`, `lost`, `crashed` or `error`
    /// unless one says so. An interrupted run never passes.
    pub fn passed(&self) -> bool {
        self.faults().is_empty()
    }

    /// Why it did not pass, a line each.
    pub fn faults(&self) -> Vec<String> {
        let verdicts = if self.has_error { &[] } else { &self.expectations[..] };
        crate::expectations::faults(self.outcome, &self.reason, verdicts)
    }

    /// The text of `report.json`, which lists the `files` beside it. Whole numbers are written without a fraction.
    pub fn to_json(&self, files: &[&str]) -> String {
        use serde_json::{Map, Value, json};
        let number = |value: f64| if (value as i64) as f64 == value { json!(value as i64) } else { json!(value) };
        let report = json!({
            "version": VERSION,
            "name": self.name,
            "seed": self.seed,
            "outcome": self.outcome.to_string(),
            "reason": self.reason,
            "passed": self.passed(),
            "methods": self.methods,
            "metrics": self.metrics.iter().map(|(name, &value)| (name.clone(), number(value))).collect::<Map<_, _>>(),
            "map_check": self.map_check.as_ref().map(|it| json!({"verdict": it.verdict().to_string(), "findings": it.findings})),
            "expectations": self.expectations,
            "warnings": self.warnings,
            "events": self.events.iter().map(|(seconds, text)| json!({"time_s": seconds, "text": text})).collect::<Value>(),
            "files": files,
            "timing": self.timing,
        });
        format!("{report:#}\n")
    }
}
