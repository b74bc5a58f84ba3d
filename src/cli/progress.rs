//! What the terminal shows while a run goes on.

use super::note;
use crate::Run;
use fossor_core::pipeline::{EntryKind, interrupt};
use indicatif::{ProgressBar, ProgressStyle};
use std::path::PathBuf;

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
    /// The run's output folder.
    pub folder: PathBuf,
}

impl Progress {
    const STEPS: f64 = 1000.0;

    pub fn new() -> Self {
        Self {
            bar: bar(Self::STEPS as u64),
            entries_seen: 0,
            warnings_shown: 0,
            has_begun: false,
            folder: PathBuf::new(),
        }
    }

    fn begin(&mut self, run: &Run) {
        self.folder.extend(run.output());
        if let Some(notice) = run.notice_of_move() {
            self.bar.suspend(|| note(notice));
        }
        if let Some(pipeline) = run.default_pipeline() {
            let methods: Vec<String> =
                run.report().methods.iter().map(|(stage, method)| format!(", {stage} `{method}`")).collect();
            self.bar.suspend(|| note(format_args!("using pipeline `{pipeline}`{}", methods.concat())));
        }
    }

    /// Call it between ticks.
    pub fn watch(&mut self, run: &Run) {
        if interrupt::is_raised() {
            run.interrupt();
        }
        if !self.has_begun {
            self.has_begun = true;
            self.begin(run);
        }
        let entries = run.journal().entries_from(self.entries_seen);
        self.entries_seen += entries.len();
        for entry in entries.iter().filter(|entry| entry.kind == EntryKind::Warning) {
            self.warn(&entry.text);
        }

        let clock = run.clock();
        if !self.bar.is_hidden()
            && let Some(sample) = run.evaluation().series().0.last()
        {
            let fraction = clock.end.map(|end| clock.elapsed_s() / end.seconds_since(clock.start)).or(sample.coverage);
            let message = format!("{:.0} s, {:.0} m", sample.seconds, sample.distance_m.unwrap_or(0.0));
            self.bar.set_position((fraction.unwrap_or(0.0) * Self::STEPS) as u64);
            if self.bar.message() != message {
                self.bar.set_message(message);
            }
        }
    }

    /// Shows those of a finished run's warnings that came after its last tick.
    pub fn finish(mut self, warnings: &[String]) {
        for warning in warnings.iter().skip(self.warnings_shown) {
            self.warn(warning);
        }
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
