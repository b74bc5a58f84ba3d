//! 7-Scenes (Shotton et al., 2013): `frame-NNNNNN.depth.png`, with colour and a pose beside it. The
//! base is the depth camera's optical frame.

use super::depth_files::DepthFiles;
use super::timeline::Timeline;
use crate::{PlaybackSettings, Recording, StreamKind};
use fossor_core::prelude::*;
use fossor_core::{Place, disk};
use fossor_formats::text::{Lines, Table};
use fossor_formats::{files, poses};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const INTRINSICS: [f64; 4] = [585.0, 585.0, 320.0, 240.0];

pub(crate) fn is_depth(path: &Path) -> bool {
    files::name(path).ends_with(".depth.png")
}

pub(crate) fn open(folder: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let all = files::list(folder)?;
    let by_name: BTreeMap<String, &PathBuf> = all.iter().map(|path| (files::name(path), path)).collect();
    let beside = |depth: &Path, ending: &str| {
        by_name.get(&files::name(depth).replace("depth.png", ending)).map(|&path| path.clone())
    };
    let mut frames = Vec::new();
    let mut stamps = Vec::new();
    let mut truth = Vec::new();
    let mut faults = Vec::new();
    for depth in all.iter().filter(|path| is_depth(path)) {
        let number =
            files::name(depth).trim_matches(|letter: char| !letter.is_ascii_digit()).parse().unwrap_or(frames.len());
        let stamp = Stamp::from_seconds(number as f64 / settings.rate_hz.unwrap_or(30.0));
        match beside(depth, "pose.txt").map(|file| poses::read_matrix(&file)) {
            Some(Ok(pose)) => truth.push(StampedPose::new(stamp, pose)),
            Some(Err(error)) => faults.push(error),
            None => {}
        }
        let color = beside(depth, "color.png").or_else(|| beside(depth, "color.jpg"));
        for file in color.iter().chain([depth]) {
            disk::note(file);
        }
        frames.push((depth.clone(), color));
        stamps.push(stamp);
    }
    if let Some(first) = faults.first() {
        timeline.warnings.push(format!("{} reference poses are left out; the first: {first}", faults.len()));
    }
    let stated = settings.intrinsics.map(Ok).or_else(|| read_intrinsics(folder)).transpose()?;
    let reader = DepthFiles {
        intrinsics: stated.unwrap_or(INTRINSICS),
        usual_size: stated.is_none().then_some([640, 480]),
        units_per_m: settings.depth_units_per_m.unwrap_or(1000.0),
    };
    let colors = frames.iter().filter(|(_, color)| color.is_some()).count();
    let wants_color = settings.camera != "none";
    timeline.add(Sensor::new("depth", SensorKind::Depth, Pose::identity()), "PNG", stamps, move |frame| {
        let (depth, color) = &frames[frame];
        reader.load(depth, if wants_color { color.as_deref() } else { None }, frame == 0)
    });
    if colors > 0 {
        timeline.list("color", StreamKind::Sensor(SensorKind::Camera), colors, "PNG or JPEG", wants_color);
        if wants_color {
            timeline.warnings.push("7-Scenes does not register colour to depth, so colours are some pixels off".into());
        }
    }
    if !truth.is_empty() {
        timeline.add_truth("truth", "4 × 4 matrices", truth);
    }
    timeline.finish(folder, "7-Scenes", settings)
}

fn read_intrinsics(folder: &Path) -> Option<Result<[f64; 4]>> {
    let file = [folder, &folder.join("..")].iter().find_map(|folder| files::find(folder, "camera-intrinsics.txt"))?;
    Some(Lines::open(&file).and_then(Table::new).and_then(Table::numbers).and_then(|numbers| match numbers[..] {
        [fx, _, cx, _, fy, cy, _, _, 1.0] if [fx, fy, cx, cy].iter().all(|it| (1e-3..1e6).contains(it)) => {
            Ok([fx, fy, cx, cy])
        }
        _ => Err(Error::input("expected a camera matrix: fx 0 cx, 0 fy cy, 0 0 1").at(Place::file(&file))),
    }))
}
