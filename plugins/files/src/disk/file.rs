//! Single files that the user has named. They appear whole or not at all.

use super::Guard;
use super::guard::collision;
use super::identity::resolve;
use crate::{Error, Result};
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// How many of a file's first bytes are read to recognise its format.
const HEAD_BYTES: u64 = 1 << 16;

/// A file format, as far as is needed to tell it from others.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    name: &'static str,
    recognises: fn(&[u8]) -> bool,
}

impl Format {
    /// `name` is as in "a PLY file". `recognises` is shown the start of a file.
    pub const fn new(name: &'static str, recognises: fn(&[u8]) -> bool) -> Self {
        Self { name, recognises }
    }
}

/// A file that may be written.
#[derive(Clone, Debug)]
pub struct OutputFile {
    pub(super) path: PathBuf,
    /// `None` for a file of an output folder, which has checks of its own.
    pub(super) rules: Option<ReplacementRules>,
}

/// What decides whether an existing file may be replaced.
#[derive(Clone, Debug)]
pub(super) struct ReplacementRules {
    guard: Guard,
    format: Format,
}

impl Guard {
    /// Refuses a path that is an input, or a file of another format. Ask once the inputs are known, and before the
    /// work starts. It is checked again when it is written.
    pub fn file(&self, path: &Path, format: Format) -> Result<OutputFile> {
        let file = OutputFile { path: path.to_owned(), rules: Some(ReplacementRules { guard: self.clone(), format }) };
        file.check()?;
        if !is_device(path) {
            self.check_unclaimed(path)?;
            self.claim(path);
        }
        Ok(file)
    }
}

/// Whether it is a pipe or a device, which holds nothing to lose.
pub(super) fn is_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

impl OutputFile {
    /// Its path, as the user gave it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn check(&self) -> Result<()> {
        let Some(ReplacementRules { guard, format }) = &self.rules else { return Ok(()) };
        if is_device(&self.path) || guard.is_rewritable(&self.path) {
            return Ok(());
        }
        guard.check_no_input(&self.path)?;
        let target = resolve(&self.path);
        if target.is_dir() {
            return Err(collision(&self.path, format!("it is a folder, but the output is {}", format.name)));
        }
        if target.is_file() {
            let mut head = Vec::new();
            let read = File::open(&target).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head));
            read.map_err(|cause| Error::io(&self.path, cause))?;
            if !head.is_empty() && !(format.recognises)(&head) {
                let cause = format!("it is not {}, and will not be replaced by one; write elsewhere", format.name);
                return Err(collision(&self.path, cause));
            }
        }
        Ok(())
    }

    /// Writes it under a temporary name and renames it. Missing folders are created.
    pub fn write(&self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let (draft, file) = self.begin()?;
        let mut out = BufWriter::with_capacity(1 << 16, file);
        content(&mut out).and_then(|()| out.flush()).map_err(|cause| Error::io(&self.path, cause))?;
        drop(out);
        draft.commit()
    }

    /// Opens a temporary file for it, for a writer that takes long. [`Draft::commit`] completes it.
    pub fn begin(&self) -> Result<(Draft, File)> {
        let start = || {
            if is_device(&self.path) {
                let file = File::options().write(true).open(&self.path)?;
                return Ok((Draft { temporary: None, destination: self.clone() }, file));
            }
            self.path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            // A link is followed, so that it stays a link.
            let target = resolve(&self.path);
            let folder = target.parent().unwrap_or(&target);
            // `File::create_new` gives the permissions of any new file; `tempfile`'s own are private.
            let made = tempfile::Builder::new().suffix(".part").make_in(folder, |name| File::create_new(name))?;
            let (file, temporary) = made.into_parts();
            Ok((Draft { temporary: Some(temporary), destination: self.clone() }, file))
        };
        start().map_err(|cause| Error::io(&self.path, cause))
    }
}

/// A file that is being written beside its destination. Dropping it removes the file.
#[derive(Debug)]
pub struct Draft {
    /// `None` for a device or pipe, which is written directly because renaming would replace it.
    temporary: Option<TempPath>,
    destination: OutputFile,
}

impl Draft {
    /// Gives the file its name.
    pub fn commit(self) -> Result<()> {
        let Some(temporary) = self.temporary else { return Ok(()) };
        self.destination.check()?;
        let path = &self.destination.path;
        temporary.persist(resolve(path)).map_err(|failure| Error::io(path, failure.error))
    }
}
