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
    /// The robot found no way to continue.
    Stuck,
    /// Odometry lost tracking and did not recover.
    Lost,
    /// The robot fell or tipped over.
    Crashed,
    /// The scene's time limit passed.
    OutOfTime,
    /// The user stopped the run.
    Interrupted,
    /// An external program failed, or a file could not be read or written.
    Error,
}

impl Outcome {
    /// Whether it fails a run that does not expect it.
    pub fn is_failure(self) -> bool {
        !matches!(self, Self::Home | Self::Finished | Self::OutOfTime)
    }

    /// The outcome of this name in a report.
    pub fn named(name: &str) -> Option<Self> {
        use Outcome::*;
        [Home, Finished, Stuck, Lost, Crashed, OutOfTime, Interrupted, Error]
            .into_iter()
            .find(|it| it.to_string() == name)
    }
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
            Self::Error => "error",
        })
    }
}

/// Any system can end the run through this. The first reason given stands, but an error overrules any other, even
/// in the last tick. Clones end the same run.
#[derive(Resource, Clone, Debug, Default)]
pub struct Ending {
    outcome: Arc<OnceLock<(Outcome, String)>>,
    error: Arc<OnceLock<String>>,
    failure: Arc<Mutex<Option<Error>>>,
}

impl Ending {
    /// Ends the run after this tick. `reason` is a clause for the user, such as "no path leads home".
    pub fn end(&self, outcome: Outcome, reason: impl Into<String>) {
        let reason = reason.into();
        if outcome == Outcome::Error {
            self.error.get_or_init(|| reason.clone());
        }
        self.outcome.get_or_init(|| (outcome, reason));
    }

    /// Ends the run as `interrupted`.
    pub fn interrupt(&self) {
        self.end(Outcome::Interrupted, "the user stopped the run");
    }

    /// Ends the run for bad input, such as a damaged file. It writes its report, and then returns the error.
    pub fn fail(&self, error: Error) {
        self.end(Outcome::Error, error.to_string());
        lock(&self.failure).get_or_insert(error);
    }

    /// Whether the run has ended.
    pub fn is_over(&self) -> bool {
        self.outcome.get().is_some()
    }

    /// How and why the run ended.
    pub fn outcome(&self) -> Option<(Outcome, &str)> {
        if let Some(reason) = self.error.get() {
            return Some((Outcome::Error, reason));
        }
        self.outcome.get().map(|(outcome, reason)| (*outcome, reason.as_str()))
    }

    /// Whether [`Self::fail`] has been called.
    pub fn has_failed(&self) -> bool {
        lock(&self.failure).is_some()
    }

    /// The error that ended the run, if one did.
    pub fn take_failure(&self) -> Option<Error> {
        lock(&self.failure).take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_after_the_end_is_not_hidden_by_it() {
        let ending = Ending::default();
        ending.end(Outcome::Home, "back");
        ending.end(Outcome::Stuck, "too late");
        assert_eq!(ending.outcome(), Some((Outcome::Home, "back")));
        ending.end(Outcome::Error, "the program crashed");
        assert_eq!(ending.outcome(), Some((Outcome::Error, "the program crashed")));
    }
}
