//! Files that plugins add to a run's output folder.
//!
//! They are written into a hidden folder inside it, and take their places when the run ends. So a
//! run that fails, or is killed, leaves an earlier run's files as they were.

use super::lock;
use crate::{Error, Result};
use bevy_ecs::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;

/// The run's output folder. Clones write to the same one. In a run without one, nothing is written.
///
/// A name is a path inside the folder, such as `graph.g2o` or `labels/000007.label`. Hand errors to
/// [`Ending::fail`](super::Ending::fail).
#[derive(Resource, Clone, Debug, Default)]
pub struct Output(Option<Arc<Folder>>);

#[derive(Debug)]
struct Folder {
    path: PathBuf,
    names: Mutex<BTreeSet<String>>,
    streams: Mutex<BTreeMap<String, BufWriter<File>>>,
    drafts: TempDir,
}

impl Folder {
    fn create(&self, name: &str) -> io::Result<BufWriter<File>> {
        if name.is_empty() || !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(io::Error::other("the name leads out of the output folder"));
        }
        let path = self.drafts.path().join(name);
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let file = File::create(path)?;
        lock(&self.names).insert(name.to_owned());
        Ok(BufWriter::with_capacity(1 << 16, file))
    }

    fn place(&self, name: &str) -> io::Result<()> {
        let (draft, path) = (self.drafts.path().join(name), self.path.join(name));
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        // A link or a pipe stays what it is, and a linked folder may lie on another disk.
        let is_special = path.symlink_metadata().is_ok_and(|found| !found.is_file());
        if is_special || fs::rename(&draft, &path).is_err() {
            io::copy(&mut File::open(draft)?, &mut File::create(path)?)?;
        }
        Ok(())
    }
}

impl Output {
    /// Creates the folder, and makes sure that it can be written.
    pub fn create(path: &Path) -> Result<Self> {
        let drafts = fs::create_dir_all(path).and_then(|()| TempDir::with_prefix_in(".part-", path));
        let (drafts, (names, streams)) = (drafts.map_err(|cause| Error::io(path, cause))?, Default::default());
        Ok(Self(Some(Arc::new(Folder { path: path.to_owned(), names, streams, drafts }))))
    }

    /// Whether the run has an output folder. If not, work that only makes files can be skipped.
    pub fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    /// Writes a whole file. Several threads may do so at once.
    pub fn write(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let Some(folder) = &self.0 else { return Ok(()) };
        let written = folder.create(name).and_then(|mut out| content(&mut out).and_then(|()| out.flush()));
        written.map_err(|cause| {
            lock(&folder.names).remove(name);
            Error::io(folder.path.join(name), cause)
        })
    }

    /// Adds to a file that stays open until the run ends. `content` must not append itself.
    pub fn append(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let Some(folder) = &self.0 else { return Ok(()) };
        let mut streams = lock(&folder.streams);
        let appended = match streams.get_mut(name) {
            Some(out) => content(out),
            None => folder.create(name).and_then(|out| content(streams.entry(name.to_owned()).or_insert(out))),
        };
        appended.map_err(|cause| Error::io(folder.path.join(name), cause))
    }

    /// A nameless file for what should not stay in memory. It lies on the output folder's disk, or
    /// else among the system's temporary files, and is gone once it is closed.
    pub fn scratch(&self) -> Result<File> {
        let place = self.0.as_ref().map_or_else(std::env::temp_dir, |folder| folder.path.clone());
        tempfile::tempfile_in(&place).map_err(|cause| Error::io(place, cause))
    }

    /// Gives every file so far its place, and returns their names in order. The run does this when it ends.
    pub fn publish(&self) -> Result<Vec<String>> {
        let Some(folder) = &self.0 else { return Ok(Vec::new()) };
        let failed = |name: &str, cause| Error::io(folder.path.join(name), cause);
        for (name, mut out) in std::mem::take(&mut *lock(&folder.streams)) {
            out.flush().map_err(|cause| failed(&name, cause))?;
        }
        let names = std::mem::take(&mut *lock(&folder.names));
        names.iter().try_for_each(|name| folder.place(name).map_err(|cause| failed(name, cause)))?;
        Ok(names.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_appear_only_when_published_and_only_if_whole() {
        let folder = tempfile::tempdir().unwrap();
        let output = Output::create(folder.path()).unwrap();
        output.write("labels/000000.label", |out| out.write_all(b"whole")).unwrap();
        (1..3).for_each(|line| output.append("log.txt", |out| writeln!(out, "{line}")).unwrap());
        assert!(output.write("half", |_| Err(io::Error::other("disk full"))).is_err());
        assert!(output.write("../outside", |_| Ok(())).is_err());
        assert!(!folder.path().join("labels").exists());

        assert_eq!(output.publish().unwrap(), ["labels/000000.label", "log.txt"]);
        drop(output);
        assert_eq!(fs::read_to_string(folder.path().join("log.txt")).unwrap(), "1\n2\n");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
