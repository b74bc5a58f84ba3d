//! How a run ends.

use super::lock;
use crate::Error;
use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

/// The typed reason for which a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// The robot believes that it is back at its start.
    Home,
    /// The recording, or a mission without homing, came to its end.
    #[default]
    Finished,
    /// The robot found no way on.
    Stuck,
    /// Odometry lost its track for good.
    Lost,
    /// The robot fell or tipped over.
    Crashed,
    /// The scene's time limit passed.
    OutOfTime,
    /// The user stopped the run.
    Interrupted,
}

/// The name that reports use, such as `out_of_time`.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Home => "home",
            Self::Finished => "finished",
            Self::Stuck => "stuck",
            Self::Lost => "lost",
            Self::Crashed => "crashed",
            Self::OutOfTime => "out_of_time",
            Self::Interrupted => "interrupted",
        })
    }
}

/// Any system can end the run through this. The first reason given stands. Clones end the same run.
#[derive(Resource, Clone, Debug, Default)]
pub struct Ending {
    outcome: Arc<OnceLock<(Outcome, String)>>,
    failure: Arc<Mutex<Option<Error>>>,
}

impl Ending {
    /// Ends the run after this tick. `reason` is a clause for the user, such as "no path leads home".
    pub fn end(&self, outcome: Outcome, reason: impl Into<String>) {
        self.outcome.get_or_init(|| (outcome, reason.into()));
    }

    /// Ends the run with an error, such as a damaged file.
    pub fn fail(&self, error: Error) {
        self.end(Outcome::Interrupted, error.to_string());
        lock(&self.failure).get_or_insert(error);
    }

    /// Whether the run has ended.
    pub fn is_over(&self) -> bool {
        self.outcome.get().is_some()
    }

    /// How and why the run ended.
    pub fn outcome(&self) -> Option<(Outcome, &str)> {
        self.outcome.get().map(|(outcome, reason)| (*outcome, reason.as_str()))
    }

    /// The error that ended the run, if one did.
    pub fn take_failure(&self) -> Option<Error> {
        lock(&self.failure).take()
    }
}
