//! Whether the process has been asked to stop. The command line catches the signals, and says so here.

use std::sync::OnceLock;

static SIGNAL: OnceLock<u8> = OnceLock::new();

/// Asks all runs to stop and write what they have. The first signal stands.
pub fn raise(signal: u8) {
    SIGNAL.get_or_init(|| signal);
}

/// The number of the signal, if one has come.
pub fn signal() -> Option<u8> {
    SIGNAL.get().copied()
}

/// Whether a signal has come.
pub fn is_raised() -> bool {
    signal().is_some()
}
