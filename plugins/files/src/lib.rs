//! Guarded access to files, RON text, and errors that name their place in a file. It does not use Bevy.

pub mod disk;
mod error;
mod names;
mod ron_text;

pub use error::{Error, Place, Result};
pub use names::{nearest_name, unknown_name};
pub use ron_text::{Fragment, parse_ron, to_ron};

/// Locks state that stays valid even if another thread panicked while it held the lock.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
