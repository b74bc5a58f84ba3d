//! Bare `depth/` and `rgb/` folders of images, with no list of them. The base is the camera's optical frame.

use super::depth_files::DepthFiles;
use super::timeline::Timeline;
use super::{files_with, series, tum};
use crate::depth::PLAUSIBLE_M;
use crate::{PlaybackSettings, Recording, StreamKind};
use fossor_core::prelude::*;
use fossor_core::{Place, quantile};
use fossor_formats::{files, images};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const USUAL_RATE_HZ: f64 = 30.0;
const MILLIMETRES_PER_M: f64 = 1000.0;

fn subfolder(folder: &Path, names: &[&str]) -> Option<PathBuf> {
    names.iter().filter_map(|name| files::find(folder, name)).find(|path| path.is_dir())
}

fn color_folder(folder: &Path) -> Option<PathBuf> {
    subfolder(folder, &["rgb", "color", "colour"])
}

/// Whether it has a folder of depth images.
pub(crate) fn has_depth(folder: &Path) -> bool {
    let depths = subfolder(folder, &["depth"]).and_then(|depths| files::list(&depths).ok());
    depths.is_some_and(|paths| paths.iter().any(|path| files::extension(path) == "png"))
}

/// Whether it has one of colour images too.
pub(crate) fn has_depth_and_color(folder: &Path) -> bool {
    color_folder(folder).is_some() && has_depth(folder)
}

pub(crate) fn open(folder: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    // A name such as `living_room` could be anybody's, so it counts only beside a data set's truth.
    let name = files::name(&folder.canonicalize().unwrap_or_default());
    let is_public = name.starts_with("rgbd_") || tum::truth_file(folder).is_some();
    let known = if is_public { tum::known_intrinsics(folder, "") } else { None };
    let intrinsics = settings.intrinsics.or(known).ok_or_else(|| {
        Error::input(
            "it holds depth images, but not their intrinsics; give them with `--set source.intrinsics=[FX,FY,CX,CY]`",
        )
    })?;
    let mut depths = files_with(&subfolder(folder, &["depth"]).unwrap_or_else(|| folder.join("depth")), "png")?;
    series::keep_one(&mut depths, &mut timeline.warnings)?;
    let stamps = series::stamps(folder, &mut depths, settings)?;
    let first = depths.first().ok_or_else(|| Error::input("it holds no depth images"))?;
    let units_per_m = match settings.depth_units_per_m {
        Some(units_per_m) => units_per_m,
        None if known.is_some() => tum::UNITS_PER_M,
        None => guess_units_per_m(first, &mut timeline.warnings)?,
    };
    if stamps.is_none() {
        timeline.numbered_at_hz = Some(USUAL_RATE_HZ);
    } else if known.is_some() {
        timeline.numbered_at_hz = settings.rate_hz;
    }
    let stamps = stamps.unwrap_or_else(|| guess_stamps(folder, &depths, &mut timeline.warnings));

    let mut colors = color_folder(folder).map_or(Ok(Vec::new()), |colors| files::list(&colors))?;
    colors.retain(|path| matches!(files::extension(path).as_str(), "png" | "jpg" | "jpeg"));
    files::note_series(&colors);
    let count = colors.len();
    let wants_color = settings.camera != "none";
    let paired_colors = paired_colors(&depths, colors);
    if count > 0 && wants_color && paired_colors.iter().all(Option::is_none) {
        timeline.warnings.push("the colour images are left out: their names match no depth image's".into());
    }
    let reader =
        DepthFiles { intrinsics, usual_size: settings.intrinsics.is_none().then_some([640, 480]), units_per_m };
    timeline.add(Sensor::new("depth", SensorKind::Depth, Pose::identity()), "PNG", stamps, move |frame| {
        let color = if wants_color { paired_colors[frame].as_deref() } else { None };
        reader.load(&depths[frame], color, frame == 0)
    });
    if count > 0 {
        timeline.list("rgb", StreamKind::Sensor(SensorKind::Camera), count, "PNG or JPEG", wants_color);
    }
    tum::add_truth(&mut timeline, folder, settings)?;
    timeline.finish(folder, "folders of RGB-D images", settings)
}

/// Times at the usual rate: by the files' numbers, if a ground truth may refer to those, or else by their order.
fn guess_stamps(folder: &Path, depths: &[PathBuf], warnings: &mut Vec<String>) -> Vec<Stamp> {
    warnings.push(format!(
        "the images have no times, so they are played at {USUAL_RATE_HZ} Hz; change it with `--set source.rate_hz=`"
    ));
    let numbers: Option<Vec<usize>> = depths.iter().map(|path| super::file_number(path)).collect();
    if let Some(numbers) = numbers
        && tum::truth_file(folder).is_some()
    {
        return numbers.iter().map(|&number| Stamp::from_seconds(number as f64 / USUAL_RATE_HZ)).collect();
    }
    series::at_rate(depths.len(), USUAL_RATE_HZ)
}

/// Each depth image's colour image: the nearest in time, or else the one with the same number.
fn paired_colors(depths: &[PathBuf], mut colors: Vec<PathBuf>) -> Vec<Option<PathBuf>> {
    let color_stamps = series::sort_by_named_times(&mut colors);
    if let Some(color_stamps) = color_stamps
        && let Some(depth_stamps) = series::sort_by_named_times(&mut depths.to_vec())
    {
        let colors: Vec<_> = color_stamps.into_iter().zip(colors).collect();
        return depth_stamps.iter().map(|&stamp| tum::nearest_color(&colors, stamp).map(Path::to_owned)).collect();
    }
    let key = |path: &PathBuf| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let digits: String = stem.chars().filter(char::is_ascii_digit).collect();
        if digits.is_empty() { stem.into_owned() } else { digits.trim_start_matches('0').to_owned() }
    };
    let by_key: BTreeMap<String, &PathBuf> = colors.iter().map(|path| (key(path), path)).collect();
    depths.iter().map(|depth| by_key.get(&key(depth)).map(|&path| path.clone())).collect()
}

/// Millimetres, as drivers write them, unless the counts come in fives or are too large for that, as in TUM's unit.
fn guess_units_per_m(depth: &Path, warnings: &mut Vec<String>) -> Result<f64> {
    let mut counts = images::read(depth)?.into_depths(1.0).map_err(|error| error.at(Place::file(depth)))?;
    counts.retain(|&count| count > 0.0);
    let median = quantile(counts.iter().copied(), 0.5).unwrap_or(0.0);
    let come_in_fives = counts.iter().all(|count| count % 5.0 == 0.0) && counts.iter().any(|count| count % 10.0 != 0.0);
    let is_too_far = median / MILLIMETRES_PER_M as f32 >= PLAUSIBLE_M.end;
    let units_per_m = if come_in_fives || is_too_far { tum::UNITS_PER_M } else { MILLIMETRES_PER_M };
    warnings.push(format!(
        "the depth images state no unit, so {units_per_m} a metre is guessed; set it with `--set source.depth_units_per_m=`"
    ));
    Ok(units_per_m)
}
