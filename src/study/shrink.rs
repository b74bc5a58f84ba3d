//! Tries smaller scenes, and keeps each that still fails in the same way.

use super::Changes;
use super::batch::run_guarded;
use crate::scene::{Draft, Keep};
use crate::{Error, Extension, Report, Result, Run, Scene};
use fossor_core::pipeline::{Outcome, interrupt};
use fossor_evaluation::Verdict;
use std::path::Path;

/// A run is not cut shorter.
const MIN_DURATION_S: f64 = 1.0;
/// A smaller scene must come this fraction as near to an expectation as the first did.
const MIN_PROGRESS: f64 = 0.75;

/// How to make a failing scene small.
#[derive(Clone)]
#[non_exhaustive]
pub struct Shrink {
    /// Only scenes that pass with these changes are kept, so that the fault stays their cause.
    pub cure: Option<Changes>,
    /// It stops after so many runs.
    pub max_runs: usize,
    /// How many threads a run uses; 0 is one for each core.
    pub threads: usize,
    /// Adds plugins to each smaller scene.
    pub extension: Extension,
}

impl Default for Shrink {
    fn default() -> Self {
        Self { cure: None, max_runs: 80, threads: 0, extension: |_| {} }
    }
}

/// The smallest scene that was found.
#[non_exhaustive]
pub struct Shrunk {
    /// The expectation that it misses.
    pub wanted: String,
    /// How long it runs.
    pub seconds: f64,
    /// The report of the scene that was given.
    pub original: Report,
    /// How many runs the search took.
    pub runs: usize,
    draft: Draft,
}

impl Shrunk {
    /// The scene's text for a file, from whose folder its paths then lead.
    pub fn text_for(&self, file: &Path) -> Result<String> {
        self.draft.text_for(file)
    }
}

impl Shrink {
    /// Shrinks a scene, and tells `progress` of each step. `None` if the scene does not fail.
    pub fn run(&self, scene: Scene, progress: &mut dyn FnMut(&str)) -> Result<Option<Shrunk>> {
        let stop_if_asked = |run: &mut Run| {
            if interrupt::is_raised() {
                run.interrupt();
            }
        };
        let (first, draft) = scene.with_threads(self.threads).run_into(stop_if_asked, |run| run.draft())?;
        if first.outcome == Outcome::Interrupted {
            return Err(Error::input("the run was interrupted"));
        }
        let Some((best, verdict)) = failure_of(&first, draft?) else { return Ok(None) };
        let seconds = first.timing.sensor_s;
        progress(&format!("it misses `{}`, in {seconds:.1} s", verdict.wanted));
        let mut search = Search {
            options: self,
            progress,
            runs: 1,
            first,
            keep: Keep::Everything,
            is_lasting: verdict.failed_by_s.is_some(),
            failed_by_s: verdict.failed_by_s.unwrap_or(seconds),
            verdict,
            best,
            seconds,
        };
        search.shrink();
        let Search { verdict, seconds, first, runs, best, .. } = search;
        Ok(Some(Shrunk { wanted: verdict.wanted, seconds, original: first, runs, draft: best }))
    }
}

/// The first expectation that a run missed, and its scene with no other. A bad outcome misses a good one.
fn failure_of(report: &Report, draft: Draft) -> Option<(Draft, Verdict)> {
    if let Some(index) = report.expectations.iter().position(|verdict| !verdict.passed) {
        return Some((draft.expecting_only(index), report.expectations[index].clone()));
    }
    let only_ran_out_of_time = report.expectations.is_empty() && report.outcome == Outcome::OutOfTime;
    if report.passed() && !only_ran_out_of_time {
        return None;
    }
    let good = if report.methods.contains_key("homing") { Outcome::Home } else { Outcome::Finished };
    Some((draft.expecting(&format!("Outcome({good:?})")), Verdict::new(format!("outcome {good}"), "", false)))
}

struct Search<'a> {
    options: &'a Shrink,
    progress: &'a mut dyn FnMut(&str),
    runs: usize,
    /// The first run, and the verdict that it failed.
    first: Report,
    verdict: Verdict,
    /// Whether that failure would outlast a cut.
    is_lasting: bool,
    keep: Keep,
    /// The smallest scene so far, how long it runs, and by when it has failed.
    best: Draft,
    seconds: f64,
    failed_by_s: f64,
}

impl Search<'_> {
    fn run(&mut self, draft: &Draft, changes: &Changes) -> Option<Report> {
        if self.runs >= self.options.max_runs || interrupt::is_raised() {
            return None;
        }
        self.runs += 1;
        let scene = || Ok(changes.apply(draft.scene()?, self.options.extension));
        run_guarded(scene, self.options.threads, |_| {}).ok().filter(|it| it.outcome != Outcome::Interrupted)
    }

    /// What must stay of the scene. Without its goal any robot misses it, and that shows no fault.
    fn what_to_keep(&mut self) -> Keep {
        // A scene that a change cures does not fail for a trivial reason.
        if self.options.cure.is_some() {
            return Keep::Nothing;
        }
        if self.verdict.progress == Some(0.0) {
            return Keep::Everything;
        }
        if !self.is_lasting || self.verdict.progress.is_some() {
            return Keep::Task;
        }
        // If an idle robot passes, no order can be removed to make it fail.
        let Some(idle) = self.best.without_orders() else { return Keep::Nothing };
        let idle = self.run(&idle.ending_by(self.failed_by_s + 0.1), &Changes::default());
        if idle.is_some_and(|report| report.passed()) { Keep::Nothing } else { Keep::Task }
    }

    /// Whether a run fails as the first did.
    fn is_alike(&self, report: &Report, verdict: &Verdict) -> bool {
        // Times and distances may differ.
        let words = |it: &Report| it.reason.split(';').next().unwrap_or_default().replace(char::is_numeric, "");
        let ends_alike = report.outcome == self.first.outcome && words(report) == words(&self.first);
        let is_as_near = match (self.verdict.progress, verdict.progress) {
            (Some(first), Some(now)) => self.options.cure.is_some() || now >= MIN_PROGRESS * first,
            (first, now) => first.is_none() && now.is_none(),
        };
        if self.is_lasting {
            verdict.failed_by_s.is_some() && is_as_near && (ends_alike || !report.outcome.is_failure())
        } else {
            !verdict.passed && is_as_near && ends_alike
        }
    }

    /// Takes a scene for the best if it fails as the first did, and is no longer than the best.
    fn accepts(&mut self, what: &str, draft: Draft) -> bool {
        let limited = if self.first.outcome == Outcome::OutOfTime && !self.is_lasting {
            draft.clone()
        } else {
            draft.ending_by(self.seconds + 0.1)
        };
        let Some(report) = self.run(&limited, &Changes::default()) else { return false };
        let Some(verdict) = report.expectations.first() else { return false };
        if !self.is_alike(&report, verdict) {
            return false;
        }
        let seconds = report.timing.sensor_s;
        let kept =
            if report.outcome == Outcome::OutOfTime && self.is_lasting { draft.ending_by(seconds) } else { draft };
        if let Some(cure) = &self.options.cure
            && !self.run(&kept, cure).is_some_and(|report| report.passed())
        {
            return false;
        }
        (self.progress)(&format!("{what}: it still fails, in {seconds:.1} s"));
        self.best = kept;
        self.seconds = seconds;
        self.failed_by_s = verdict.failed_by_s.unwrap_or(seconds);
        true
    }

    /// Looks for the earliest end, from below: short runs are cheap.
    fn cut(&mut self) {
        let cut_at = |search: &mut Self, seconds: f64| {
            let seconds = (seconds * 10.0).ceil() / 10.0;
            seconds < search.seconds - 0.15
                && search.accepts(&format!("ending at {seconds} s"), search.best.ending_by(seconds))
        };
        cut_at(self, (self.failed_by_s + 0.05).max(MIN_DURATION_S));
        let mut passes_s = MIN_DURATION_S.max(self.seconds / 64.0) / 2.0;
        while passes_s < 0.85 * self.seconds - 0.2 {
            let seconds = (2.0 * passes_s).min((passes_s + self.seconds) / 2.0);
            if seconds < MIN_DURATION_S || !cut_at(self, seconds) {
                passes_s = seconds;
            }
        }
    }

    /// Goes on until a whole round has found nothing smaller.
    fn shrink(&mut self) {
        self.keep = self.what_to_keep();
        if self.keep == Keep::Everything {
            (self.progress)(
                "nothing of it happens, so a scene without its task would fail too; only --passes-with can tell them apart",
            );
        }
        loop {
            if self.is_lasting {
                self.cut();
            }
            let mut next = 0;
            let mut has_shrunk = false;
            while let Some((what, draft)) = self.best.simpler(self.keep).into_iter().nth(next) {
                if self.accepts(&what, draft) {
                    has_shrunk = true;
                } else {
                    next += 1;
                }
            }
            if !has_shrunk {
                return;
            }
        }
    }
}
