//! `fossor sweep`. Each run is a process of its own, so that nothing it does can end the others.

mod done;
mod jobs;
mod results;
mod slurm;
mod worker;

use super::options::{Changes, Threads, seeds};
use super::{Extension, Status, batch, note, signals};
use crate::run::ALWAYS_WRITTEN;
use anyhow::{Context, ensure};
use clap::Args;
use done::{Contents, Note};
use fossor_core::disk::{self, Guard, Planned, Writer};
use fossor_core::pipeline::interrupt;
use fossor_evaluation::study::{Row, Study};
use jobs::{Job, Variation};
use std::ops::Range;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Sweep {
    /// A built-in scene, or a scene file
    scene: Option<PathBuf>,
    /// The seeds from A up to, but without, B
    #[arg(long, value_name = "A..B", value_parser = seeds)]
    seeds: Range<u64>,
    /// The folder for the results, and for an output folder for each run. Runs that are done there are kept, if their inputs are unchanged
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run each value of a setting, a stage, `pipeline` or `scene`; of several, every combination
    #[arg(long, value_name = "PATH=A,B,C", value_parser = Variation::parse)]
    vary: Vec<Variation>,
    /// Do only the Ith of N parts
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with = "slurm")]
    shard: Option<[usize; 2]>,
    /// Repeat the runs that are done already
    #[arg(long)]
    fresh: bool,
    /// Keep finished runs of outside programs too, although Fossor cannot know whether those have changed
    #[arg(long, conflicts_with = "fresh")]
    reuse_external: bool,
    #[command(flatten)]
    cluster: slurm::Cluster,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

/// Parts may be counted from 0 or from 1: the Nth is the 0th.
fn shard(text: &str) -> Result<[usize; 2], &'static str> {
    let numbers = text.split_once('/').and_then(|(part, parts)| Some([part.parse().ok()?, parts.parse().ok()?]));
    numbers.filter(|&[part, parts]| parts > 0 && part <= parts).ok_or("write it as I/N, with I from 1 to N")
}

impl Sweep {
    /// Whether this command is to do the job of this index.
    fn is_own(&self, index: usize) -> bool {
        self.shard.is_none_or(|[part, parts]| (index + 1) % parts == part % parts)
    }

    /// The row of each job that need not be run again.
    fn reusable(&self, jobs: &[Job], contents: &Contents) -> Vec<Option<Row>> {
        let mut rows = vec![None; jobs.len()];
        let (mut reused, mut external) = (0, 0);
        for (index, job) in jobs.iter().enumerate() {
            let is_own = self.is_own(index);
            let Some(note) = Note::read(job).filter(|it| !(self.fresh && is_own) && it.is_current(contents)) else {
                continue;
            };
            if note.has_program && !self.reuse_external {
                external += usize::from(is_own);
            } else {
                reused += usize::from(is_own);
                rows[index] = Some(note.row);
            }
        }
        let own = (0..jobs.len()).filter(|&index| self.is_own(index)).count();
        if reused > 0 {
            note(format_args!("{reused} of {own} runs are done already; --fresh repeats them"));
        }
        if external > 0 {
            note(format_args!(
                "{external} finished runs are repeated, since their program may have changed; --reuse-external keeps them"
            ));
        }
        rows
    }

    /// Runs the jobs here. A variant of which the first runs are all refused is bad input, and ends the sweep.
    fn work(&self, due: &[&Job], contents: &Contents, guard: &Guard) -> anyhow::Result<Vec<Option<Row>>> {
        let binary = std::env::current_exe().context("cannot find the running program")?;
        let enough = (self.seeds.end - self.seeds.start).min(2) as usize;
        let variants = due.iter().map(|job| job.variant + 1).max().unwrap_or(0);
        // For each variant, the jobs that were refused, until one begins.
        let mut refusals = vec![Some(Vec::new()); variants];
        let mut rows = vec![None; due.len()];
        let mut failure = None;
        let run = |index: usize, threads| worker::run(&binary, due[index], threads, contents, guard);
        batch::in_parallel(due.len(), self.threads.count(), run, |index, result| {
            let job = due[index];
            match result {
                Ok(Some(worker::Ran { row, has_begun })) => {
                    note(format_args!("{}: {}", row.folder, row.outcome));
                    rows[index] = Some(row.clone());
                    if *has_begun {
                        refusals[job.variant] = None;
                    } else if let Some(refused) = &mut refusals[job.variant] {
                        refused.push(job);
                        if refused.len() >= enough {
                            refused.iter().for_each(|job| _ = done::forget(job, guard));
                            failure = Some(anyhow::anyhow!("{}", row.reason));
                        }
                    }
                }
                Ok(None) => {}
                Err(error) => failure = Some(anyhow::anyhow!("{error:#}")),
            }
            failure.is_none()
        });
        failure.map_or(Ok(rows), Err)
    }

    /// Has the cluster run the jobs.
    fn delegate(&self, due: &[&Job], guard: &Guard) -> anyhow::Result<Vec<Option<Row>>> {
        self.run_array(due, guard)?;
        Ok(due.iter().map(|job| Note::read(job).map(|note| note.row)).collect())
    }

    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let jobs = self.jobs()?;
        self.note_inputs(&jobs, extension)?;
        guard.check_folder(&self.out, Writer::Sweep, &results::planned())?;
        signals::catch();
        if !self.cluster.task {
            self.await_earlier_array()?;
        }

        let contents = Contents::default();
        let mut rows = self.reusable(&jobs, &contents);
        let mut due: Vec<usize> =
            (0..jobs.len()).filter(|&index| self.is_own(index) && rows[index].is_none()).collect();
        // Seed by seed, so that a bad variant shows at once, and a part of the sweep is a fair one.
        due.sort_by_key(|&index| jobs[index].seed);
        let due_jobs: Vec<&Job> = due.iter().map(|&index| &jobs[index]).collect();
        for job in due_jobs.iter().filter(|job| disk::resolve(&job.folder).exists()) {
            guard.check_folder(&job.folder, Writer::Run, &Planned::of(&ALWAYS_WRITTEN))?;
            guard.check_folder(&job.folder, Writer::Sweep, &Planned::of(&done::FILES))?;
        }
        let new_rows =
            if self.cluster.slurm { self.delegate(&due_jobs, guard)? } else { self.work(&due_jobs, &contents, guard)? };
        let missing = new_rows.iter().filter(|row| row.is_none()).count();
        for (&index, row) in due.iter().zip(new_rows) {
            rows[index] = row;
        }

        // A shard's table has the finished runs of the others too, and its status is that of its table.
        let passed = rows.iter().flatten().all(Row::passed);
        if !self.cluster.task {
            let name = self.scene.as_ref().map_or("sweep".into(), |scene| scene.display().to_string());
            let varied = self.vary.iter().map(|it| it.path.clone()).collect();
            let mut study = Study::new(name, varied, rows.into_iter().flatten().collect());
            study.missing = missing;
            results::publish(&self.out, &study, guard)?;
        }
        let mut cause = format!("{missing} runs are missing, and the same command resumes them");
        if self.cluster.slurm && !interrupt::is_raised() {
            cause += &format!("; see {}", self.out.join(slurm::FOLDER).display());
        }
        ensure!(missing == 0, cause);
        Ok(Status::of_many(passed))
    }
}
