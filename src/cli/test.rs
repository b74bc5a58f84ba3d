//! `fossor test`.

use super::batch::{failures, run_all};
use super::junit::{self, Case, Fault};
use super::options::{Changes, Threads, folder_for};
use super::{Extension, Status, note, say};
use crate::{Error, Report, Result, Scene};
use anyhow::ensure;
use clap::Args;
use fossor_core::pipeline::Outcome;
use std::path::{Path, PathBuf};

/// Folders are searched this deep, which also ends a loop of links.
const DEEPEST: usize = 16;

#[derive(Args)]
pub(super) struct Test {
    /// Scene files, folders of them, or built-in scenes
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write each scene's output folder into this one
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace every scene's seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

/// The scene files in a folder that expect something, or that cannot be read and so must be reported.
fn find_scenes(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    let entries = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|cause| Error::io(folder, cause))?;
    paths.sort();
    for path in paths {
        if path.is_dir() && depth < DEEPEST {
            find_scenes(&path, depth + 1, found)?;
        } else if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ron"))
            && !crate::scene::is_preset(&path)
        {
            match Scene::load(&path) {
                Ok(scene) if !scene.has_expectations() => {
                    note(format_args!("skipped {}: it expects nothing", path.display()))
                }
                _ => found.push(path),
            }
        }
    }
    Ok(())
}

impl Test {
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let mut paths = Vec::new();
        for path in &self.paths {
            if path.is_dir() { find_scenes(path, 0, &mut paths)? } else { paths.push(path.clone()) }
        }
        ensure!(!paths.is_empty(), "found no scene with expectations in {}", self.paths[0].display());

        let scene = |index: usize| {
            let scene = self.seed.into_iter().fold(Scene::load(&paths[index])?, Scene::with_seed);
            let folder = self.out.iter().map(|out| folder_for(out, &format!("{}-{}", index + 1, scene.name()))).next();
            Ok(folder.into_iter().fold(self.changes.apply(scene, extension), Scene::with_output))
        };
        let results = run_all(paths.len(), self.threads.count(), scene, |index, result| {
            _ = say(self.case(&paths[index], result));
            true
        });
        let cases: Vec<Case> = results.iter().map(|(index, result)| self.case(&paths[*index], result)).collect();
        if let Some(file) = &self.junit {
            fossor_formats::atomic::write(file, |out| junit::write(out, &cases))?;
        }

        let passed = cases.iter().filter(|case| case.fault.is_none()).count();
        let skipped =
            Some(paths.len() - cases.len()).filter(|&count| count > 0).map(|count| format!(", {count} skipped"));
        say(format_args!("{passed} passed, {} failed{}", cases.len() - passed, skipped.unwrap_or_default()))?;
        match results.into_iter().find_map(|(_, result)| result.err()) {
            Some(error) => Err(error.into()),
            None => Ok(Status::of(passed == paths.len())),
        }
    }

    fn case(&self, path: &Path, result: &Result<Report>) -> Case {
        let fault = match result {
            Err(error) => Some(Fault::Error(error.to_string())),
            Ok(report) if report.outcome == Outcome::Interrupted => Some(Fault::Failure(report.reason.clone())),
            Ok(report) if !report.passed() => {
                Some(Fault::Failure(failures(report, &self.changes.command(path, report.seed))))
            }
            Ok(_) => None,
        };
        Case {
            name: path.display().to_string(),
            seconds: result.as_ref().map_or(0.0, |report| report.timing.wall_s),
            fault,
        }
    }
}
