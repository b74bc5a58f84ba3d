//! Files that appear whole or not at all.

use fossor_core::{Error, Result};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// Writes `path` under a temporary name and renames it. Missing folders are created.
pub fn write(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let (draft, file) = Draft::create(path)?;
    let mut out = BufWriter::with_capacity(1 << 16, file);
    content(&mut out).and_then(|()| out.flush()).map_err(|cause| Error::io(path, cause))?;
    drop(out);
    draft.commit()
}

/// A file that is being written beside its destination. Dropping it removes the file.
#[derive(Debug)]
pub struct Draft {
    /// `None` for a device or pipe, which is written directly because renaming would replace it.
    temporary: Option<TempPath>,
    destination: PathBuf,
}

impl Draft {
    /// Starts the file that will become `path`.
    pub fn create(path: &Path) -> Result<(Self, File)> {
        let start = || {
            if path.metadata().is_ok_and(|found| !found.is_file()) {
                let file = File::options().write(true).open(path)?;
                return Ok((Self { temporary: None, destination: path.to_owned() }, file));
            }
            // A link is followed, so that it stays a link.
            let destination = path.canonicalize().unwrap_or_else(|_| path.to_owned());
            let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            std::fs::create_dir_all(folder)?;
            // `File::create_new` gives the permissions of any new file; `tempfile`'s own are private.
            let made = tempfile::Builder::new().suffix(".part").make_in(folder, |name| File::create_new(name))?;
            let (file, temporary) = made.into_parts();
            Ok((Self { temporary: Some(temporary), destination }, file))
        };
        start().map_err(|cause| Error::io(path, cause))
    }

    /// Gives the file its name.
    pub fn commit(self) -> Result<()> {
        let renamed = self.temporary.map_or(Ok(()), |temporary| temporary.persist(&self.destination));
        renamed.map_err(|failure| Error::io(&self.destination, failure.error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/map.ply");
        write(&path, |out| out.write_all(b"old")).unwrap();
        let failure = write(&path, |out| out.write_all(b"half").and(Err(io::Error::other("disk full"))));
        assert!(failure.unwrap_err().to_string().ends_with("map.ply: disk full"));
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        assert_eq!(std::fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    }

    #[test]
    fn permissions_are_those_of_any_new_file() {
        let folder = tempfile::tempdir().unwrap();
        let [ours, plain] = ["ours", "plain"].map(|name| folder.path().join(name));
        write(&ours, |_| Ok(())).unwrap();
        std::fs::write(&plain, "").unwrap();
        assert_eq!(ours.metadata().unwrap().permissions(), plain.metadata().unwrap().permissions());
    }
}
