//! The schedule that every run executes, and what its systems report to.

mod ending;
mod events;
mod instance;
pub mod interrupt;
mod journal;
mod schedule;
mod tallies;

pub use ending::{Ending, Outcome};
pub use events::{Agenda, SceneEvent};
pub use instance::{Beside, Chosen, Instance, Lead};
pub use journal::{Entry, EntryKind, Journal};
pub use schedule::{CorePlugin, Filters, Finish, Start, Step, Tick, check_order};
pub use tallies::{Metrics, Stopwatch, Timings};

/// Locks state that stays valid even if another thread panicked while it held the lock.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
