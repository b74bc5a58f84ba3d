//! Guarded access to files, RON text, and errors that name their place in a file. It does not use Bevy.
//!
//! ```
//! use fossor_files::{Place, parse_ron};
//!
//! #[derive(Debug, serde::Deserialize)]
//! #[serde(deny_unknown_fields)]
//! struct Limits {
//!     speed: f64,
//! }
//!
//! let place = Place::file("limits.ron");
//! assert_eq!(parse_ron::<Limits>("(speed: 0.5)", Some(&place))?.speed, 0.5);
//! let message = parse_ron::<Limits>("(sped: 0.5)", Some(&place)).unwrap_err().to_string();
//! assert!(message.starts_with("limits.ron:1:") && message.ends_with("did you mean `speed`?"));
//! # Ok::<(), fossor_files::Error>(())
//! ```
//!
//! [`disk`] has an example of reading and writing.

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
