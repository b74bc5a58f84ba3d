//! `fossor sweep`. Each run is a process of its own, so that nothing it does can end the others.

mod slurm;
mod summary;
mod worker;

use super::options::{Changes, Threads, seeds};
use super::{Extension, Status, note, progress, signals};
use crate::study::sweep::Ledger;
use crate::study::{self, Row, Shard, Variation};
use anyhow::{Context, ensure};
use clap::Args;
use fossor_core::disk::Guard;
use fossor_core::pipeline::interrupt;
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
    shard: Option<Shard>,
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

fn shard(text: &str) -> Result<Shard, &'static str> {
    if let Some((index, count)) = text.split_once('/')
        && let Ok(index) = index.parse()
        && let Ok(count) = count.parse::<std::num::NonZeroUsize>()
        && index <= count.get()
    {
        return Ok(Shard { index, count });
    }
    Err("write it as I/N, with I from 1 to N")
}

impl Sweep {
    fn reuse(&self, ledger: &mut Ledger) {
        let reuse = ledger.reuse(self.fresh, self.reuse_external);
        if reuse.kept > 0 {
            note(format_args!("{} of {} runs are done already; --fresh repeats them", reuse.kept, ledger.own_count()));
        }
        if reuse.external > 0 {
            note(format_args!(
                "{} finished runs are repeated, since their program may have changed; --reuse-external keeps them",
                reuse.external
            ));
        }
    }

    fn run_in_processes(ledger: &mut Ledger) -> anyhow::Result<()> {
        let binary = std::env::current_exe().context("cannot find the running program")?;
        let bar = progress::bar(ledger.missing() as u64);
        let on_row = |row: &Row| {
            bar.suspend(|| note(format_args!("{}: {}", row.folder, row.outcome)));
            bar.inc(1);
        };
        let result = ledger.run_due(|job, threads| worker::run(&binary, job, threads), on_row);
        bar.finish_and_clear();
        Ok(result?)
    }

    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let sweep = study::Sweep {
            scene: self.scene.clone(),
            seeds: self.seeds.clone(),
            out: self.out.clone(),
            vary: self.vary.clone(),
            changes: self.changes.clone(),
            shard: self.shard,
            threads: self.threads.count(),
            extension,
        };
        let mut ledger = Ledger::open(&sweep, guard)?;
        signals::catch();
        if !self.cluster.task {
            self.await_earlier_array()?;
        }
        self.reuse(&mut ledger);
        if self.cluster.slurm {
            self.run_array(&ledger.due()?, guard)?;
            ledger.collect();
        } else {
            Self::run_in_processes(&mut ledger)?;
        }

        let study = if self.cluster.task { ledger.study() } else { ledger.publish()? };
        if !self.cluster.task {
            summary::print(&study, &self.out)?;
        }
        let mut cause = format!("{} runs are missing, and the same command resumes them", study.missing);
        if self.cluster.slurm && !interrupt::is_raised() {
            cause += &format!("; see {}", self.out.join(slurm::FOLDER).display());
        }
        ensure!(study.missing == 0, cause);
        Ok(Status::of_many(study.rows.iter().all(Row::passed)))
    }
}
