//! The physics step, and how much history is kept.

use fossor_core::TICK;
use std::time::Duration;

/// Physics runs at 200 Hz.
pub(crate) const STEP: Duration = Duration::from_millis(5);
pub(crate) const STEPS_PER_TICK: u128 = TICK.as_nanos() / STEP.as_nanos();
/// How long past states are kept, for sensors whose readings take time.
pub(crate) const HISTORY_S: f64 = 2.0;
