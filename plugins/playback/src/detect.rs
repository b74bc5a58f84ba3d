//! Tells formats apart.

use crate::datasets::kitti_raw;
use crate::{PlaybackSettings, Recording};
use fossor_core::prelude::*;
use fossor_formats::files;
use std::path::{Path, PathBuf};

/// How many folders down a recording is looked for.
const DEPTH: usize = 3;

type Opener = fn(&Path, &PlaybackSettings) -> Result<Recording>;

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    path.metadata().map_err(|cause| Error::io(path, cause))?;
    let mut level = vec![path.to_owned()];
    for _ in 0..=DEPTH {
        if let Some((folder, open)) = level.iter().find_map(|folder| Some((folder, folder_opener(folder)?))) {
            return open(folder, settings);
        }
        level = level.iter().filter_map(|folder| files::list(folder).ok()).flatten().collect::<Vec<PathBuf>>();
        level.retain(|path| path.is_dir());
    }
    Err(Error::input("found no recording here"))
}

fn folder_opener(folder: &Path) -> Option<Opener> {
    files::find(folder, "velodyne_points").map(|_| kitti_raw::open as Opener)
}
