//! What a scene expects of its run.

mod conditions;
mod earlier;
mod ends;
mod over_time;

use crate::Report;
use bevy_app::App;
use bevy_ecs::prelude::{Entity, World};
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};

/// An expectation, and how the run met it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// What the scene asked for.
    pub wanted: String,
    /// What the run gave.
    pub got: String,
    /// Whether that will do.
    pub passed: bool,
    /// For a failure that an early end of the run would not excuse: by when it had happened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_by_s: Option<f64>,
}

impl Verdict {
    /// A verdict.
    pub fn new(wanted: impl Into<String>, got: impl Into<String>, passed: bool) -> Self {
        Self { wanted: wanted.into(), got: got.into(), passed, failed_by_s: None }
    }

    /// The same, but if it is a failure, it had happened by then. `fossor shrink` may so cut the run short.
    pub fn by(self, seconds: f64) -> Self {
        Self { failed_by_s: (!self.passed).then_some(seconds), ..self }
    }
}

/// A kind of expectation that scenes can name.
pub trait Expectation: Send + Sync + 'static {
    /// Sees the pipeline after every tick, and once more when the run has finished.
    fn watch(&mut self, _world: &World, _robot: Entity) {}

    /// Judges a run by its report, which has no verdicts yet.
    fn judge(&self, report: &Report) -> Verdict;
}

impl Stage for dyn Expectation {
    const NAME: &'static str = "expectation";
}

fn add<T: Settings + Expectation>(app: &mut App, name: &'static str, about: &'static str) {
    app.register_method::<dyn Expectation, T>(Method::new(name, about), |it, _| Ok(Box::new(it)));
}

pub(crate) fn register(app: &mut App) {
    app.register_kind::<dyn Expectation>();
    [ends::register, over_time::register, earlier::register].iter().for_each(|register| register(app));
}
