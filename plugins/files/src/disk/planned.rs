//! The files that a command is going to write, so that a collision is found before the work starts.

use crate::lock;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Mutex;

/// Names in an output folder. A plugin adds its own in the `PlanFiles` schedule. A file that
/// was not planned is as safe to write, but its collision shows only then.
#[derive(Debug, Default)]
pub struct Planned {
    files: Mutex<BTreeSet<String>>,
    series: Mutex<BTreeSet<PlannedSeries>>,
    frames: u64,
}

/// One numbered file for each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct PlannedSeries {
    folder: &'static str,
    extension: &'static str,
}

pub(super) fn numbered(folder: &str, frame: u64, extension: &str) -> String {
    format!("{folder}{frame:06}.{extension}")
}

impl Planned {
    /// A plan of these files.
    pub fn of(names: &[&str]) -> Self {
        let planned = Self::default();
        planned.add(names);
        planned
    }

    /// The same, for a command that has at most `frames` frames.
    pub fn for_frames(self, frames: u64) -> Self {
        Self { frames, ..self }
    }

    /// Adds files.
    pub fn add(&self, names: &[&str]) {
        lock(&self.files).extend(names.iter().map(|&name| name.to_owned()));
    }

    /// Adds a file for each frame, such as `labels/000007.label`. `folder` ends with its slash, or is empty.
    pub fn add_series(&self, folder: &'static str, extension: &'static str) {
        lock(&self.series).insert(PlannedSeries { folder, extension });
    }

    /// The names to check in a folder. Of a series, they are the first and those that are there.
    pub(super) fn names_in(&self, path: &Path) -> BTreeSet<String> {
        let mut names = lock(&self.files).clone();
        for &PlannedSeries { folder, extension } in lock(&self.series).iter() {
            names.insert(numbered(folder, 0, extension));
            for entry in path.join(folder).read_dir().into_iter().flatten().flatten() {
                let number = entry.path().file_stem().and_then(|stem| stem.to_str()?.parse().ok());
                if let Some(frame) = number.filter(|&frame| frame < self.frames) {
                    names.insert(numbered(folder, frame, extension));
                }
            }
        }
        names
    }
}
