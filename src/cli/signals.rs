//! Ctrl-C, SIGTERM and SIGHUP.

use fossor_core::pipeline::interrupt;
use std::sync::{Once, OnceLock};
use std::time::{Duration, Instant};

pub(super) const SIGINT: u8 = 2;
const SIGHUP: u8 = 1;
/// `timeout` signals a process and then its group, so one request can arrive twice within this time.
const ECHO: Duration = Duration::from_millis(50);

/// The status of an interrupted command. Closing the viewer's window counts as Ctrl-C.
pub(super) fn exit_status() -> u8 {
    128 + interrupt::signal().unwrap_or(SIGINT)
}

fn receive(signal: u8) {
    static FIRST: OnceLock<Instant> = OnceLock::new();
    interrupt::raise(signal);
    // A closing terminal hangs up more than once, and nobody is waiting there.
    if FIRST.get_or_init(Instant::now).elapsed() > ECHO && signal != SIGHUP {
        std::process::exit(128 + i32::from(signal));
    }
}

/// From now on, a signal asks runs to stop and write what they have. A second one ends the process.
pub(super) fn catch() {
    static ONCE: Once = Once::new();
    ONCE.call_once(listen);
}

/// Whether the process was started to outlive its terminal, as under `nohup`.
#[cfg(unix)]
fn ignores_hangups() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask & (1 << (SIGHUP - 1)) != 0)
}

#[cfg(unix)]
fn listen() {
    use signal_hook::{consts, iterator::Signals};
    let mut wanted = vec![consts::SIGINT, consts::SIGTERM];
    if !ignores_hangups() {
        wanted.push(consts::SIGHUP);
    }
    if let Ok(mut signals) = Signals::new(wanted) {
        std::thread::spawn(move || {
            for signal in signals.forever() {
                receive(signal as u8);
            }
        });
    }
}

#[cfg(not(unix))]
fn listen() {
    // It fails only if a handler is set already, and then that one stands.
    _ = ctrlc::set_handler(|| receive(SIGINT));
}
