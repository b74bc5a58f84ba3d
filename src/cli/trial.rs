//! One scene as a test: its runs, its verdict, and what a failure leaves behind.

use super::batch::run_guarded;
use super::junit::{Case, Fault};
use super::options::{Changes, folder_for};
use super::{Extension, note};
use crate::{Error, Report, Result, Scene};
use fossor_core::pipeline::Outcome;
use std::path::{Path, PathBuf};

/// Folders are searched this deep, which also ends a loop of links.
const DEEPEST: usize = 16;

/// The scene files in a folder that expect something, or that cannot be read and so must be reported.
pub(super) fn find_scenes(folder: &Path, tells: bool) -> Result<Vec<PathBuf>> {
    let (mut open, mut found) = (vec![(folder.to_owned(), 0)], Vec::new());
    while let Some((path, depth)) = open.pop() {
        if depth == 0 || path.is_dir() && depth <= DEEPEST {
            let entries = std::fs::read_dir(&path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            let mut paths: Vec<PathBuf> = entries.map_err(|cause| Error::io(&path, cause))?;
            paths.sort();
            // An output folder holds the scene that made it.
            if depth == 0 || !path.join("report.json").exists() {
                open.extend(paths.into_iter().rev().map(|path| (path, depth + 1)));
            }
        } else if fossor_formats::files::extension(&path) == "ron" && !crate::scene::is_preset(&path) {
            match Scene::load(&path) {
                Ok(scene) if !scene.has_expectations() => {
                    _ = tells.then(|| note(format_args!("skipped {}: it expects nothing", path.display())))
                }
                _ => found.push(path),
            }
        }
    }
    Ok(found)
}

/// How scenes are tested.
#[derive(Clone)]
pub(super) struct Trial {
    pub changes: Changes,
    pub extension: Extension,
    pub seed: Option<u64>,
    /// Where output folders go, and whether those of the runs that pass do too.
    pub out: PathBuf,
    pub keeps_all: bool,
}

impl Trial {
    fn load(&self, path: &Path) -> Result<Scene> {
        Ok(self.changes.apply(self.seed.into_iter().fold(Scene::load(path)?, Scene::with_seed), self.extension))
    }

    /// Runs repeat, so only one that has failed is recorded, by running it again.
    fn keep_evidence(&self, path: &Path, seed: u64, folder: &Path, threads: usize) -> Vec<PathBuf> {
        let recording = folder.join("run.mcap");
        let scene = || {
            let scene = self.load(path)?.with_seed(seed).with_output(folder);
            Ok(if scene.is_simulated() { scene.with_recording(&recording) } else { scene })
        };
        match run_guarded(scene, threads) {
            Ok(_) => [folder.join("report.html"), recording].into_iter().filter(|file| file.exists()).collect(),
            Err(error) => {
                note(format_args!("warning: the failure of {} could not be kept: {error}", path.display()));
                Vec::new()
            }
        }
    }

    fn judge(&self, path: &Path, label: &str, threads: usize, case: &mut Case) -> Result<Option<Fault>> {
        let (runs, least) = self.load(path)?.seeds_to_pass()?;
        let folder = |report: Option<&Report>| match report.filter(|_| runs > 1) {
            Some(report) => folder_for(&self.out, label).join(format!("seed-{}", report.seed)),
            None => folder_for(&self.out, label),
        };
        let (mut first_seed, mut failed) = (None, Vec::new());
        for run in 0..runs {
            let scene = || {
                let scene = first_seed
                    .map(|seed: u64| seed.wrapping_add(run))
                    .into_iter()
                    .fold(self.load(path)?, Scene::with_seed);
                Ok(if self.keeps_all && runs == 1 { scene.with_output(folder(None)) } else { scene })
            };
            let report = run_guarded(scene, threads)?;
            (first_seed, case.seconds) = (first_seed.or(Some(report.seed)), case.seconds + report.timing.wall_s);
            if report.outcome == Outcome::Interrupted {
                return Ok(Some(Fault::Failure(report.reason)));
            }
            failed.extend(Some(report).filter(|report| !report.passed()));
            if failed.len() as u64 > runs - least {
                break;
            }
        }
        let Some(first) = failed.first().filter(|_| failed.len() as u64 > runs - least) else { return Ok(None) };
        let seeds: Vec<u64> = failed.iter().map(|report| report.seed).collect();
        let mut lines: Vec<String> = (runs > 1)
            .then(|| format!("wanted {least} of {runs} seeds to pass, got failures of {seeds:?}"))
            .into_iter()
            .collect();
        lines.extend(
            first.expectations.iter().filter(|it| !it.passed).map(|it| format!("wanted {}, got {}", it.wanted, it.got)),
        );
        lines.push(format!("repeat with: {}", self.changes.command(path, first.seed)));
        case.files = self.keep_evidence(path, first.seed, &folder(Some(first)), threads);
        lines.extend(case.files.iter().map(|file| format!("kept: {}", file.display())));
        Ok(Some(Fault::Failure(lines.join("\n"))))
    }

    /// Tests a scene. `label` names its output folder.
    pub fn case(&self, path: &Path, label: &str, threads: usize) -> Case {
        let mut case = Case { name: path.display().to_string(), seconds: 0.0, fault: None, files: Vec::new() };
        case.fault =
            self.judge(path, label, threads, &mut case).unwrap_or_else(|error| Some(Fault::Error(error.to_string())));
        case
    }
}
