//! An output folder as it stands on the disk: what may be replaced or removed in it.

use super::file::is_device;
use super::guard::collision;
use super::identity::resolve;
use super::manifest::{self, Manifest, Writer};
use super::{Guard, OutputFile, Planned};
use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// A folder as it stands on the disk.
#[derive(Debug)]
pub(super) struct Destination {
    /// As the user gave it.
    pub path: PathBuf,
    /// Where that leads.
    pub resolved: PathBuf,
    guard: Guard,
    pub writer: Writer,
}

/// Keeps other commands from publishing in a folder while the result lives, if the file system has locks.
pub fn lock_folder(folder: &Path) -> Option<File> {
    if !folder.is_dir() {
        return None;
    }
    let handle = File::open(folder).ok()?;
    handle.lock().ok()?;
    Some(handle)
}

pub(super) fn remove(file: &Path) -> Result<()> {
    match fs::remove_file(file) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::io(file, cause)),
        _ => Ok(()),
    }
}

impl Destination {
    pub fn new(guard: &Guard, path: &Path, writer: Writer) -> Self {
        Self { path: path.to_owned(), resolved: resolve(path), guard: guard.clone(), writer }
    }

    pub fn manifest(&self) -> Result<Manifest> {
        let unknown = || {
            collision(&self.path.join(manifest::NAME), "it is no list of files that this Fossor reads; write elsewhere")
        };
        Manifest::read(&self.resolved).ok_or_else(unknown)
    }

    /// Refuses a name whose file must not be replaced.
    pub fn check_name(&self, name: &str, manifest: &Manifest) -> Result<()> {
        let path = self.path.join(name);
        let target = self.resolved.join(name);
        if is_device(&target) || self.guard.is_rewritable(&target) {
            return Ok(());
        }
        self.guard.check_no_input(&path)?;
        self.guard.check_unclaimed(&path)?;
        if let Some(obstacle) = target.ancestors().skip(1).find(|folder| folder.is_file()) {
            return Err(collision(obstacle, "it is a file, where the output needs a folder; write elsewhere"));
        }
        if target.exists() && !manifest.is_unchanged(&self.resolved, name) {
            let history = if manifest.files.contains_key(name) {
                "it has been changed since Fossor wrote it"
            } else {
                "Fossor did not write it there"
            };
            return Err(collision(
                &path,
                format!("{history}, so it will not be replaced; move it, or write elsewhere"),
            ));
        }
        Ok(())
    }

    pub fn check(&self, planned: &Planned) -> Result<()> {
        if self.resolved.is_file() {
            return Err(collision(&self.path, "it is a file, but the output is a folder; write elsewhere"));
        }
        self.guard.check_unclaimed(&self.path)?;
        let _lock = lock_folder(&self.resolved);
        let manifest = self.manifest()?;
        // What is not replaced would be removed as stale.
        for name in manifest.names_of(self.writer) {
            let path = self.path.join(&name);
            if self.resolved.join(&name).exists() && !self.guard.is_rewritable(&path) {
                self.guard.check_no_input(&path)?;
            }
        }
        for name in planned.names_in(&self.resolved) {
            self.check_name(&name, &manifest)?;
        }
        Ok(())
    }

    /// Removes the writer's files but for those to `keep`. One that has been changed is the user's, and stays.
    pub fn remove_stale(&self, manifest: &mut Manifest, keep: impl Fn(&str) -> bool) -> Result<()> {
        for name in manifest.names_of(self.writer) {
            let file = self.resolved.join(&name);
            if keep(&name) || self.guard.check_no_input(&file).is_err() {
                continue;
            }
            if manifest.is_unchanged(&self.resolved, &name) {
                remove(&file)?;
                if let Some(subfolder) = file.parent().filter(|&it| it != self.resolved) {
                    // This fails, as it should, until the folder is empty.
                    _ = fs::remove_dir(subfolder);
                }
            }
            manifest.files.remove(&name);
        }
        Ok(())
    }

    pub fn move_into_place(&self, draft: &Path, name: &str) -> Result<()> {
        let file = OutputFile { path: self.path.join(name), rules: None };
        file.path.parent().map_or(Ok(()), fs::create_dir_all).map_err(|cause| Error::io(&file.path, cause))?;
        // A link or a pipe stays what it is, and a linked folder may lie on another disk.
        let is_special = file.path.symlink_metadata().is_ok_and(|found| !found.is_file());
        if is_special || fs::rename(draft, &file.path).is_err() {
            file.write(|out| io::copy(&mut File::open(draft)?, out).map(drop))?;
        }
        Ok(())
    }
}
