//! One scene on many seeds and settings.

pub(crate) mod done;
mod jobs;
mod ledger;
mod results;
mod variation;

pub(crate) use jobs::Job;
pub(crate) use ledger::{Ledger, Ran};
pub use variation::Variation;

use super::batch::run_guarded;
use super::{Changes, Row, Study};
use crate::{Extension, Result};
use fossor_core::disk::Guard;
use fossor_core::pipeline::Outcome;
use std::ops::Range;
use std::path::PathBuf;

/// One of several equal parts of a sweep. Parts may be counted from 0 or from 1: the last is the 0th.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// Which part it is.
    pub index: usize,
    /// How many there are.
    pub count: std::num::NonZeroUsize,
}

/// A scene on a range of seeds, in every combination of some settings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Sweep {
    /// A built-in scene, or a scene file. It may be missing if `scene` is varied.
    pub scene: Option<PathBuf>,
    /// The seeds.
    pub seeds: Range<u64>,
    /// The folder for the results, and for an output folder for each run.
    pub out: PathBuf,
    /// What is varied.
    pub vary: Vec<Variation>,
    /// What is changed in every run.
    pub changes: Changes,
    /// The part to run. Without it, all.
    pub shard: Option<Shard>,
    /// How many threads to use.
    pub threads: usize,
    /// Adds plugins to each run.
    pub extension: Extension,
}

impl Sweep {
    /// A sweep that varies only the seed, on every core.
    pub fn new(scene: impl Into<PathBuf>, seeds: Range<u64>, out: impl Into<PathBuf>) -> Self {
        Self {
            scene: Some(scene.into()),
            seeds,
            out: out.into(),
            vary: Vec::new(),
            changes: Changes::default(),
            shard: None,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            extension: |_| {},
        }
    }

    /// Does every run on threads of this process, and writes the table and the page. A run that panics is a row
    /// with an error. Only `fossor sweep` resumes, since only a process for each run can tell what that run read.
    pub fn run(&self) -> Result<Study> {
        let guard = Guard::new();
        let mut ledger = Ledger::open(self, &guard)?;
        ledger.run_due(|job, threads| self.run_here(job, threads), |_| {})?;
        ledger.publish()
    }

    fn run_here(&self, job: &Job, threads: usize) -> Result<Option<Ran>> {
        let scene = || Ok(self.scene_of(job)?.with_seed(job.seed).with_output(&job.folder));
        let mut has_begun = false;
        let row = match run_guarded(scene, threads, |_| has_begun = true) {
            Ok(report) if report.outcome == Outcome::Interrupted => return Ok(None),
            Ok(_) => Row::read(&job.folder.join("report.json"))?,
            Err(error) => Row::without_report(job.seed, error.to_string()),
        };
        Ok(Some(Ran { stderr: row.reason.clone().into(), row, has_begun, inputs: None }))
    }
}
