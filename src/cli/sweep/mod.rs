//! `fossor sweep`. Each run is a process of its own, so that nothing it does can end the others.

mod jobs;
mod results;
mod slurm;
mod worker;

use super::options::{Changes, Threads, seeds};
use super::progress::is_interrupted;
use super::{Status, batch, note};
use anyhow::{Context, ensure};
use clap::Args;
use fossor_evaluation::study::Row;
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
    /// The folder for the results, and for an output folder for each run. What is done there already is kept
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
    /// Runs the jobs here. A variant of which the first runs are all refused is bad input, and ends the sweep.
    fn work(&self, due: &[&Job], variants: usize) -> anyhow::Result<()> {
        let binary = std::env::current_exe().context("cannot find the running program")?;
        let enough = (self.seeds.end - self.seeds.start).min(2) as usize;
        let (mut refusals, mut failure) = (vec![Some(Vec::new()); variants], None);
        let run = |index: usize, threads| worker::run(&binary, due[index], threads);
        batch::in_parallel(due.len(), self.threads.count(), run, |index, result| {
            let (job, refused) = (due[index], &mut refusals[due[index].variant]);
            match result {
                Ok(Some(worker::Ran { row, has_begun })) => {
                    note(format_args!("{}: {}", row.folder, row.outcome));
                    *refused = refused.take().filter(|_| !has_begun).map(|earlier| [earlier, vec![job]].concat());
                    if let Some(jobs) = refused.as_ref().filter(|jobs| jobs.len() >= enough) {
                        jobs.iter().for_each(|job| _ = worker::forget(job));
                        failure = Some(anyhow::anyhow!("{}", row.reason));
                    }
                }
                Ok(None) => {}
                Err(error) => failure = Some(anyhow::anyhow!("{error:#}")),
            }
            failure.is_none()
        });
        failure.map_or(Ok(()), Err)
    }

    pub fn execute(self) -> anyhow::Result<Status> {
        let jobs = self.jobs()?;
        let is_own = |index: usize| self.shard.is_none_or(|[part, parts]| (index + 1) % parts == part % parts);
        let own: Vec<&Job> = jobs.iter().enumerate().filter(|(index, _)| is_own(*index)).map(|(_, job)| job).collect();
        own.iter().filter(|_| self.fresh).try_for_each(|job| worker::forget(job))?;
        let mut due: Vec<&Job> = own.iter().copied().filter(|job| worker::recall(job).is_none()).collect();
        if due.len() < own.len() {
            note(format_args!(
                "{} of {} runs are done already; --fresh repeats them",
                own.len() - due.len(),
                own.len()
            ));
        }
        // Seed by seed, so that a bad variant shows at once, and a part of the sweep is a fair one.
        due.sort_by_key(|job| job.seed);
        match self.cluster.slurm {
            true if !due.is_empty() => self.submit(due.len())?,
            _ => self.work(&due, jobs.last().map_or(0, |job| job.variant + 1))?,
        }

        let rows: Vec<Option<Row>> = jobs.iter().map(worker::recall).collect();
        let missing = rows.iter().enumerate().filter(|(index, row)| is_own(*index) && row.is_none()).count();
        let passed =
            rows.iter().enumerate().all(|(index, row)| !is_own(index) || row.as_ref().is_some_and(Row::passed));
        let name = self.scene.as_ref().map_or("sweep".into(), |scene| scene.display().to_string());
        results::publish(
            &self.out,
            name,
            self.vary.iter().map(|it| it.path.clone()).collect(),
            rows.into_iter().flatten().collect(),
        )?;
        let logs = if self.cluster.slurm {
            format!("; see {}", self.out.join(slurm::FOLDER).display())
        } else {
            String::new()
        };
        ensure!(
            missing == 0 || is_interrupted(),
            "{missing} runs are missing, and the same command resumes them{logs}"
        );
        Ok(Status::of(passed))
    }
}
