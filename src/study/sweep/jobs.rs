//! The runs that a sweep asks for.

use super::{Sweep, Variation};
use crate::study::Changes;
use crate::study::command::{command_line, run_arguments};
use crate::{Error, Result, Scene};
use fossor_core::disk::{self, Checksum};
use std::path::PathBuf;

const MAX_RUNS: u64 = 1_000_000;

/// One run.
pub(crate) struct Job {
    pub variant: usize,
    pub values: Vec<String>,
    pub seed: u64,
    /// Those of `fossor`, without the output folder.
    pub arguments: Vec<String>,
    /// Its output folder within the sweep's, and as a whole.
    pub name: String,
    pub folder: PathBuf,
    /// Changes with the program and the arguments.
    pub key: u32,
}

impl Job {
    pub fn command(&self) -> String {
        command_line(&self.arguments)
    }
}

impl Sweep {
    /// The scene's name, and what is changed in it.
    fn variant(&self, values: &[String]) -> Result<(String, Changes)> {
        let mut scene = self.scene.as_ref().map(|path| path.display().to_string());
        let mut changes = self.changes.clone();
        for (Variation { path, .. }, value) in self.vary.iter().zip(values) {
            if path == "scene" {
                scene = Some(value.clone());
            } else {
                changes.vary(path, value);
            }
        }
        Ok((scene.ok_or_else(|| Error::input("name a scene, or several with --vary scene=A,B"))?, changes))
    }

    /// The scene of a job, without its seed.
    pub(super) fn scene_of(&self, job: &Job) -> Result<Scene> {
        let (name, changes) = self.variant(&job.values)?;
        Ok(changes.apply(Scene::load(name)?, self.extension))
    }

    /// Tells the guards of what the runs are going to read. One variant's output may be another's input.
    pub(super) fn note_inputs(&self, jobs: &[Job]) -> Result<()> {
        let has_earlier_output = disk::resolve(&self.out).exists();
        for variant in jobs.chunk_by(|a, b| a.variant == b.variant) {
            let scene = self.scene_of(&variant[0])?;
            if has_earlier_output {
                scene.note_inputs();
            }
        }
        Ok(())
    }

    /// Every combination of the varied values.
    fn combinations(&self) -> Result<Vec<Vec<String>>> {
        let seeds = self.seeds.end.saturating_sub(self.seeds.start);
        let count = self.vary.iter().fold(seeds, |count, varied| count.saturating_mul(varied.values.len() as u64));
        if !(1..=MAX_RUNS).contains(&count) {
            return Err(Error::input(format!("that makes {count} runs, and a sweep has from 1 to {MAX_RUNS}")));
        }
        let mut combinations = vec![Vec::new()];
        for (index, Variation { path, values }) in self.vary.iter().enumerate() {
            if self.vary[..index].iter().any(|other| other.path == *path) {
                return Err(Error::input(format!("`{path}` is varied twice")));
            }
            let mut longer = Vec::new();
            for first in &combinations {
                longer.extend(values.iter().map(|value| [&first[..], std::slice::from_ref(value)].concat()));
            }
            combinations = longer;
        }
        Ok(combinations)
    }

    /// One variant after the other, each by seed.
    pub(super) fn jobs(&self) -> Result<Vec<Job>> {
        let combinations = self.combinations()?;
        let program = std::env::current_exe().and_then(|path| Checksum::of_file(&path));
        let program = program.map_err(|cause| Error::input(format!("cannot read the running program: {cause}")))?;
        let mut jobs = Vec::new();
        for (variant, values) in combinations.into_iter().enumerate() {
            let (scene, changes) = self.variant(&values)?;
            let changes = changes.arguments();
            let key = crc32fast::hash(&serde_json::to_vec(&(program, &scene, &changes)).map_err(Error::input)?);
            let parent = if self.vary.is_empty() { String::new() } else { format!("variant-{}/", variant + 1) };
            for seed in self.seeds.clone() {
                let name = format!("{parent}seed-{seed}");
                let arguments = run_arguments(&scene, seed, &changes);
                jobs.push(Job {
                    variant,
                    values: values.clone(),
                    seed,
                    arguments,
                    folder: self.out.join(&name),
                    name,
                    key,
                });
            }
        }
        Ok(jobs)
    }
}
