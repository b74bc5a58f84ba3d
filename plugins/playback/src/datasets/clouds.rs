//! One cloud file, or a folder of them.

use super::timeline::{Frame, Timeline};
use super::{entries_for, read_times};
use crate::reference::{Wish, read_poses};
use crate::{PlaybackSettings, Recording};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_formats::clouds::{self, Decoded, TimeRule};
use fossor_formats::{files, text};
use std::path::{Path, PathBuf};
use std::sync::Arc;

const USUAL_RATE_HZ: f64 = 10.0;

/// Names of lists of times, which are no clouds.
const TIME_LISTS: [&str; 2] = ["times.txt", "timestamps.txt"];

pub(super) fn read_cloud(path: &Path, rule: TimeRule) -> Result<Frame> {
    clouds::read(path, rule).map(frame)
}

fn frame(Decoded { cloud, labels, times, mut warnings, .. }: Decoded) -> Frame {
    // A camera takes all its points at once, and an empty cloud says nothing about times.
    if !cloud.is_empty() && Pinhole::fit(&cloud).is_none() {
        warnings.push(times.to_string());
    }
    Frame { reading: Reading::Scan(Arc::new(Scan::new(cloud))), labels, warnings }
}

/// The clouds in a folder that are in its most common format, and the number of other clouds.
pub(crate) fn in_folder(folder: &Path) -> (Vec<PathBuf>, usize) {
    let mut paths = files::list(folder).unwrap_or_default();
    let is_note = |name: String| {
        TIME_LISTS.contains(&name.as_str())
            || ["readme", "license", "poses", "calib"].iter().any(|it| name.starts_with(it))
    };
    paths.retain(|path| clouds::format_of(path).is_some() && path.is_file() && !is_note(files::name(path)));
    // Text beside clouds of another format is poses or notes.
    let is_text = |path: &PathBuf| matches!(files::extension(path).as_str(), "txt" | "csv" | "tsv");
    if !paths.iter().all(is_text) {
        paths.retain(|path| !is_text(path));
    }
    let mut formats: Vec<_> = paths.iter().map(|path| clouds::format_of(path)).collect();
    formats.sort_unstable();
    let usual = formats.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).and_then(|run| run[0]);
    paths.retain(|path| clouds::format_of(path) == usual);
    let others = formats.len() - paths.len();
    (paths, others)
}

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let (paths, others) = if path.is_dir() { in_folder(path) } else { (vec![path.to_owned()], 0) };
    let first = paths.first().ok_or_else(|| Error::input("it holds no clouds"))?;
    let format = clouds::format_of(first).unwrap_or("cloud");
    if others > 0 {
        timeline
            .warnings
            .push(format!("took the {} {format} files, and not the {others} in other formats", paths.len()));
    }
    let stamps = stamps(path, &paths, settings, &mut timeline.warnings)?;
    let first = clouds::read(first, TimeRule::new(settings.point_time_unit_s, false).at(stamps[0]))?;
    let rule = TimeRule::new(settings.point_time_unit_s.or(first.times.unit_s()), false);
    let (name, kind) =
        if Pinhole::fit(&first.cloud).is_some() { ("depth", SensorKind::Depth) } else { ("lidar", SensorKind::Lidar) };
    let times = stamps.clone();
    let sensor = Sensor::new(name, kind, Pose::identity());
    timeline.add(sensor, format, stamps, move |frame| read_cloud(&paths[frame], rule.at(times[frame])));
    timeline.keep_first(frame(first));
    timeline.finish(path, if path.is_dir() { "folder of clouds" } else { "cloud" }, settings)
}

/// The frames' times: as set, or else from a list, their names, or a truth that has a row for each.
fn stamps(
    path: &Path,
    paths: &[PathBuf],
    settings: &PlaybackSettings,
    warnings: &mut Vec<String>,
) -> Result<Vec<Stamp>> {
    let at_rate =
        |rate_hz: f64| Ok((0..paths.len()).map(|frame| Stamp::from_seconds(frame as f64 / rate_hz)).collect());
    if let Some(rate_hz) = settings.rate_hz {
        return at_rate(rate_hz);
    }
    if let Some(list) = TIME_LISTS.iter().find_map(|name| files::find(path, name)) {
        return entries_for(paths, &read_times(&list)?, &list);
    }
    if let Some(stamps) = paths.iter().map(|path| unix_time(path)).collect() {
        return Ok(stamps);
    }
    if let Ok(Wish::File(file)) = Wish::of(settings, &[]) {
        let truth = read_poses(&file, None, "truth")?;
        if truth.timed && truth.poses.len() == paths.len() {
            warnings.push("the clouds have no times, so each takes that of its row in the truth".into());
            return Ok(truth.poses.iter().map(|pose| pose.stamp).collect());
        }
    }
    if paths.len() > 1 {
        warnings.push(format!(
            "the clouds have no times, so they are played at {USUAL_RATE_HZ} Hz; change it with `--set source.rate_hz=`"
        ));
    }
    at_rate(USUAL_RATE_HZ)
}

/// The time that a file is named by, in any unit, if it lies between 2001 and 2100.
fn unix_time(path: &Path) -> Option<Stamp> {
    let name =
        path.file_stem()?.to_str()?.trim_start_matches(|letter: char| !letter.is_ascii_digit()).replace('_', ".");
    let readings = ["", "e-3", "e-6", "e-9"].map(|scale| text::parse_seconds(&format!("{name}{scale}")));
    readings.into_iter().flatten().find(|stamp| (1e9..4.1e9).contains(&stamp.seconds()))
}
