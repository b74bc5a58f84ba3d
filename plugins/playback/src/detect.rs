//! Opens a recording: detects its format, and calls that format's reader.

use crate::datasets::{clouds, kitti_odometry, kitti_raw, rgbd_folders, seven_scenes, tum};
use crate::item::ItemSource;
use crate::stream::TRAJECTORY;
use crate::truth::TRUTH_LEFT_OUT;
use crate::{Items, PlaybackSettings, Recording, Stream, StreamKind, Window, bags, carmen, choice};
use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_formats::clouds::{TableKind, table_kind};
use fossor_formats::text::{Lines, Table};
use fossor_formats::{bag, files, trajectory};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// How many folders down a recording is looked for, and how many are looked at on one level.
const MAX_FOLDER_DEPTH: usize = 3;
const MAX_FOLDERS_PER_LEVEL: usize = 1000;

const FORMATS: &str = "Fossor reads ROS 1 and ROS 2 bags, MCAP, KITTI, TUM RGB-D, 7-Scenes, CARMEN logs, \
    folders of depth images, and clouds in PCD, PLY, LAS, LAZ, E57, XYZ, CSV and the .bin of KITTI and nuScenes";

type Opener = fn(&Path, &PlaybackSettings) -> Result<Recording>;

impl Recording {
    /// Detects the format of a file or folder, and reads its index and first messages.
    pub fn open(path: &Path, settings: &PlaybackSettings) -> Result<Self> {
        open_checked(path, settings).map_err(|error| error.at(Place::file(path)))
    }
}

fn open_checked(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    settings.check()?;
    let mut recording = open_path(path, settings)?;
    choice::check_keys(&recording.streams, settings)?;
    if let Some(truth) = settings.named_truth()
        && !recording.has_truth
    {
        let reason = recording.warnings.iter().find_map(|it| it.strip_prefix(TRUTH_LEFT_OUT));
        let reason = reason.unwrap_or("it has no poses of the base");
        return Err(Error::input(format!("the truth `{truth}` pairs with no frame: {reason}")));
    }
    if let Some(reorder_s) = settings.reorder_s {
        recording.reordering = Duration::from_secs_f64(reorder_s);
    }
    Ok(recording)
}

fn open_path(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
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
    if extension == "tum" || trajectory::icl_nuim::is_ground_truth(path) {
        return Ok(of_poses(path, trajectory::read(path)?));
    }
    if matches!(extension.as_str(), "txt" | "csv" | "tsv" | "kitti")
        && let kind @ (TableKind::Poses | TableKind::TimeSeries | TableKind::Unknown) = table_kind(path)
        && let Ok(read) = trajectory::read(path)
    {
        // A cloud of four, seven or eight columns can look like poses, but its first column does not rise.
        let rises = !read.warnings.iter().any(|it| it.contains("time order"));
        let is_short_cloud = kind == TableKind::Unknown && Table::new(Lines::open(path)?)?.width() < 8;
        if kind == TableKind::Poses || rises && !is_short_cloud {
            return Ok(of_poses(path, read));
        }
    }
    match fossor_formats::clouds::format_of(path) {
        Some(_) => clouds::open(path, settings),
        None => Err(Error::input(format!("its format is not recognised. {FORMATS}"))),
    }
}

/// The recording nearest to the top of a folder. A lone cloud counts only if there is nothing else.
fn open_folder(top: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut level = vec![top.to_owned()];
    let mut lone_cloud = None;
    let mut bare_depth = None;
    for _ in 0..=MAX_FOLDER_DEPTH {
        let found: Vec<(&PathBuf, Opener)> =
            level.iter().filter_map(|folder| Some((folder, opener(folder)?))).collect();
        if let Some(((folder, open), others)) = found.split_first() {
            let mut recording = open(folder, settings).map_err(|error| error.at(Place::file(folder)))?;
            if let Some((other, _)) = others.first() {
                recording.warnings.push(format!(
                    "took {}, the first of {} recordings; name another, such as {}, to choose it",
                    folder.display(),
                    found.len(),
                    other.display()
                ));
            }
            return Ok(recording);
        }
        lone_cloud =
            lone_cloud.or_else(|| level.iter().find(|folder| !clouds::in_folder(folder).0.is_empty()).cloned());
        bare_depth = bare_depth.or_else(|| level.iter().find(|folder| rgbd_folders::has_depth(folder)).cloned());
        let below = level.iter().filter_map(|folder| files::list(folder).ok()).flatten();
        level = below.filter(|path| path.is_dir()).take(MAX_FOLDERS_PER_LEVEL).collect();
    }
    if let Some(folder) = bare_depth {
        return rgbd_folders::open(&folder, settings);
    }
    if let Some(folder) = lone_cloud {
        return clouds::open(&folder, settings);
    }
    Err(no_recording_in(top)?)
}

/// The error for a folder without a recording, which says what its first tables hold instead.
fn no_recording_in(folder: &Path) -> Result<Error> {
    let tables = files::list(folder)?
        .into_iter()
        .filter(|path| matches!(files::extension(path).as_str(), "txt" | "csv" | "tsv"));
    let tables =
        tables.take(3).map(|path| (table_kind(&path), files::name(&path))).filter(|(kind, _)| kind.is_no_cloud());
    let contents: String = tables.map(|(kind, name)| format!("; {name} holds {kind}")).collect();
    Ok(Error::input(format!("found no recording in this folder{contents}. {FORMATS}")))
}

/// The layouts that are known but not read, each with the entries that identify it.
const UNSUPPORTED: [(&str, &[&str]); 3] = [
    ("the ASL layout of EuRoC and TUM-VI", &["mav0", "imu0/data.csv", "cam0/data.csv"]),
    ("NCLT's layout", &["velodyne_sync", "velodyne_hits.bin"]),
    ("Oxford RobotCar's layout", &["lms_front.timestamps", "ldmrs.timestamps", "velodyne_left.timestamps"]),
];

fn unsupported_layout(folder: &Path) -> Option<&'static str> {
    let found = UNSUPPORTED.iter().find(|(_, entries)| entries.iter().any(|entry| folder.join(entry).exists()));
    found.map(|(layout, _)| *layout)
}

fn refuse_layout(folder: &Path, _: &PlaybackSettings) -> Result<Recording> {
    let layout = unsupported_layout(folder).unwrap_or("a layout");
    Err(Error::input(format!(
        "it is in {layout}, which is not supported; use a bag of the sequence, or name a folder of clouds. {FORMATS}"
    )))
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
    } else if unsupported_layout(folder).is_some() {
        refuse_layout
    } else if clouds().len() > 1
        && (files::extension(&clouds()[0]) != "txt" || !entries.iter().any(|entry| entry.is_dir()))
    {
        clouds::open
    } else if rgbd_folders::has_depth_and_color(folder) {
        rgbd_folders::open
    } else {
        return None;
    })
}

/// A trajectory file can be listed, though it has no sensor to replay.
fn of_poses(path: &Path, read: trajectory::Trajectory) -> Recording {
    struct NoItems;
    impl ItemSource for NoItems {
        fn read(self: Arc<Self>, _: Window) -> Result<Items> {
            Ok(Box::new(std::iter::empty()))
        }
    }
    let timed = if read.timed { &read.poses[..] } else { &[] };
    let span = [timed.first(), timed.last()].map(|pose| pose.map_or(Stamp(0), |pose| pose.stamp));
    let streams = vec![Stream::new("poses", StreamKind::Poses, read.poses.len(), TRAJECTORY)];
    Recording { streams, warnings: read.warnings, ..Recording::new(path, "trajectory", span, Arc::new(NoItems)) }
}
