//! `row.json`: the note in a run's folder that says that it is done, and what it read.

use super::jobs::Job;
use fossor_core::Result;
use fossor_core::disk::{Checksum, Guard, Planned, ReadFiles, Stat, Writer};
use fossor_evaluation::study::Row;
use fossor_formats::files;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

const NOTE: &str = "row.json";
const STDERR: &str = "stderr.txt";
/// What a sweep adds to the folder of a run.
pub(crate) const FILES: [&str; 2] = [NOTE, STDERR];
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Note {
    version: u32,
    key: u32,
    pub row: Row,
    /// `None` if they are not known, or changed while the run went on. Paths inside the current folder are relative
    /// to it, so that shards can come from other machines.
    #[serde(default)]
    inputs: Option<Vec<(PathBuf, Content)>>,
    #[serde(default)]
    pub has_program: bool,
}

/// That of a file, or the names in a folder. `None` if nothing is there.
type Content = Option<Checksum>;

/// The contents of inputs. Most runs share theirs, so each is read once for as long as it looks the same.
#[derive(Default)]
pub(crate) struct Contents(Mutex<BTreeMap<PathBuf, (Stat, Checksum)>>);

fn checksum(path: &Path) -> Option<Checksum> {
    if path.is_dir() {
        let paths = files::list(path).ok()?;
        let names: Vec<_> = paths.iter().filter_map(|it| it.file_name()).map(|it| it.as_encoded_bytes()).collect();
        Checksum::of(&names.join(&b'/')[..]).ok()
    } else if path.is_file() {
        Checksum::of_file(path).ok()
    } else {
        None
    }
}

impl Contents {
    /// `None` if it cannot be told, as of a pipe.
    fn of(&self, path: &Path) -> Option<Content> {
        let Some(stat) = Stat::of(path) else { return Some(None) };
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if known.get(path).is_none_or(|(then, _)| *then != stat) {
            known.insert(path.to_owned(), (stat, checksum(path)?));
        }
        known.get(path).map(|&(_, checksum)| Some(checksum))
    }

    /// What a run has read, if all of it is still as it was then.
    fn of_inputs(&self, inputs: &ReadFiles) -> Option<Vec<(PathBuf, Content)>> {
        let here = std::env::current_dir().ok()?;
        let mut contents = Vec::new();
        for (path, stat) in &inputs.paths {
            let path = Path::new(".").join(path.strip_prefix(&here).unwrap_or(path));
            let content = self.of(&path)?;
            if Stat::of(&path) != *stat {
                return None;
            }
            contents.push((path, content));
        }
        Some(contents)
    }
}

impl Note {
    pub fn new(job: &Job, row: Row, inputs: Option<&ReadFiles>, contents: &Contents) -> Self {
        let has_program = inputs.is_some_and(|inputs| inputs.has_program);
        let inputs = inputs.and_then(|inputs| contents.of_inputs(inputs));
        Self { version: VERSION, key: job.key, row, inputs, has_program }.placed(job)
    }

    fn placed(mut self, job: &Job) -> Self {
        self.row.values.clone_from(&job.values);
        self.row.folder.clone_from(&job.name);
        self.row.command = job.command();
        self
    }

    /// The job's note, if this program has run it with these arguments.
    pub fn read(job: &Job) -> Option<Self> {
        let note: Self = serde_json::from_slice(&std::fs::read(job.folder.join(NOTE)).ok()?).ok()?;
        ((note.version, note.key, note.row.seed) == (VERSION, job.key, job.seed)).then(|| note.placed(job))
    }

    /// Whether every file that Fossor read for the run is unchanged.
    pub fn is_current(&self, contents: &Contents) -> bool {
        let is_unchanged = |(path, then): &(PathBuf, Content)| contents.of(path) == Some(*then);
        self.inputs.as_ref().is_some_and(|inputs| inputs.iter().all(is_unchanged))
    }

    /// Writes it, and with an error what the run said.
    pub fn write(&self, job: &Job, stderr: &[u8], guard: &Guard) -> Result<()> {
        let output = guard.folder(&job.folder, Writer::Sweep, &Planned::of(&FILES))?;
        if self.row.outcome == Row::ERROR {
            output.write(STDERR, |out| out.write_all(stderr))?;
        }
        output.write(NOTE, |out| Ok(serde_json::to_writer(out, self)?))?;
        output.publish()
    }
}

pub(crate) fn forget(job: &Job, guard: &Guard) -> Result<()> {
    guard.clear_folder(&job.folder, Writer::Sweep)
}
