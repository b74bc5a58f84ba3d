//! One cloud file, or a folder of them.

use super::timeline::{LoadedFrame, Timeline};
use super::{series, viewpoints};
use crate::trajectories::{read_poses, read_truth_file};
use crate::truth::TruthChoice;
use crate::{PlaybackSettings, Recording};
use fossor_core::geometry::{Pinhole, pose_at};
use fossor_core::prelude::*;
use fossor_formats::clouds::{self, Decoded, PointTimes, TimeRule, units};
use fossor_formats::files;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const USUAL_RATE_HZ: f64 = 10.0;
/// So many clouds, spread through a folder, determine its units.
const PROBES: usize = 5;

pub(super) fn read_cloud(path: &Path, rule: TimeRule) -> Result<LoadedFrame> {
    clouds::read(path, rule).map(frame)
}

fn frame(Decoded { cloud, labels, times, mut warnings, .. }: Decoded) -> LoadedFrame {
    // A camera takes all its points at once, and an empty cloud says nothing about times.
    if !cloud.is_empty() && Pinhole::fit(&cloud).is_none() {
        warnings.push(times.to_string());
    }
    LoadedFrame { labels, warnings, ..Reading::Scan(Arc::new(Scan::new(cloud))).into() }
}

/// The clouds in a folder that are in its most common format, and the number of other clouds.
pub(crate) fn in_folder(folder: &Path) -> (Vec<PathBuf>, usize) {
    let mut paths = files::list(folder).unwrap_or_default();
    let is_note = |name: String| {
        series::TIME_LISTS.contains(&name.as_str())
            || ["readme", "license", "poses", "calib"].iter().any(|it| name.starts_with(it))
    };
    paths.retain(|path| clouds::format_of(path).is_some() && path.is_file() && !is_note(files::name(path)));
    // Text beside clouds of another format is poses or notes.
    let is_text = |path: &PathBuf| matches!(files::extension(path).as_str(), "txt" | "csv" | "tsv");
    if paths.iter().all(is_text) {
        // The first file of a series stands for the rest.
        let mut kinds = BTreeMap::new();
        paths.retain(|path| {
            !kinds.entry(series::pattern(path)).or_insert_with(|| clouds::table_kind(path)).is_no_cloud()
        });
    } else {
        paths.retain(|path| !is_text(path));
    }
    let mut formats: Vec<_> = paths.iter().map(|path| clouds::format_of(path)).collect();
    formats.sort_unstable();
    let usual = formats.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).and_then(|run| run[0]);
    paths.retain(|path| clouds::format_of(path) == usual);
    let others = formats.len() - paths.len();
    (paths, others)
}

/// The files of a recording, and how each is to be read.
struct CloudFiles {
    paths: Vec<PathBuf>,
    stamps: Vec<Stamp>,
    rule: TimeRule,
    in_millimetres: bool,
    /// The sensor's pose at each frame, if the points are in a fixed frame. Otherwise empty.
    fixed_from_sensor: Vec<Pose>,
}

impl CloudFiles {
    fn decode(&self, number: usize) -> Result<Decoded> {
        clouds::read(&self.paths[number], self.rule.at(self.stamps[number]))
    }

    fn cloud(&self, number: usize) -> Option<Cloud> {
        self.decode(number).ok().map(|decoded| decoded.cloud)
    }

    fn frame(&self, number: usize, mut decoded: Decoded) -> LoadedFrame {
        if self.in_millimetres {
            units::millimetres_to_metres(&mut decoded.cloud);
        }
        LoadedFrame { viewpoint: self.fixed_from_sensor.get(number).copied(), ..frame(decoded) }
    }

    /// Some clouds after the first. A damaged one is reported when its time comes.
    fn probes(&self) -> impl Iterator<Item = Decoded> {
        let count = self.paths.len().min(PROBES);
        (1..count).filter_map(move |probe| self.decode(probe * (self.paths.len() - 1) / (count - 1)).ok())
    }

    /// The unit of point times that most of the probed clouds suggest. Without one, each cloud gets its own guess.
    fn point_time_unit_s(&self, first: &Decoded) -> Option<f64> {
        if first.times == PointTimes::Absent {
            return None;
        }
        let votes: Vec<f64> = self.probes().filter_map(|it| it.times.unit_s()).chain(first.times.unit_s()).collect();
        votes.iter().copied().find(|unit_s| 2 * votes.iter().filter(|vote| *vote == unit_s).count() > votes.len())
    }

    /// A single file may be the map of a large site, unless it is a camera's; LAS and E57 state their units.
    fn seem_in_millimetres(&self, first: &Cloud) -> bool {
        let states_unit = matches!(clouds::format_of(&self.paths[0]), Some("LAS" | "E57"));
        let is_scan = self.paths.len() > 1 || Pinhole::fit(first).is_some();
        if states_unit || !is_scan || !first.is_empty() && !units::is_in_millimetres(first) {
            return false;
        }
        let mut votes: Vec<bool> = self.probes().map(|it| units::is_in_millimetres(&it.cloud)).collect();
        votes.push(!first.is_empty());
        2 * votes.iter().filter(|&&vote| vote).count() > votes.len()
    }

    /// The poses of a named truth at the frames, if the clouds clearly lie around them, and so are in its frame.
    fn poses_of_truth(&self, settings: &PlaybackSettings) -> Option<Vec<Pose>> {
        let Ok(TruthChoice::File(file)) = TruthChoice::of(settings, &[]) else { return None };
        let truth = read_truth_file(&file, Some(&self.stamps), &mut Vec::new()).ok()?;
        let poses: Vec<Pose> = self.stamps.iter().map(|&stamp| pose_at(&truth, stamp)).collect::<Option<_>>()?;
        let furthest = viewpoints::furthest(&poses);
        viewpoints::surrounds(&self.cloud(furthest)?, &poses[furthest])?.then_some(poses)
    }

    /// Finds out whether the points are in a fixed frame, or else in millimetres. Returns the files' own viewpoints.
    fn locate(&mut self, first: &Cloud, settings: &PlaybackSettings, warnings: &mut Vec<String>) -> Option<Vec<Pose>> {
        let count = self.paths.len();
        if let Some(stated) = viewpoints::stated(&self.paths, warnings) {
            let is_e57 = clouds::format_of(&self.paths[0]) == Some("E57");
            if is_e57 || viewpoints::are_in_fixed_frame(first, &stated, |number| self.cloud(number)) {
                self.fixed_from_sensor.clone_from(&stated);
            }
            if count > 1 {
                let frame = if self.fixed_from_sensor.is_empty() { "the sensor's" } else { "a fixed" };
                warnings.push(format!(
                    "the clouds state their viewpoints, and their points are taken to be in {frame} frame"
                ));
                return Some(stated);
            }
        } else if count > 1
            && let Some(poses) = self.poses_of_truth(settings)
        {
            self.fixed_from_sensor = poses;
            warnings.push(
                "the clouds are in the truth's frame, so the truth takes them back into the sensor's; \
                 the errors against it are no independent measure"
                    .into(),
            );
        } else if self.seem_in_millimetres(first) {
            self.in_millimetres = true;
            warnings.push("the clouds' ranges are absurd as metres, so they are taken as millimetres".into());
        } else if count > 1 && viewpoints::is_off_centre(first) {
            warnings.push(
                "the clouds are in a fixed frame and state no viewpoints, so the path is not the sensor's; \
                 give its poses with `--set source.truth=FILE`"
                    .into(),
            );
        }
        if self.fixed_from_sensor.is_empty() && !self.in_millimetres && first.origin != nalgebra::Vector3::zeros() {
            self.fixed_from_sensor = vec![Pose::from(clouds::median_position(first).map(f64::round)); count];
        }
        None
    }
}

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let warnings = &mut timeline.warnings;
    let (mut paths, others) = if path.is_dir() { in_folder(path) } else { (vec![path.to_owned()], 0) };
    if path.is_dir() {
        files::note_series(&paths);
        series::keep_one(&mut paths, warnings)?;
    }
    let format = clouds::format_of(paths.first().ok_or_else(|| Error::input("it holds no clouds"))?).unwrap_or("cloud");
    if others > 0 {
        warnings.push(format!("took the {} {format} files, and not the {others} in other formats", paths.len()));
    }
    let stamps = match series::stamps(path, &mut paths, settings)? {
        Some(stamps) => stamps,
        None => guess_stamps(paths.len(), settings, warnings)?,
    };

    let rule = TimeRule::new(settings.point_time_unit_s, false);
    let mut files =
        CloudFiles { paths, stamps: stamps.clone(), rule, in_millimetres: false, fixed_from_sensor: Vec::new() };
    let mut first = files.decode(0)?;
    if settings.point_time_unit_s.is_none() && stamps.len() > 1 {
        files.rule = TimeRule::new(files.point_time_unit_s(&first), false);
        if files.rule.unit_s != first.times.unit_s() {
            first = files.decode(0)?;
        }
    }
    let path_of_sensor = files.locate(&first.cloud, settings, warnings);

    let (name, kind) =
        if Pinhole::fit(&first.cloud).is_some() { ("depth", SensorKind::Depth) } else { ("lidar", SensorKind::Lidar) };
    let first = files.frame(0, first);
    let load = move |number| Ok(files.frame(number, files.decode(number)?));
    timeline.add(Sensor::new(name, kind, Pose::identity()), format, stamps, load);
    timeline.keep_first(first);
    if let Some(poses) = path_of_sensor {
        timeline.add_viewpoints(poses, settings)?;
    }
    timeline.finish(path, if path.is_dir() { "folder of clouds" } else { "cloud" }, settings)
}

/// The times of frames that have none: those of a truth that has a row for each, or else the usual rate.
fn guess_stamps(frames: usize, settings: &PlaybackSettings, warnings: &mut Vec<String>) -> Result<Vec<Stamp>> {
    if let Ok(TruthChoice::File(file)) = TruthChoice::of(settings, &[]) {
        let truth = read_poses(&file, None, "truth")?;
        if truth.timed && truth.poses.len() == frames {
            warnings.push("the clouds have no times, so each takes that of its row in the truth".into());
            return Ok(truth.poses.iter().map(|pose| pose.stamp).collect());
        }
    }
    if frames > 1 {
        warnings.push(format!(
            "the clouds have no times, so they are played at {USUAL_RATE_HZ} Hz; change it with `--set source.rate_hz=`"
        ));
    }
    Ok(series::at_rate(frames, USUAL_RATE_HZ))
}
