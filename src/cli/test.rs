//! `fossor test`, and the same under `cargo test`.

use super::batch::in_parallel;
use super::junit::{self, Case, Fault};
use super::options::{Changes, Threads};
use super::trial::{Trial, find_scenes};
use super::{Extension, Status, note, say};
use anyhow::{bail, ensure};
use clap::Args;
use fossor_core::disk::Guard;
use fossor_formats::signatures::JUNIT;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(Args)]
pub(super) struct Test {
    /// Scene files, folders of them, or built-in scenes
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write each scene's output folder into this one [default: only those that fail, into out/failures]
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

impl Test {
    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let mut paths = Vec::new();
        for path in &self.paths {
            paths.extend(if path.is_dir() { find_scenes(path, true)? } else { vec![path.clone()] });
        }
        ensure!(!paths.is_empty(), "found no scene with expectations in {}", self.paths[0].display());
        let trial = Trial { changes: self.changes, extension, seed: self.seed, out: self.out, guard: guard.clone() };
        let label = |index: usize| format!("{}-{}", index + 1, paths[index].file_stem().unwrap_or_default().display());
        paths.iter().for_each(|path| fossor_core::disk::note(path));
        trial.note_inputs(&paths);
        let junit = self.junit.map(|path| guard.file(&path, JUNIT)).transpose()?;
        (0..paths.len()).try_for_each(|index| trial.check_output(&label(index)))?;
        let test = |index: usize, threads| trial.case(&paths[index], &label(index), threads);
        let results = in_parallel(paths.len(), self.threads.count(), test, |_, case| say(case).is_ok());
        let cases: Vec<Case> = results.into_iter().map(|(_, case)| case).collect();
        if let Some(file) = junit {
            file.write(|out| junit::write(out, &cases))?;
        }
        let passed = cases.iter().filter(|case| case.fault.is_none()).count();
        let skipped =
            Some(paths.len() - cases.len()).filter(|&count| count > 0).map(|count| format!(", {count} skipped"));
        say(format_args!("{passed} passed, {} failed{}", cases.len() - passed, skipped.unwrap_or_default()))?;
        for case in cases {
            if let Some(Fault::Error(error)) = case.fault {
                bail!(error);
            }
        }
        Ok(Status::of_many(passed == paths.len()))
    }
}

/// The `main` of a test with `harness = false`: each scene with expectations in `folder` is one test, for
/// `cargo test` and nextest. They are your own code, so they may start programs.
pub fn test_scenes(folder: impl AsRef<Path>, extension: Extension) -> ExitCode {
    let (folder, arguments) = (folder.as_ref(), libtest_mimic::Arguments::from_args());
    let paths = match find_scenes(folder, false) {
        Ok(paths) if !paths.is_empty() => paths,
        other => {
            note(other.map_or_else(
                |error| format!("error: {error}"),
                |_| format!("error: {} has no scene with expectations", folder.display()),
            ));
            return ExitCode::from(2);
        }
    };
    let trial = Trial { changes: Changes::allowing_programs(), extension, seed: None, out: None, guard: Guard::new() };
    if !arguments.list {
        trial.note_inputs(&paths);
    }
    let test = |path: PathBuf| {
        let (name, trial) =
            (path.strip_prefix(folder).unwrap_or(&path).with_extension("").display().to_string(), trial.clone());
        libtest_mimic::Trial::test(name.clone(), move || match trial.case(&path, &name, 1).fault {
            None => Ok(()),
            Some(Fault::Failure(details) | Fault::Error(details)) => Err(details.into()),
        })
    };
    libtest_mimic::run(&arguments, paths.into_iter().map(test).collect()).exit_code()
}
