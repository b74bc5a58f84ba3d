//! Tells formats apart.

use crate::datasets::{clouds, kitti_odometry, kitti_raw, seven_scenes, tum};
use crate::recording::Source;
use crate::{Items, PlaybackSettings, Recording, Stream, StreamKind, Window, bags, carmen, reference};
use fossor_core::prelude::*;
use fossor_formats::{bag, files, trajectory};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How many folders down a recording is looked for, and how many are looked at on one level.
const DEPTH: usize = 3;
const BREADTH: usize = 1000;

const FORMATS: &str = "Fossor reads ROS 1 and ROS 2 bags, MCAP, KITTI, TUM RGB-D, 7-Scenes, CARMEN logs, \
    and clouds in PCD, PLY, LAS, LAZ, E57, XYZ, CSV and KITTI .bin";

type Opener = fn(&Path, &PlaybackSettings) -> Result<Recording>;

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let found = path.metadata().map_err(|cause| Error::io(path, cause))?;
    if found.is_dir() {
        open_folder(path, settings)
    } else if !found.is_file() {
        Err(Error::input(
            "a recording is read more than once, so it must be a file or a folder, not a pipe or a device",
        ))
    } else if ["metadata.yaml", "depth.txt", "rgb.txt", "associations.txt"].contains(&files::name(path).as_str()) {
        open_folder(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")), settings)
    } else {
        open_file(path, settings)
    }
}

fn open_file(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let extension = files::extension(path);
    if bag::is_bag(path) || bag::starts_as_bag(path) {
        return bags::open(path, settings);
    }
    if carmen::is_log(path) {
        return carmen::open(path, settings);
    }
    if matches!(extension.as_str(), "tum" | "txt" | "csv" | "tsv" | "kitti") {
        // A cloud of eight columns can look like poses, but its first column does not rise.
        match trajectory::read(path) {
            Ok(read) if extension == "tum" || !read.warnings.iter().any(|it| it.contains("time order")) => {
                return Ok(of_poses(path, read));
            }
            Err(error) if extension == "tum" => return Err(error),
            _ => {}
        }
    }
    match fossor_formats::clouds::format_of(path) {
        Some(_) => clouds::open(path, settings),
        None => Err(Error::input(format!("its format is not recognised. {FORMATS}"))),
    }
}

/// The recording nearest to the top of a folder. A lone cloud counts only if there is nothing else.
fn open_folder(top: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let (mut level, mut lone_cloud) = (vec![top.to_owned()], None);
    for _ in 0..=DEPTH {
        let found: Vec<(&PathBuf, Opener)> =
            level.iter().filter_map(|folder| Some((folder, opener(folder)?))).collect();
        if let Some(((folder, open), others)) = found.split_first() {
            let mut recording = open(folder, settings).map_err(|error| error.at(fossor_core::Place::file(folder)))?;
            if let Some((other, _)) = others.first() {
                let (taken, other, count) = (folder.display(), other.display(), found.len());
                recording.warnings.push(format!(
                    "took {taken}, the first of {count} recordings; name another, such as {other}, to choose it"
                ));
            }
            return Ok(recording);
        }
        lone_cloud =
            lone_cloud.or_else(|| level.iter().find(|folder| !clouds::in_folder(folder).0.is_empty()).cloned());
        let below = level.iter().filter_map(|folder| files::list(folder).ok()).flatten();
        level = below.filter(|path| path.is_dir()).take(BREADTH).collect();
    }
    match lone_cloud {
        Some(folder) => clouds::open(&folder, settings),
        None => Err(Error::input(format!("found no recording in this folder. {FORMATS}"))),
    }
}

fn opener(folder: &Path) -> Option<Opener> {
    let entries = files::list(folder).ok()?;
    let has_folder = |name| entries.iter().any(|entry| files::name(entry) == name && entry.is_dir());
    let scans = || files::list(&files::find(folder, "velodyne")?).ok();
    let clouds = || clouds::in_folder(folder).0;
    Some(if has_folder("velodyne_points") {
        kitti_raw::open
    } else if has_folder("velodyne")
        && scans().is_some_and(|scans| scans.iter().any(|scan| files::extension(scan) == "bin"))
    {
        kitti_odometry::open
    } else if tum::depth_list(folder).is_some() {
        tum::open
    } else if entries.iter().any(|entry| seven_scenes::is_depth(entry)) {
        seven_scenes::open
    } else if entries.iter().any(|entry| bag::is_bag(entry) && entry.is_file()) {
        bags::open
    } else if entries.iter().any(|entry| carmen::is_named_as_log(entry) && carmen::is_log(entry)) {
        carmen::open
    } else if clouds().len() > 1
        && (files::extension(&clouds()[0]) != "txt" || !entries.iter().any(|entry| entry.is_dir()))
    {
        clouds::open
    } else {
        return None;
    })
}

/// A trajectory file can be listed, though it has no sensor to replay.
fn of_poses(path: &Path, read: trajectory::Trajectory) -> Recording {
    struct Silent;
    impl Source for Silent {
        fn read(self: Arc<Self>, _: Window) -> Result<Items> {
            Ok(Box::new(std::iter::empty()))
        }
    }
    let span = [read.poses.first(), read.poses.last()]
        .map(|pose| pose.filter(|_| read.timed).map_or(Stamp(0), |pose| pose.stamp));
    let streams = vec![Stream::new("poses", StreamKind::Poses, read.poses.len(), reference::TRAJECTORY)];
    Recording { streams, warnings: read.warnings, ..Recording::new(path, "trajectory", span, Arc::new(Silent)) }
}
