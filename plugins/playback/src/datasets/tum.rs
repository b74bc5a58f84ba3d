//! TUM RGB-D (Sturm et al., 2012), whose layout Bonn and ICL-NUIM share. The base is the camera's optical frame.

use super::timeline::Timeline;
use crate::depth::DepthFiles;
use crate::{PlaybackSettings, Recording, StreamKind};
use fossor_core::prelude::*;
use fossor_formats::text::{self, Lines, Table};
use fossor_formats::{files, trajectory};
use std::path::{Path, PathBuf};

/// fx, fy, cx and cy, by a word in the sequence's name.
const CAMERAS: [(&[&str], [f64; 4]); 5] = [
    (&["freiburg1", "fr1"], [517.3, 516.5, 318.6, 255.3]),
    (&["freiburg2", "fr2"], [520.9, 521.0, 325.1, 249.7]),
    (&["freiburg3", "fr3"], [535.4, 539.2, 320.1, 247.6]),
    (&["bonn"], [542.822841, 542.576870, 315.593520, 237.756098]),
    (&["frei_png", "living_room", "office_room", "nuim"], [481.2, 480.0, 319.5, 239.5]),
];
const ANY_KINECT: [f64; 4] = [525.0, 525.0, 319.5, 239.5];

/// A colour image further than this from a depth image does not belong to it.
const PAIRING_S: f64 = 0.05;

type Frames = Vec<(Stamp, PathBuf)>;

/// The file that lists the depth images.
pub(crate) fn depth_list(folder: &Path) -> Option<PathBuf> {
    ["depth.txt", "associations.txt"].iter().find_map(|name| files::find(folder, name))
}

pub(crate) fn open(folder: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let list = depth_list(folder).unwrap_or_else(|| folder.join("depth.txt"));
    let depths = read_list(&list, "depth", &mut timeline.warnings)?;
    let color_list = files::find(folder, "rgb.txt").or_else(|| files::find(folder, "associations.txt"));
    let colors = color_list.map_or(Ok(Vec::new()), |list| read_list(&list, "rgb", &mut timeline.warnings))?;
    let reader = DepthFiles {
        intrinsics: settings.intrinsics.map_or_else(|| intrinsics(folder, &list, &mut timeline.warnings), Ok)?,
        usual_size: settings.intrinsics.is_none().then_some([640, 480]),
        units_per_m: settings.depth_units_per_m.unwrap_or(5000.0),
    };
    let (count, wanted) = (colors.len(), settings.camera != "none");
    let stamps = depths.iter().map(|(stamp, _)| *stamp).collect();
    timeline.add(Sensor::new("depth", SensorKind::Depth, Pose::identity()), "PNG", stamps, move |frame| {
        let (stamp, depth) = &depths[frame];
        let next = colors.partition_point(|(other, _)| other < stamp);
        let nearest =
            colors.iter().skip(next.saturating_sub(1)).take(2).min_by_key(|(other, _)| other.0.abs_diff(stamp.0));
        let color = nearest.filter(|(other, _)| wanted && other.seconds_since(*stamp).abs() <= PAIRING_S);
        reader.load(depth, color.map(|(_, file)| file.as_path()), frame == 0)
    });
    if count > 0 {
        timeline.list("rgb", StreamKind::Sensor(SensorKind::Camera), count, "PNG", wanted);
    }
    let is_truth =
        |file: &PathBuf| files::name(file) == "groundtruth.txt" || files::name(file).ends_with(".gt.freiburg");
    if let Some(file) = files::list(folder)?.into_iter().find(is_truth).filter(|_| settings.truth != "none") {
        let mut truth = trajectory::read(&file)?;
        timeline.warnings.append(&mut truth.warnings);
        timeline.add_truth("groundtruth", "TUM poses", truth.poses);
    }
    if let Some(Ok(mut table)) = files::find(folder, "accelerometer.txt").map(|file| Table::new(Lines::open(&file)?)) {
        let rows = std::iter::from_fn(|| table.next_row().ok().flatten().map(drop)).count();
        timeline.list("accelerometer", StreamKind::Unknown, rows, "accelerations without rates", false);
    }
    timeline.finish(folder, "TUM RGB-D", settings)
}

/// The times and files of a list. Where a row has two pairs, the one whose file is named with `word` is taken.
fn read_list(list: &Path, word: &str, warnings: &mut Vec<String>) -> Result<Frames> {
    let (mut table, mut frames) = (Table::new(Lines::open(list)?)?, Frames::new());
    let folder = list.parent().unwrap_or(Path::new(""));
    while let Some(row) = table.next_row()? {
        let column = if row.width() == 4 && !row.text(1).contains(word) { 2 } else { 0 };
        frames.push((row.stamp(column, 9)?, folder.join(row.text(column + 1).replace('\\', "/"))));
    }
    let listed = frames.len();
    frames.retain(|(_, file)| file.is_file());
    if frames.len() < listed {
        warnings.push(format!("{}: {} of its {listed} images are missing", list.display(), listed - frames.len()));
    }
    frames.sort();
    Ok(frames)
}

/// The intrinsics of the camera that the folder's name, or the list's opening comment, speaks of.
fn intrinsics(folder: &Path, list: &Path, warnings: &mut Vec<String>) -> Result<[f64; 4]> {
    let comments: String = text::read(list)?.lines().take(10).filter(|line| line.contains('#')).collect();
    let name = files::name(&folder.canonicalize().unwrap_or_default());
    let known = |text: String| CAMERAS.iter().find(|(words, _)| words.iter().any(|word| text.contains(word)));
    Ok(known(comments).or_else(|| known(name)).map(|(_, intrinsics)| *intrinsics).unwrap_or_else(|| {
        warnings.push(format!(
            "the sequence's name does not tell its camera, so the intrinsics are guessed as {ANY_KINECT:?}; \
             set them with `--set source.intrinsics=[FX,FY,CX,CY]`"
        ));
        ANY_KINECT
    }))
}
