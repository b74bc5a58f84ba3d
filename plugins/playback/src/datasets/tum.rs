//! TUM RGB-D (Sturm et al., 2012), whose layout Bonn and ICL-NUIM share. The base is the camera's optical frame.

use super::depth_files::DepthFiles;
use super::timeline::Timeline;
use crate::{PlaybackSettings, Recording, StreamKind};
use fossor_core::prelude::*;
use fossor_formats::text::{self, Lines, Table};
use fossor_formats::trajectory::icl_nuim;
use fossor_formats::{files, trajectory};
use std::path::{Path, PathBuf};

/// fx, fy, cx and cy, by a word in the sequence's name.
const CAMERAS: [(&[&str], [f64; 4]); 5] = [
    (&["freiburg1", "fr1"], [517.3, 516.5, 318.6, 255.3]),
    (&["freiburg2", "fr2"], [520.9, 521.0, 325.1, 249.7]),
    (&["freiburg3", "fr3"], [535.4, 539.2, 320.1, 247.6]),
    (&["bonn"], [542.822841, 542.576870, 315.593520, 237.756098]),
    (&ICL_NUIM_WORDS, ICL_NUIM),
];
const ICL_NUIM_WORDS: [&str; 4] = ["frei_png", "living_room", "office_room", "nuim"];
/// Its `fy` is published as negative. The poses are mirrored instead.
const ICL_NUIM: [f64; 4] = [481.2, 480.0, 319.5, 239.5];
pub(super) const UNITS_PER_M: f64 = 5000.0;
const ANY_KINECT: [f64; 4] = [525.0, 525.0, 319.5, 239.5];

/// A colour image further than this from a depth image does not belong to it.
const MAX_COLOR_GAP_S: f64 = 0.05;

type ImageList = Vec<(Stamp, PathBuf)>;

/// The file that lists the depth images.
pub(crate) fn depth_list(folder: &Path) -> Option<PathBuf> {
    ["depth.txt", "associations.txt"].iter().find_map(|name| files::find(folder, name))
}

pub(crate) fn open(folder: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let list = depth_list(folder).unwrap_or_else(|| folder.join("depth.txt"));
    let mut depths = read_list(&list, "depth", &mut timeline.warnings)?;
    let color_list = files::find(folder, "rgb.txt").or_else(|| files::find(folder, "associations.txt"));
    let mut colors = color_list.map_or(Ok(Vec::new()), |list| read_list(&list, "rgb", &mut timeline.warnings))?;
    if is_numbered(&depths, known_intrinsics(folder, "") == Some(ICL_NUIM)) {
        let rate_hz = settings.rate_hz.unwrap_or(icl_nuim::RATE_HZ);
        for (stamp, _) in depths.iter_mut().chain(&mut colors) {
            *stamp = icl_nuim::time_of_frame(*stamp, rate_hz);
        }
        timeline.numbered_at_hz = Some(rate_hz);
        timeline.warnings.push(format!(
            "the stamps are frame numbers, so the frames are played at {rate_hz} Hz; change it with `--set source.rate_hz=`"
        ));
    }
    let reader = DepthFiles {
        intrinsics: match settings.intrinsics {
            Some(stated) => stated,
            None => intrinsics(folder, &list, &mut timeline.warnings)?,
        },
        usual_size: settings.intrinsics.is_none().then_some([640, 480]),
        units_per_m: settings.depth_units_per_m.unwrap_or(UNITS_PER_M),
    };
    let count = colors.len();
    let wants_color = settings.camera != "none";
    let stamps = depths.iter().map(|(stamp, _)| *stamp).collect();
    timeline.add(Sensor::new("depth", SensorKind::Depth, Pose::identity()), "PNG", stamps, move |frame| {
        let (stamp, depth) = &depths[frame];
        let color = if wants_color { nearest_color(&colors, *stamp) } else { None };
        reader.load(depth, color, frame == 0)
    });
    if count > 0 {
        timeline.list("rgb", StreamKind::Sensor(SensorKind::Camera), count, "PNG", wants_color);
    }
    add_truth(&mut timeline, folder, settings)?;
    if let Some(Ok(mut table)) = files::find(folder, "accelerometer.txt").map(|file| Table::new(Lines::open(&file)?)) {
        let rows = std::iter::from_fn(|| table.next_row().ok().flatten().map(drop)).count();
        timeline.list("accelerometer", StreamKind::Unknown, rows, "accelerations without rates", false);
    }
    timeline.finish(folder, "TUM RGB-D", settings)
}

/// Whether a list's stamps count its frames, as ICL-NUIM's do.
fn is_numbered(frames: &ImageList, is_icl_nuim: bool) -> bool {
    let counts_up = frames.len() > 2 && frames.windows(2).all(|pair| pair[1].0.seconds_since(pair[0].0) == 1.0);
    (is_icl_nuim || counts_up) && icl_nuim::are_frame_numbers(frames.iter().map(|(stamp, _)| *stamp))
}

/// The colour image that belongs to a depth image, if one does.
pub(super) fn nearest_color(colors: &[(Stamp, PathBuf)], stamp: Stamp) -> Option<&Path> {
    let next = colors.partition_point(|(other, _)| *other < stamp);
    let around = colors.iter().skip(next.saturating_sub(1)).take(2);
    let (nearest, file) = around.min_by_key(|(other, _)| other.0.abs_diff(stamp.0))?;
    (nearest.seconds_since(stamp).abs() <= MAX_COLOR_GAP_S).then_some(file.as_path())
}

pub(super) fn truth_file(folder: &Path) -> Option<PathBuf> {
    files::list(folder)
        .ok()?
        .into_iter()
        .find(|file| files::name(file) == "groundtruth.txt" || icl_nuim::is_ground_truth(file))
}

/// Adds the folder's own ground truth, if it has one.
pub(super) fn add_truth(timeline: &mut Timeline, folder: &Path, settings: &PlaybackSettings) -> Result<()> {
    let Some(file) = truth_file(folder) else { return Ok(()) };
    if settings.truth == "none" {
        return Ok(());
    }
    let mut truth = trajectory::read(&file)?;
    timeline.warnings.append(&mut truth.warnings);
    timeline.add_truth("groundtruth", "TUM poses", truth.poses);
    Ok(())
}

/// The intrinsics of the camera that a comment, the folder's name, or its truth's, names.
pub(super) fn known_intrinsics(folder: &Path, comment: &str) -> Option<[f64; 4]> {
    if truth_file(folder).is_some_and(|file| icl_nuim::is_ground_truth(&file)) {
        return Some(ICL_NUIM);
    }
    let name = files::name(&folder.canonicalize().unwrap_or_default());
    let known = |text: &str| CAMERAS.iter().find(|(words, _)| words.iter().any(|word| text.contains(word)));
    known(comment).or_else(|| known(&name)).map(|(_, intrinsics)| *intrinsics)
}

/// The times and files of a list. Where a row has two pairs, the one whose file is named with `word` is taken.
fn read_list(list: &Path, word: &str, warnings: &mut Vec<String>) -> Result<ImageList> {
    let mut table = Table::new(Lines::open(list)?)?;
    let mut frames = ImageList::new();
    let folder = list.parent().unwrap_or(Path::new(""));
    while let Some(row) = table.next_row()? {
        let column = if row.width() == 4 && !row.text(1).contains(word) { 2 } else { 0 };
        frames.push((row.stamp(column, 9)?, folder.join(row.text(column + 1).replace('\\', "/"))));
    }
    for (_, file) in &frames {
        fossor_core::disk::note(file);
    }
    let listed = frames.len();
    frames.retain(|(_, file)| file.is_file());
    if frames.len() < listed {
        warnings.push(format!("{}: {} of its {listed} images are missing", list.display(), listed - frames.len()));
    }
    frames.sort();
    Ok(frames)
}

/// The known intrinsics, or else a guess.
fn intrinsics(folder: &Path, list: &Path, warnings: &mut Vec<String>) -> Result<[f64; 4]> {
    let comments: String = text::read(list)?.lines().take(10).filter(|line| line.contains('#')).collect();
    Ok(known_intrinsics(folder, &comments).unwrap_or_else(|| {
        warnings.push(format!(
            "the sequence's name does not tell its camera, so the intrinsics are guessed as {ANY_KINECT:?}; \
             set them with `--set source.intrinsics=[FX,FY,CX,CY]`"
        ));
        ANY_KINECT
    }))
}
