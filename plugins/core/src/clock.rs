//! The time of a run.

use crate::Stamp;
use bevy_ecs::prelude::*;
use std::time::Duration;

/// The sensor time that one run of the schedule covers.
pub const TICK: Duration = Duration::from_millis(50);

/// The run's time. The source advances it, and each agent gets a copy with its inputs.
#[derive(Resource, Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Clock {
    /// When the run began.
    pub start: Stamp,
    /// The end of the current tick: everything delivered up to here has arrived.
    pub now: Stamp,
    /// When the source will end, if it knows.
    pub end: Option<Stamp>,
}

impl Clock {
    /// A clock that stands at `start`.
    pub fn new(start: Stamp, end: Option<Stamp>) -> Self {
        Self { start, now: start, end }
    }

    /// Seconds since the run began.
    pub fn elapsed_s(&self) -> f64 {
        self.now.seconds_since(self.start)
    }
}
