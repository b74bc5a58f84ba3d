//! What a command has read.
//!
//! Readers run on many threads and deep inside plugins, so no guard is passed to them: each read is recorded by
//! every guard that is alive in the process.

use super::identity::{FileId, Stat, is_same_file, resolve};
use crate::{Error, Place, Result, lock};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

static LEDGERS: Mutex<Vec<Weak<Mutex<Ledger>>>> = Mutex::new(Vec::new());

/// Records every file read since it was made, and lets no output replace one. Clones write to the same record.
#[derive(Clone, Debug)]
pub struct Guard(Arc<Mutex<Ledger>>);

/// What has been read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadFiles {
    /// Each file, and each folder that was listed, as it was when it was first asked for.
    pub paths: BTreeMap<PathBuf, Option<Stat>>,
    /// Whether another program was started, which may have read anything.
    pub has_program: bool,
}

/// A folder of frames: every file in it with this extension is a part of a recording.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct InputSeries {
    folder: PathBuf,
    extension: String,
}

#[derive(Debug, Default)]
struct Ledger {
    inputs: ReadFiles,
    by_id: BTreeMap<FileId, PathBuf>,
    series: BTreeSet<InputSeries>,
    /// The output files that the user has named, by their resolved paths.
    claimed: BTreeMap<PathBuf, PathBuf>,
    rewritable: Vec<PathBuf>,
}

fn update_ledgers(update: impl Fn(&mut Ledger)) {
    let mut ledgers = lock(&LEDGERS);
    ledgers.retain(|ledger| ledger.strong_count() > 0);
    for ledger in ledgers.iter().filter_map(Weak::upgrade) {
        update(&mut lock(&ledger));
    }
}

/// Records that a file is an input, or that a folder was listed. Call it at the start for a file that is read later.
pub fn note(path: &Path) {
    let Ok(path) = std::path::absolute(Path::new(".").join(path)) else { return };
    let stat = Stat::of(&path);
    let id = if path.is_file() { FileId::of(&path) } else { None };
    update_ledgers(|ledger| {
        ledger.inputs.paths.entry(path.clone()).or_insert(stat);
        if let Some(id) = &id {
            ledger.by_id.insert(id.clone(), path.clone());
        }
    });
}

/// Records that any file in `folder` with this lower-case extension would be read as a part of a recording.
pub fn note_series(folder: &Path, extension: &str) {
    let series = InputSeries { folder: resolve(folder), extension: extension.to_owned() };
    update_ledgers(|ledger| {
        ledger.series.insert(series.clone());
    });
}

/// Records that another program has been started.
pub fn note_program() {
    update_ledgers(|ledger| ledger.inputs.has_program = true);
}

/// Opens an input.
pub fn open(path: &Path) -> Result<File> {
    note(path);
    File::open(path).map_err(|cause| Error::io(path, cause))
}

/// The error for an output that would do harm.
pub(super) fn collision(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(cause).at(Place::file(path))
}

impl Default for Guard {
    fn default() -> Self {
        Self::new()
    }
}

impl Guard {
    /// A guard of all that is read from now on.
    pub fn new() -> Self {
        let ledger = Arc::default();
        lock(&LEDGERS).push(Arc::downgrade(&ledger));
        Self(ledger)
    }

    /// What has been read so far.
    pub fn inputs(&self) -> ReadFiles {
        lock(&self.0).inputs.clone()
    }

    /// Lets an input be replaced, for a command that rewrites it in place.
    pub fn allow_rewriting(&self, input: &Path) {
        lock(&self.0).rewritable.push(input.to_owned());
    }

    pub(super) fn is_rewritable(&self, path: &Path) -> bool {
        lock(&self.0).rewritable.iter().any(|input| is_same_file(input, path))
    }

    pub(super) fn claim(&self, path: &Path) {
        lock(&self.0).claimed.insert(resolve(path), path.to_owned());
    }

    /// Refuses an output file that was granted earlier, and has since turned out to be an input.
    pub fn check_files(&self) -> Result<()> {
        let claimed = lock(&self.0).claimed.clone();
        for path in claimed.values() {
            if !self.is_rewritable(path) {
                self.check_no_input(path)?;
            }
        }
        Ok(())
    }

    /// Refuses a path that another output of the same command has.
    pub(super) fn check_unclaimed(&self, path: &Path) -> Result<()> {
        let ledger = lock(&self.0);
        if !ledger.claimed.is_empty() && resolve(path).ancestors().any(|it| ledger.claimed.contains_key(it)) {
            return Err(collision(path, "two outputs would be written there; choose another name for one"));
        }
        Ok(())
    }

    /// Refuses a path that is an input, or that would become a part of one.
    pub(super) fn check_no_input(&self, path: &Path) -> Result<()> {
        let target = resolve(path);
        let ledger = lock(&self.0);
        // The inode of a deleted file is soon reused, so the path is checked too.
        let input = FileId::of(&target).and_then(|id| ledger.by_id.get(&id)).filter(|it| is_same_file(it, &target));
        if let Some(input) = input {
            let is_spelt_alike = std::path::absolute(path).is_ok_and(|whole| whole == *input);
            let alias = if is_spelt_alike { String::new() } else { format!(", as {},", input.display()) };
            return Err(collision(path, format!("it is an input{alias} and will not be replaced; write elsewhere")));
        }
        let extension = target.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let parent = target.parent().unwrap_or(&target);
        if ledger.series.iter().any(|series| series.extension == extension && is_same_file(&series.folder, parent)) {
            return Err(collision(path, "it would pass for a part of the recording that is read; write elsewhere"));
        }
        Ok(())
    }
}
