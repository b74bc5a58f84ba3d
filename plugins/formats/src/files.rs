//! Finding and reading files.

use crate::limits::Limit;
use fossor_files::{Error, Place, Result, disk};
use std::io::Read;
use std::path::{Path, PathBuf};

/// The content of a file of at most `limit` bytes.
pub fn read(path: &Path, limit: Limit) -> Result<Vec<u8>> {
    let failed = |cause| Error::io(path, cause);
    let check = |size| limit.check("the file", size).map_err(|error| error.at(Place::file(path)));
    let file = disk::open(path)?;
    let size = check(file.metadata().map_err(failed)?.len())?;
    let mut bytes = Vec::new();
    let too_large = |_| Error::input(format!("there is not enough memory for its {size} bytes")).at(Place::file(path));
    bytes.try_reserve_exact(size).map_err(too_large)?;
    // A pipe or a device states no size.
    file.take(limit.max + 1).read_to_end(&mut bytes).map_err(failed)?;
    check(bytes.len() as u64)?;
    Ok(bytes)
}

/// The last part of a path, in lower case.
pub fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// A path's extension, in lower case.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// A folder's entries, except hidden files, in natural order: `2.pcd` comes before `10.pcd`.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    disk::note(folder);
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|cause| Error::io(folder, cause))?;
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort_by_cached_key(|path| (natural_key(&name(path)), path.clone()));
    Ok(paths)
}

/// Records that these files are the frames or the splits of a recording, and that another of their kind in their
/// folder would be one too.
pub fn note_series(files: &[PathBuf]) {
    for file in files {
        disk::note(file);
    }
    if let Some(first) = files.first() {
        disk::note_series(first.parent().unwrap_or(first), &extension(first));
    }
}

/// The entry of `folder` that has this lower-case name, however it is capitalised.
pub fn find(folder: &Path, wanted: &str) -> Option<PathBuf> {
    let exact = folder.join(wanted);
    if exact.exists() { Some(exact) } else { list(folder).ok()?.into_iter().find(|path| name(path) == wanted) }
}

/// The name with its numbers padded to one width, so that it sorts as text.
fn natural_key(name: &str) -> Vec<u8> {
    let runs: Vec<&[u8]> = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).collect();
    let mut key = Vec::new();
    for (index, run) in runs.iter().enumerate() {
        // The decimals of a Unix time compare from the left: `.25` comes before `.5`.
        let decimals = index >= 2 && runs[index - 1] == b"." && runs[index - 2].len() >= 9;
        if run[0].is_ascii_digit() && !decimals {
            key.resize(key.len() + 24usize.saturating_sub(run.len()), b'0');
        }
        key.extend_from_slice(run);
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_names_sort_by_value() {
        let names = ["1630577786.25.pcd", "1630577786.5.pcd", "scan.2.pcd", "scan.10.pcd", "scan9.pcd", "scan010.pcd"];
        assert!(names.map(natural_key).is_sorted());
    }
}
