//! Which runs of a sweep are done, and which are due.

use super::done::{self, Contents, Note};
use super::{Job, Sweep, results};
use crate::run::ALWAYS_WRITTEN;
use crate::study::batch::in_parallel;
use crate::study::{Row, Study};
use crate::{Error, Result};
use fossor_core::disk::{self, Guard, Planned, ReadFiles, Writer};

/// A variant of which so many first runs are all refused is bad input, and ends the sweep.
const MAX_REFUSALS: u64 = 2;

/// A run that was not interrupted.
pub(crate) struct Ran {
    pub row: Row,
    /// False if its input was refused.
    pub has_begun: bool,
    /// What it read, if that is known. Without it, the run is never reused.
    pub inputs: Option<ReadFiles>,
    /// What it said.
    pub stderr: Vec<u8>,
}

/// How many of a shard's finished runs are kept, and how many are repeated because an outside program took part.
#[derive(Default)]
pub(crate) struct Reuse {
    pub kept: usize,
    pub external: usize,
}

pub(crate) struct Ledger<'a> {
    sweep: &'a Sweep,
    guard: &'a Guard,
    jobs: Vec<Job>,
    /// One for each job.
    rows: Vec<Option<Row>>,
    contents: Contents,
}

impl<'a> Ledger<'a> {
    /// Lists the jobs, of which none is done, and checks the sweep's folder.
    pub fn open(sweep: &'a Sweep, guard: &'a Guard) -> Result<Self> {
        let jobs = sweep.jobs()?;
        sweep.note_inputs(&jobs)?;
        guard.check_folder(&sweep.out, Writer::Sweep, &results::planned())?;
        Ok(Self { sweep, guard, rows: vec![None; jobs.len()], jobs, contents: Contents::default() })
    }

    fn is_in_shard(&self, index: usize) -> bool {
        self.sweep.shard.is_none_or(|shard| (index + 1) % shard.count == shard.index % shard.count)
    }

    /// How many jobs this shard has.
    pub fn own_count(&self) -> usize {
        (0..self.jobs.len()).filter(|&index| self.is_in_shard(index)).count()
    }

    /// Takes the finished runs whose inputs are unchanged. If `is_fresh`, only those of other shards.
    pub fn reuse(&mut self, is_fresh: bool, reuses_external: bool) -> Reuse {
        let mut reuse = Reuse::default();
        for (index, job) in self.jobs.iter().enumerate() {
            let is_own = self.is_in_shard(index);
            let Some(note) = Note::read(job) else { continue };
            if (is_fresh && is_own) || !note.is_current(&self.contents) {
                continue;
            }
            if note.has_program && !reuses_external {
                reuse.external += usize::from(is_own);
            } else {
                reuse.kept += usize::from(is_own);
                self.rows[index] = Some(note.row);
            }
        }
        reuse
    }

    /// Seed by seed, so that a bad variant shows at once, and a part of the sweep is a fair one.
    fn due_indices(&self) -> Vec<usize> {
        let mut due: Vec<usize> =
            (0..self.jobs.len()).filter(|&index| self.is_in_shard(index) && self.rows[index].is_none()).collect();
        due.sort_by_key(|&index| self.jobs[index].seed);
        due
    }

    /// How many of this shard's jobs are not done.
    pub fn missing(&self) -> usize {
        self.due_indices().len()
    }

    /// Those jobs, once their folders have been checked.
    pub fn due(&self) -> Result<Vec<&Job>> {
        let due: Vec<&Job> = self.due_indices().into_iter().map(|index| &self.jobs[index]).collect();
        for job in due.iter().filter(|job| disk::resolve(&job.folder).exists()) {
            self.guard.check_folder(&job.folder, Writer::Run, &Planned::of(&ALWAYS_WRITTEN))?;
            self.guard.check_folder(&job.folder, Writer::Sweep, &Planned::of(&done::FILES))?;
        }
        Ok(due)
    }

    /// Does the due jobs side by side. `run` is told how many threads it may use, and gives `None` if interrupted.
    pub fn run_due(
        &mut self,
        run: impl Fn(&Job, usize) -> Result<Option<Ran>> + Sync,
        mut on_row: impl FnMut(&Row),
    ) -> Result<()> {
        let due = self.due()?;
        let max_refusals = (self.sweep.seeds.end - self.sweep.seeds.start).min(MAX_REFUSALS) as usize;
        let variants = due.iter().map(|job| job.variant + 1).max().unwrap_or(0);
        // For each variant, the jobs that were refused, until one begins.
        let mut refusals = vec![Some(Vec::new()); variants];
        let mut refusal = None;
        let work = |index: usize, threads| self.run_one(due[index], threads, &run);
        let results = in_parallel(due.len(), self.sweep.threads, work, |index, result| {
            let job = due[index];
            let Ok(Some((row, has_begun))) = result else { return result.is_ok() };
            on_row(row);
            if *has_begun {
                refusals[job.variant] = None;
            } else if let Some(refused) = &mut refusals[job.variant] {
                refused.push(job);
                if refused.len() >= max_refusals {
                    for job in refused {
                        _ = done::forget(job, self.guard);
                    }
                    refusal = Some(Error::input(&row.reason));
                }
            }
            refusal.is_none()
        });
        let indices = self.due_indices();
        for (index, result) in results {
            self.rows[indices[index]] = result?.map(|(row, _)| row);
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Returns the row, and whether the run began.
    fn run_one(
        &self,
        job: &Job,
        threads: usize,
        run: &impl Fn(&Job, usize) -> Result<Option<Ran>>,
    ) -> Result<Option<(Row, bool)>> {
        done::forget(job, self.guard)?;
        disk::remove_drafts(&job.folder);
        let Some(Ran { row, has_begun, mut inputs, stderr }) = run(job, threads)? else { return Ok(None) };
        // A full disk or a time-out may not happen again, so an error is never reused.
        if row.outcome == Row::ERROR {
            inputs = None;
        }
        let note = Note::new(job, row, inputs.as_ref(), &self.contents);
        note.write(job, &stderr, self.guard)?;
        Ok(Some((note.row, has_begun)))
    }

    /// Takes the due jobs that other processes have done meanwhile.
    pub fn collect(&mut self) {
        for index in self.due_indices() {
            self.rows[index] = Note::read(&self.jobs[index]).map(|note| note.row);
        }
    }

    /// A shard's table has the finished runs of the others too.
    pub fn study(&self) -> Study {
        let name = self.sweep.scene.as_ref().map_or("sweep".into(), |scene| scene.display().to_string());
        let varied = self.sweep.vary.iter().map(|varied| varied.path.clone()).collect();
        let mut study = Study::new(name, varied, self.rows.iter().flatten().cloned().collect());
        study.missing = self.missing();
        study
    }

    /// Writes the table and the page.
    pub fn publish(&self) -> Result<Study> {
        let study = self.study();
        results::publish(&self.sweep.out, &study, self.guard)?;
        Ok(study)
    }
}
