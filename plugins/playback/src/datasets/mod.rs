//! Data sets that keep a file for each frame.

pub(crate) mod clouds;
mod depth_files;
pub(crate) mod kitti_odometry;
pub(crate) mod kitti_raw;
pub(crate) mod rgbd_folders;
mod series;
pub(crate) mod seven_scenes;
mod timeline;
pub(crate) mod tum;
mod viewpoints;

use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_formats::{files, text, trajectory};
use std::path::{Path, PathBuf};

/// The frames of a folder: the files that have this extension, in natural order.
fn files_with(folder: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let mut frames = files::list(folder)?;
    frames.retain(|path| files::extension(path) == extension);
    files::note_series(&frames);
    Ok(frames)
}

/// The number that a file is named by, as in `000052.bin`.
fn file_number(path: &Path) -> Option<usize> {
    path.file_stem()?.to_str()?.parse().ok()
}

/// The times in a text file of one a line, in seconds.
fn read_times(list: &Path) -> Result<Vec<Stamp>> {
    let mut table = text::Table::new(text::Lines::open(list)?)?;
    let mut stamps = Vec::new();
    // With one number a line, a comma between digits is a decimal comma.
    let splits_decimals = table.has_commas() && table.width() == 2;
    while let Some(row) = table.next_row()? {
        if splits_decimals && let Some(stamp) = text::parse_seconds(&format!("{}.{}", row.text(0), row.text(1))) {
            stamps.push(stamp);
        } else {
            stamps.push(row.stamp(0, trajectory::infer_time_exponent(row.number(0)?))?);
        }
    }
    Ok(stamps)
}

/// What a list, read from `list`, says for each file: in order if it has an entry a file, or else
/// by the files' numbers.
fn entries_for<T: Copy>(files: &[PathBuf], entries: &[T], list: &Path) -> Result<Vec<T>> {
    if entries.len() == files.len() {
        return Ok(entries.to_vec());
    }
    let entry = |file: &PathBuf| {
        let cause =
            || format!("it has {} entries for {} files, and none for {}", entries.len(), files.len(), file.display());
        let found = file_number(file).and_then(|number| entries.get(number));
        found.copied().ok_or_else(|| Error::input(cause()).at(Place::file(list)))
    };
    files.iter().map(entry).collect()
}

/// The `count` numbers after `key` in a KITTI calibration file.
fn calibration(path: &Path, key: &str, count: usize) -> Result<Vec<f64>> {
    let mut lines = text::Lines::open(path)?;
    while lines.advance()? {
        let line = lines.line().trim_start().trim_start_matches('"');
        if let Some(rest) = line.strip_prefix(key).and_then(|rest| rest.trim_start().strip_prefix(':')) {
            let rest = rest.trim_start_matches(['"', ',', ';', '|']).trim_start();
            let numbers = text::Table::new(text::Lines::new(rest.as_bytes(), path)?).and_then(text::Table::numbers);
            let numbers = numbers.ok().filter(|numbers| numbers.len() == count);
            return numbers.ok_or_else(|| lines.error(format!("expected {count} numbers after `{key}:`")));
        }
    }
    Err(Error::input(format!("it has no line that starts with `{key}:`")).at(Place::file(path)))
}
