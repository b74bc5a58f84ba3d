//! Output folders.
//!
//! Files are written into a hidden folder inside, and take their places when the command ends. So one that fails,
//! or is killed, leaves the files of an earlier one as they were.

use super::destination::{Destination, lock_folder};
use super::manifest::{self, ManifestEntry, Writer, is_inside};
use super::{Guard, OutputFile, Planned};
use crate::{Error, Result, lock};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;

const DRAFTS_PREFIX: &str = ".part-";
const DRAFTS_RANDOM_LETTERS: usize = 6;

/// The run's output folder. Clones write to the same one. In a run without one, nothing is written.
///
/// A name is a path inside the folder, such as `graph.g2o` or `labels/000007.label`.
#[derive(Clone, Debug, Default)]
pub struct Output(Option<Arc<Folder>>);

#[derive(Debug)]
struct Folder {
    destination: Destination,
    /// The files so far.
    names: Mutex<BTreeMap<String, PendingFile>>,
    streams: Mutex<BTreeMap<String, BufWriter<File>>>,
    drafts: Mutex<TempDir>,
}

/// A file that has been begun, and not yet published.
#[derive(Clone, Copy, Debug)]
struct PendingFile {
    /// Its position in the order of writing.
    rank: usize,
    /// How many of its first bytes are the same in every run, unless all are.
    head_bytes: Option<u64>,
}

/// Removes what killed commands had begun to write in a folder that no other is writing.
pub fn remove_drafts(folder: &Path) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name();
        let letters = name.to_str().and_then(|name| name.strip_prefix(DRAFTS_PREFIX));
        if letters.is_some_and(|letters| letters.len() == DRAFTS_RANDOM_LETTERS) {
            _ = fs::remove_dir_all(entry.path());
        }
    }
}

impl Guard {
    /// Refuses a folder in which the planned files, or the removal of stale ones, would lose something.
    pub fn check_folder(&self, path: &Path, writer: Writer, planned: &Planned) -> Result<()> {
        Destination::new(self, path, writer).check(planned)
    }

    /// Checks a folder, creates it, and makes sure that it can be written.
    pub fn folder(&self, path: &Path, writer: Writer, planned: &Planned) -> Result<Output> {
        let destination = Destination::new(self, path, writer);
        destination.check(planned)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(DRAFTS_PREFIX).rand_bytes(DRAFTS_RANDOM_LETTERS);
        let drafts = fs::create_dir_all(path).and_then(|()| builder.tempdir_in(path));
        let drafts = Mutex::new(drafts.map_err(|cause| Error::io(path, cause))?);
        Ok(Output(Some(Arc::new(Folder { destination, names: Mutex::default(), streams: Mutex::default(), drafts }))))
    }

    /// The same for a folder that the user did not name. If it collides, the first free one of `PATH-2`, `PATH-3`
    /// and so on is taken, and the collision is returned with it.
    pub fn default_folder(&self, path: &Path, writer: Writer, planned: &Planned) -> Result<(Output, Option<Error>)> {
        let collision = match self.folder(path, writer, planned) {
            Err(collision @ Error::Input { .. }) => collision,
            other => return other.map(|output| (output, None)),
        };
        let mut number = 2;
        loop {
            let mut name = path.as_os_str().to_owned();
            name.push(format!("-{number}"));
            let free = PathBuf::from(name);
            if free.symlink_metadata().is_err() {
                return Ok((self.folder(&free, writer, planned)?, Some(collision)));
            }
            number += 1;
        }
    }

    /// Removes what a kind of command wrote into a folder, and the folder if that leaves it empty.
    pub fn clear_folder(&self, path: &Path, writer: Writer) -> Result<()> {
        if !path.is_dir() {
            return Ok(());
        }
        let _lock = lock_folder(path);
        let destination = Destination::new(self, path, writer);
        let mut manifest = destination.manifest()?;
        if !manifest.names_of(writer).is_empty() {
            destination.remove_stale(&mut manifest, |_| false)?;
            manifest.write(path)?;
        }
        _ = fs::remove_dir(path);
        Ok(())
    }
}

impl Folder {
    fn draft(&self, name: &str) -> PathBuf {
        lock(&self.drafts).path().join(name)
    }

    /// Registers a file, and returns the path of its draft.
    fn add(&self, name: &str, head_bytes: Option<u64>) -> io::Result<PathBuf> {
        if !is_inside(name) || name == manifest::NAME {
            return Err(io::Error::other("the name leads out of the output folder"));
        }
        let draft = self.draft(name);
        draft.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut names = lock(&self.names);
        let rank = names.len();
        names.insert(name.to_owned(), PendingFile { rank, head_bytes });
        Ok(draft)
    }

    fn create(&self, name: &str, head_bytes: Option<u64>) -> io::Result<BufWriter<File>> {
        Ok(BufWriter::with_capacity(1 << 16, File::create(self.add(name, head_bytes)?)?))
    }

    fn failed(&self, name: &str, cause: io::Error) -> Error {
        Error::io(self.destination.path.join(name), cause)
    }

    /// The files so far in the order of their writing, each with its entry for the manifest.
    fn entries(&self) -> Result<Vec<(String, ManifestEntry)>> {
        for (name, mut out) in std::mem::take(&mut *lock(&self.streams)) {
            out.flush().map_err(|cause| self.failed(&name, cause))?;
        }
        let mut names: Vec<_> = lock(&self.names).clone().into_iter().collect();
        names.sort_by_key(|(_, file)| file.rank);
        let mut entries = Vec::new();
        for (name, PendingFile { head_bytes, .. }) in names {
            let draft = self.draft(&name);
            // An `OutputFile` that failed has left none.
            if draft.exists() {
                let entry = ManifestEntry::of(&draft, self.destination.writer, head_bytes);
                entries.push((name.clone(), entry.map_err(|cause| self.failed(&name, cause))?));
            }
        }
        Ok(entries)
    }

    fn publish(&self) -> Result<()> {
        let destination = &self.destination;
        let entries = self.entries()?;
        let _lock = lock_folder(&destination.resolved);
        let mut manifest = destination.manifest()?;
        for (name, _) in &entries {
            if let Err(collision) = destination.check_name(name, &manifest) {
                let mut drafts = lock(&self.drafts);
                drafts.disable_cleanup(true);
                return Err(Error::input(format!("{collision}. The new files are in {}", drafts.path().display())));
            }
        }
        for (name, entry) in &entries {
            manifest.files.entry(name.clone()).or_default().push(*entry);
        }
        manifest.write(&destination.path)?;
        for (name, entry) in &entries {
            destination.move_into_place(&self.draft(name), name)?;
            manifest.files.insert(name.clone(), vec![*entry]);
        }
        let names = lock(&self.names);
        destination.remove_stale(&mut manifest, |name| names.contains_key(name))?;
        manifest.write(&destination.path)
    }
}

impl Output {
    /// Whether the run has an output folder. If not, work that only makes files can be skipped.
    pub fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    /// The folder.
    pub fn path(&self) -> Option<&Path> {
        self.0.as_ref().map(|folder| folder.destination.path.as_path())
    }

    /// Writes a whole file. Several threads may do so at once.
    pub fn write(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.write_file(name, None, content)
    }

    /// The same for a file of which only the first bytes are always alike, such as one with timings. Its checksum
    /// covers only those, so that the folder's manifest is reproducible.
    pub fn write_varying(
        &self,
        name: &str,
        head_bytes: usize,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        self.write_file(name, Some(head_bytes as u64), content)
    }

    fn write_file(
        &self,
        name: &str,
        head_bytes: Option<u64>,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let Some(folder) = &self.0 else { return Ok(()) };
        let written = folder.create(name, head_bytes).and_then(|mut out| content(&mut out).and_then(|()| out.flush()));
        written.map_err(|cause| {
            lock(&folder.names).remove(name);
            folder.failed(name, cause)
        })
    }

    /// Adds to a file that stays open until the run ends. `content` must not append itself.
    pub fn append(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let Some(folder) = &self.0 else { return Ok(()) };
        let mut streams = lock(&folder.streams);
        let appended = match streams.get_mut(name) {
            Some(out) => content(out),
            None => folder.create(name, None).and_then(|out| content(streams.entry(name.to_owned()).or_insert(out))),
        };
        appended.map_err(|cause| folder.failed(name, cause))
    }

    /// A file of the folder, for a writer that opens it itself. `None` without a folder.
    pub fn file(&self, name: &str) -> Result<Option<OutputFile>> {
        let Some(folder) = &self.0 else { return Ok(None) };
        let path = folder.add(name, None).map_err(|cause| folder.failed(name, cause))?;
        Ok(Some(OutputFile { path, rules: None }))
    }

    /// A nameless file for what should not stay in memory. It lies on the output folder's disk, or
    /// else among the system's temporary files, and is gone once it is closed.
    pub fn scratch(&self) -> Result<File> {
        let folder = self.path().map_or_else(std::env::temp_dir, Path::to_owned);
        tempfile::tempfile_in(&folder).map_err(|cause| Error::io(folder, cause))
    }

    /// The names of the files so far, sorted.
    pub fn names(&self) -> Vec<String> {
        self.0.as_ref().map_or_else(Vec::new, |folder| lock(&folder.names).keys().cloned().collect())
    }

    /// Moves the files into place, in the order in which they were begun, and removes those of an earlier command
    /// that would pass for this one's. The run does this when it ends.
    pub fn publish(&self) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |folder| folder.publish())
    }
}
