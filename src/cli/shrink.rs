//! `fossor shrink`: tries smaller scenes, and keeps each that still fails in the same way.

use super::batch::run_guarded;
use super::options::{Changes, Threads, assignment, quoted};
use super::progress::{catch_interrupts, is_interrupted};
use super::{Extension, Status, note, say};
use crate::scene::Draft;
use crate::{Report, Scene};
use anyhow::{Context, bail, ensure};
use clap::Args;
use fossor_core::pipeline::Outcome;
use std::path::{Path, PathBuf};

/// A run is not cut shorter.
const SHORTEST_S: f64 = 1.0;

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
    /// How the first run ended, and whether its failure would outlast a cut.
    outcome: Outcome,
    is_lasting: bool,
    /// The smallest scene so far, how long it runs, and by when it has failed.
    best: Draft,
    seconds: f64,
    failed_by_s: f64,
}

impl Search<'_> {
    fn run(&mut self, draft: &Draft, changes: &Changes) -> Option<Report> {
        if self.runs >= self.options.max_runs || is_interrupted() {
            return None;
        }
        self.runs += 1;
        let report =
            run_guarded(|| Ok(changes.apply(draft.scene()?, self.extension)), self.options.threads.count()).ok();
        report.filter(|report| report.outcome != Outcome::Interrupted)
    }

    /// Takes a scene for the best if it fails as the first did, and is no longer than the best.
    fn accepts(&mut self, what: &str, draft: Draft) -> bool {
        let limited = if self.outcome == Outcome::OutOfTime && !self.is_lasting {
            draft.clone()
        } else {
            draft.ending_by(self.seconds + 0.1)
        };
        let Some((report, verdict)) =
            self.run(&limited, &Changes::default()).and_then(|it| Some((it.clone(), it.expectations.first()?.clone())))
        else {
            return false;
        };
        let is_alike = if self.is_lasting { verdict.failed_by_s.is_some() } else { report.outcome == self.outcome };
        if verdict.passed || !is_alike {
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
        loop {
            if self.is_lasting {
                self.cut();
            }
            let (mut next, mut has_shrunk) = (0, false);
            while let Some((what, draft)) = self.best.simpler().into_iter().nth(next) {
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
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let scene =
            self.changes.apply(self.seed.into_iter().fold(Scene::load(&self.scene)?, Scene::with_seed), extension);
        let usual = || super::options::folder_for(Path::new(""), &format!("{}-shrunk.ron", scene.name()));
        let file = self.out.clone().unwrap_or_else(usual);
        ensure!(self.out.is_some() || !file.exists(), "{} exists already; choose a name with --out", file.display());
        let is_the_scene = file.canonicalize().is_ok_and(|out| self.scene.canonicalize().is_ok_and(|it| it == out));
        ensure!(!is_the_scene, "{}: the small scene would replace the large one; choose another --out", file.display());
        catch_interrupts();
        let stop_if_asked = |run: &mut crate::Run| _ = is_interrupted().then(|| run.interrupt());
        let (report, draft) = scene.with_threads(self.threads.count()).run_into(stop_if_asked, |run| run.draft())?;
        let (draft, failed) = (draft?, report.expectations.iter().position(|verdict| !verdict.passed));
        let (best, wanted) = match (failed, report.outcome) {
            (_, Outcome::Interrupted) => bail!("the run was interrupted"),
            (Some(index), _) => (draft.expecting_only(index), report.expectations[index].wanted.clone()),
            (_, outcome)
                if report.expectations.is_empty() && ![Outcome::Home, Outcome::Finished].contains(&outcome) =>
            {
                let good = if report.methods.contains_key("homing") { Outcome::Home } else { Outcome::Finished };
                (draft.expecting(&format!("Outcome({good:?})")), format!("outcome {good}"))
            }
            _ => {
                bail!("{} does not fail with seed {}; --expect adds an expectation", self.scene.display(), report.seed)
            }
        };
        let (seconds, failed_by_s) =
            (report.timing.sensor_s, failed.and_then(|index| report.expectations[index].failed_by_s));
        note(format_args!("it misses `{wanted}`, in {seconds:.1} s"));
        let mut search = Search {
            options: &self,
            extension,
            runs: 1,
            outcome: report.outcome,
            is_lasting: failed_by_s.is_some(),
            best,
            seconds,
            failed_by_s: failed_by_s.unwrap_or(seconds),
        };
        search.shrink();
        let text = search.best.text_for(&file).context("the small scene cannot be written")?;
        fossor_formats::atomic::write(&file, |out| out.write_all(text.as_bytes()))?;
        say(format_args!(
            "after {} runs, it misses `{wanted}` in {:.1} s instead of {seconds:.1} s",
            search.runs, search.seconds
        ))?;
        let allowance =
            if report.methods.values().any(|it| it == fossor_external::NAME) { " --allow-programs" } else { "" };
        say(format_args!("repeat with: fossor test {}{allowance}", quoted(&file.display().to_string())))?;
        Ok(Status::Done)
    }
}
