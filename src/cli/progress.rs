//! What the terminal shows while a run goes on, and Ctrl-C.

use super::note;
use crate::Run;
use fossor_core::pipeline::EntryKind;
use fossor_core::prelude::*;
use fossor_evaluation::Series;
use indicatif::{ProgressBar, ProgressStyle};
use std::sync::atomic::{AtomicBool, Ordering};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From now on, Ctrl-C asks runs to stop and write what they have. A second one ends the process.
pub(super) fn catch_interrupts() {
    // It fails only if a handler is set already, and then that one stands.
    _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
}

pub(super) fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// A bar on stderr. It is hidden unless that is a terminal.
pub(super) fn bar(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4}  {wide_msg}");
    ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// The bar and the warnings of one run.
pub(super) struct Progress {
    bar: ProgressBar,
    entries_seen: usize,
    warnings_shown: usize,
    has_begun: bool,
}

impl Progress {
    const STEPS: f64 = 1000.0;

    pub fn new() -> Self {
        Self { bar: bar(Self::STEPS as u64), entries_seen: 0, warnings_shown: 0, has_begun: false }
    }

    /// Call it between ticks.
    pub fn watch(&mut self, run: &Run) {
        if is_interrupted() {
            run.interrupt();
        }
        if !std::mem::replace(&mut self.has_begun, true)
            && let Some(pipeline) = run.default_pipeline()
        {
            let methods: Vec<String> =
                run.report().methods.iter().map(|(stage, method)| format!(", {stage} `{method}`")).collect();
            self.bar.suspend(|| note(format_args!("using pipeline `{pipeline}`{}", methods.concat())));
        }
        let entries = run.world().resource::<Journal>().entries_from(self.entries_seen);
        self.entries_seen += entries.len();
        entries.iter().filter(|entry| entry.kind == EntryKind::Warning).for_each(|entry| self.warn(&entry.text));

        let clock = run.world().resource::<Clock>();
        if let Some(sample) =
            run.world().get::<Series>(run.robot()).and_then(|series| series.0.last()).filter(|_| !self.bar.is_hidden())
        {
            let share = clock.end.map(|end| clock.elapsed_s() / end.seconds_since(clock.start)).or(sample.coverage);
            let message = format!("{:.0} s, {:.0} m", sample.seconds, sample.distance_m.unwrap_or(0.0));
            self.bar.set_position((share.unwrap_or(0.0) * Self::STEPS) as u64);
            if self.bar.message() != message {
                self.bar.set_message(message);
            }
        }
    }

    /// Shows those of a finished run's warnings that came after its last tick.
    pub fn finish(mut self, warnings: &[String]) {
        warnings.iter().skip(self.warnings_shown).for_each(|warning| self.warn(warning));
    }

    fn warn(&mut self, warning: &str) {
        self.warnings_shown += 1;
        self.bar.suspend(|| note(format_args!("warning: {warning}")));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
