//! The runs that a sweep asks for.

use super::Sweep;
use crate::Scene;
use crate::cli::Extension;
use crate::cli::options::{Changes, assignment, command_line};
use anyhow::{Context, ensure};
use fossor_core::disk::{self, Checksum};
use std::path::PathBuf;

const MOST_RUNS: u64 = 1_000_000;

/// One thing that is varied.
#[derive(Clone)]
pub(super) struct Variation {
    pub path: String,
    pub values: Vec<String>,
}

impl Variation {
    /// Commas within brackets or quotes part nothing.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (path, list) = assignment(text)?;
        let (mut values, mut depth, mut is_quoted, mut is_escaped) = (vec![String::new()], 0, false, false);
        for letter in list.chars() {
            match letter {
                _ if std::mem::take(&mut is_escaped) => {}
                '\\' if is_quoted => is_escaped = true,
                '"' => is_quoted = !is_quoted,
                '(' | '[' | '{' if !is_quoted => depth += 1,
                ')' | ']' | '}' if !is_quoted => depth -= 1,
                ',' if !is_quoted && depth == 0 => {
                    values.push(String::new());
                    continue;
                }
                _ => {}
            }
            values.last_mut().into_iter().for_each(|value| value.push(letter));
        }
        let values: Vec<String> = values.iter().map(|value| value.trim().to_owned()).collect();
        match () {
            _ if path == "seed" => Err("seeds are varied by --seeds"),
            _ if depth != 0 || is_quoted => Err("a bracket or a quote is not closed"),
            _ if values.iter().any(String::is_empty) => Err("a value is empty"),
            _ if values.iter().collect::<std::collections::BTreeSet<_>>().len() < values.len() => {
                Err("a value stands twice")
            }
            _ => Ok(Self { path, values }),
        }
    }
}

/// One run.
pub(super) struct Job {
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
    /// The scene, and what is changed in it.
    fn variant(&self, values: &[String]) -> anyhow::Result<(String, Changes)> {
        let (mut scene, mut changes) = (self.scene.as_ref().map(|it| it.display().to_string()), self.changes.clone());
        for (Variation { path, .. }, value) in self.vary.iter().zip(values) {
            match path.as_str() {
                "scene" => scene = Some(value.clone()),
                _ => changes.vary(path, value),
            }
        }
        Ok((scene.context("name a scene, or several with --vary scene=A,B")?, changes))
    }

    /// Tells the guards of what the runs are going to read. One variant's output may be another's input.
    pub(super) fn note_inputs(&self, jobs: &[Job], extension: Extension) -> anyhow::Result<()> {
        let has_earlier_output = disk::resolve(&self.out).exists();
        for variant in jobs.chunk_by(|a, b| a.variant == b.variant) {
            let (scene, changes) = self.variant(&variant[0].values)?;
            let scene = changes.apply(Scene::load(&scene)?, extension);
            if has_earlier_output {
                scene.note_inputs();
            }
        }
        Ok(())
    }

    /// One variant after the other, each by seed.
    pub(super) fn jobs(&self) -> anyhow::Result<Vec<Job>> {
        let count = self
            .vary
            .iter()
            .fold(self.seeds.end - self.seeds.start, |count, it| count.saturating_mul(it.values.len() as u64));
        ensure!(count <= MOST_RUNS, "that makes {count} runs, and the limit is {MOST_RUNS}");
        let twice = self
            .vary
            .iter()
            .enumerate()
            .find(|(index, it)| self.vary[..*index].iter().any(|other| other.path == it.path));
        twice.map_or(Ok(()), |(_, it)| Err(anyhow::anyhow!("`{}` is varied twice", it.path)))?;
        let variants = self.vary.iter().fold(vec![Vec::new()], |all, it| {
            all.iter()
                .flat_map(|first: &Vec<String>| {
                    it.values.iter().map(|value| [&first[..], std::slice::from_ref(value)].concat())
                })
                .collect()
        });
        let program = std::env::current_exe().and_then(|path| Checksum::of_file(&path));
        let program = program.context("cannot read the running program")?;
        let mut jobs = Vec::new();
        for (variant, values) in variants.into_iter().enumerate() {
            let (scene, changes) = self.variant(&values)?;
            let changes = changes.arguments();
            let key = crc32fast::hash(&serde_json::to_vec(&(program, &scene, &changes))?);
            let parent = if self.vary.is_empty() { String::new() } else { format!("variant-{}/", variant + 1) };
            jobs.extend(self.seeds.clone().map(|seed| {
                let (name, arguments) =
                    (format!("{parent}seed-{seed}"), crate::cli::options::run_arguments(&scene, seed, &changes));
                Job { variant, values: values.clone(), seed, arguments, folder: self.out.join(&name), name, key }
            }));
        }
        Ok(jobs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_in_brackets_and_quotes_part_nothing() {
        let values = Variation::parse(r#"a.b=(1, 2),[3,(4,5)], "x,\",(" ,y=z"#).unwrap().values;
        assert_eq!(values, ["(1, 2)", "[3,(4,5)]", r#""x,\",(""#, "y=z"]);
        assert!(["a=(1,2", "a=1,,2", "a=1,1", "a", "seed=1,2"].iter().all(|text| Variation::parse(text).is_err()));
    }
}
