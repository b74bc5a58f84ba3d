//! `fossor shrink`: tries smaller scenes, and keeps each that still fails in the same way.

use super::batch::run_guarded;
use super::options::{Changes, Threads, assignment, quoted};
use super::{Extension, Status, note, say, signals};
use crate::scene::{Draft, Keep};
use crate::{Report, Scene};
use anyhow::{Context, bail, ensure};
use clap::Args;
use fossor_core::disk::{self, Guard};
use fossor_core::pipeline::{Outcome, interrupt};
use fossor_evaluation::Verdict;
use fossor_formats::signatures::SCENE;
use std::path::{Path, PathBuf};

/// A run is not cut shorter.
const SHORTEST_S: f64 = 1.0;
/// A smaller scene must come this fraction as near to an expectation as the first did.
const MIN_PROGRESS: f64 = 0.75;

#[derive(Args)]
pub(super) struct Shrink {
    /// A built-in scene, or a scene file
    scene: PathBuf,
    /// The seed with which it fails [default: the scene's, or 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Where to write the small scene [default: NAME-shrunk.ron]
    #[arg(long, value_name = "FILE.ron")]
    out: Option<PathBuf>,
    /// Keep only scenes that pass with this setting or method, so that the fault stays their cause
    #[arg(long, value_name = "PATH=VALUE", value_parser = assignment)]
    passes_with: Vec<(String, String)>,
    /// Stop after so many runs
    #[arg(long, value_name = "N", default_value_t = 80)]
    max_runs: usize,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

struct Search<'a> {
    options: &'a Shrink,
    extension: Extension,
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
        let scene = || Ok(changes.apply(draft.scene()?, self.extension));
        run_guarded(scene, self.options.threads.count(), |_| {}).ok().filter(|it| it.outcome != Outcome::Interrupted)
    }

    /// What must stay of the scene. Without its goal any robot misses it, and that shows no fault.
    fn what_to_keep(&mut self) -> Keep {
        // A scene that a change cures does not fail for a trivial reason.
        if !self.options.passes_with.is_empty() {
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
            (Some(first), Some(now)) => !self.options.passes_with.is_empty() || now >= MIN_PROGRESS * first,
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
        let Some((report, verdict)) =
            self.run(&limited, &Changes::default()).and_then(|it| Some((it.clone(), it.expectations.first()?.clone())))
        else {
            return false;
        };
        if !self.is_alike(&report, &verdict) {
            return false;
        }
        let (seconds, mut cure) = (report.timing.sensor_s, Changes::default());
        let kept =
            if report.outcome == Outcome::OutOfTime && self.is_lasting { draft.ending_by(seconds) } else { draft };
        self.options.passes_with.iter().for_each(|(path, value)| cure.vary(path, value));
        if !self.options.passes_with.is_empty() && !self.run(&kept, &cure).is_some_and(|report| report.passed()) {
            return false;
        }
        note(format_args!("{what}: it still fails, in {seconds:.1} s"));
        (self.best, self.seconds, self.failed_by_s) = (kept, seconds, verdict.failed_by_s.unwrap_or(seconds));
        true
    }

    /// Looks for the earliest end, from below: short runs are cheap.
    fn cut(&mut self) {
        let cut_at = |search: &mut Self, seconds: f64| {
            let seconds = (seconds * 10.0).ceil() / 10.0;
            seconds < search.seconds - 0.15
                && search.accepts(&format!("ending at {seconds} s"), search.best.ending_by(seconds))
        };
        cut_at(self, (self.failed_by_s + 0.05).max(SHORTEST_S));
        let mut passes_s = SHORTEST_S.max(self.seconds / 64.0) / 2.0;
        while passes_s < 0.85 * self.seconds - 0.2 {
            let seconds = (2.0 * passes_s).min((passes_s + self.seconds) / 2.0);
            if seconds < SHORTEST_S || !cut_at(self, seconds) {
                passes_s = seconds;
            }
        }
    }

    /// Goes on until a whole round has found nothing smaller.
    fn shrink(&mut self) {
        self.keep = self.what_to_keep();
        if self.keep == Keep::Everything {
            note(
                "nothing of it happens, so a scene without its task would fail too; only --passes-with can tell them apart",
            );
        }
        loop {
            if self.is_lasting {
                self.cut();
            }
            let (mut next, mut has_shrunk) = (0, false);
            while let Some((what, draft)) = self.best.simpler(self.keep).into_iter().nth(next) {
                let is_accepted = self.accepts(&what, draft);
                (next, has_shrunk) = (next + usize::from(!is_accepted), has_shrunk || is_accepted);
            }
            if !has_shrunk {
                return;
            }
        }
    }
}

impl Shrink {
    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let load = || -> crate::Result<Scene> {
            Ok(self.changes.apply(self.seed.into_iter().fold(Scene::load(&self.scene)?, Scene::with_seed), extension))
        };
        let scene = load()?;
        let usual = || super::options::folder_for(Path::new(""), &format!("{}-shrunk.ron", scene.name()));
        let file = self.out.clone().unwrap_or_else(usual);
        ensure!(self.out.is_some() || !file.exists(), "{} exists already; choose a name with --out", file.display());
        if disk::resolve(&file).exists() {
            load()?.note_inputs();
        }
        let out = guard.file(&file, SCENE)?;
        signals::catch();
        let stop_if_asked = |run: &mut crate::Run| {
            if interrupt::is_raised() {
                run.interrupt();
            }
        };
        let scene = scene.with_threads(self.threads.count()).with_guard(guard);
        let (report, draft) = scene.run_into(stop_if_asked, |run| run.draft())?;
        ensure!(report.outcome != Outcome::Interrupted, "the run was interrupted");
        let (best, verdict) = if let Some(index) = report.expectations.iter().position(|verdict| !verdict.passed) {
            (draft?.expecting_only(index), report.expectations[index].clone())
        } else if !report.passed() || report.expectations.is_empty() && report.outcome == Outcome::OutOfTime {
            let good = if report.methods.contains_key("homing") { Outcome::Home } else { Outcome::Finished };
            (draft?.expecting(&format!("Outcome({good:?})")), Verdict::new(format!("outcome {good}"), "", false))
        } else {
            bail!("{} does not fail with seed {}; --expect adds an expectation", self.scene.display(), report.seed)
        };
        let (seconds, failed_by_s, wanted) = (report.timing.sensor_s, verdict.failed_by_s, verdict.wanted.clone());
        let has_program = report.methods.values().any(|it| it == fossor_external::NAME);
        note(format_args!("it misses `{wanted}`, in {seconds:.1} s"));
        let mut search = Search {
            options: &self,
            extension,
            runs: 1,
            first: report,
            verdict,
            keep: Keep::Everything,
            is_lasting: failed_by_s.is_some(),
            best,
            seconds,
            failed_by_s: failed_by_s.unwrap_or(seconds),
        };
        search.shrink();
        let text = search.best.text_for(&file).context("the small scene cannot be written")?;
        out.write(|out| out.write_all(text.as_bytes()))?;
        say(format_args!(
            "after {} runs, it misses `{wanted}` in {:.1} s instead of {seconds:.1} s",
            search.runs, search.seconds
        ))?;
        let allowance = if has_program { " --allow-programs" } else { "" };
        say(format_args!("repeat with: fossor test {}{allowance}", quoted(&file.display().to_string())))?;
        Ok(Status::of_many(true))
    }
}
