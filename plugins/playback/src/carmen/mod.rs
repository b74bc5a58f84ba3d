//! CARMEN logs as recordings. A log has no index, so opening reads it once.
//!
//! A laser's line carries the odometry at the moment of the scan. That is the default wheel stream,
//! because `ODOM` lines would have to be interpolated, and in some logs run a step ahead.

mod route;
mod summary;

use crate::choice::{KINDS, choose, stated_mount, stated_offset_s};
use crate::item::ItemSource;
use crate::stream::describe;
use crate::trajectories::read_truth_file;
use crate::truth::TruthChoice;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, Window};
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_formats::carmen;
use fossor_formats::files;
use fossor_formats::text::Lines;
use route::{LineRoute, ODOMETRY};
use std::f64::consts::PI;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use summary::LogSummary;

/// A file is a log if one of its first so many lines is an entry.
const MAX_DETECTION_LINES: usize = 200;

pub(crate) fn is_named_as_log(path: &Path) -> bool {
    let name = files::name(path);
    [".clf", ".log"].iter().any(|ending| name.trim_end_matches(".gz").trim_end_matches(".bz2").ends_with(ending))
}

/// Whether a file's name or one of its first lines says that it is a log.
pub(crate) fn is_log(path: &Path) -> bool {
    let Ok(mut lines) = Lines::open(path) else { return false };
    let is_entry = |line: &str| {
        ["ODOM", "FLASER", "ROBOTLASER", "RAWLASER", "PARAM"].iter().any(|it| line.trim_start().starts_with(it))
    };
    if files::name(path).contains(".clf") {
        return true;
    }
    for _ in 0..MAX_DETECTION_LINES {
        if !lines.advance().unwrap_or(false) {
            return false;
        }
        if is_entry(lines.line()) {
            return true;
        }
    }
    false
}

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut summary = LogSummary::default();
    let logs = if path.is_dir() {
        files::list(path)?.into_iter().filter(|it| is_named_as_log(it) && is_log(it)).collect()
    } else {
        vec![path.to_owned()]
    };
    let (path, others) = logs.split_first().ok_or_else(|| Error::input("it holds no CARMEN log"))?;
    if let Some(other) = others.first() {
        summary.warnings.push(format!(
            "took {}; name another log, such as {}, to choose it",
            path.display(),
            other.display()
        ));
    }
    let mut lines = Lines::open(path)?;
    while let Some(entry) = carmen::next_entry(&mut lines, &mut summary.warnings)? {
        summary.add(entry);
    }
    let mut sensors = Vec::new();
    let mut routes = Vec::<LineRoute>::new();
    for kind in KINDS {
        let rank = |stream: usize| Some(rank(&summary.streams[stream].name, routes.first()));
        for chosen in choose(&summary.streams, kind, settings, rank, &mut summary.warnings)? {
            let (sensor, route) = plan_sensor(&mut summary, chosen, kind, settings)?;
            sensors.push(sensor);
            routes.push(route);
        }
    }
    let truth = match TruthChoice::of(settings, &summary.streams)? {
        TruthChoice::File(file) => read_truth_file(&file, None, &mut summary.warnings)?,
        TruthChoice::Auto | TruthChoice::Stream(_) => summary.truth,
        _ => Vec::new(),
    };
    let source = Arc::new(CarmenLog { path: path.clone(), routes });
    let recording = Recording::new(path, "CARMEN log", summary.span.unwrap_or_default(), source).with_sensors(sensors);
    let reordering = Duration::from_millis(500);
    Ok(Recording { streams: summary.streams, warnings: summary.warnings, reordering, ..recording }.with_truth(truth))
}

/// How likely a stream is to be the one wanted. The odometry in the lines of the chosen `laser` comes first.
fn rank(name: &str, laser: Option<&LineRoute>) -> i32 {
    if laser.is_some_and(|laser| name.strip_suffix(ODOMETRY) == Some(&laser.line)) {
        return 3;
    }
    ["FLASER", "ROBOTLASER1", "ODOM"].iter().position(|known| *known == name).map_or(-1, |rank| rank as i32)
}

/// The sensor of a chosen stream and how its lines are read. Marks the stream as used.
fn plan_sensor(
    summary: &mut LogSummary,
    chosen: usize,
    kind: SensorKind,
    settings: &PlaybackSettings,
) -> Result<(Sensor, LineRoute)> {
    let stream = summary.streams[chosen].clone();
    let mut route = LineRoute {
        line: stream.name.trim_end_matches(ODOMETRY).to_owned(),
        kind,
        offset_s: stated_offset_s(&stream, settings).unwrap_or(0.0),
        field_of_view: None,
        max_range_m: None,
    };
    let logged = if kind == SensorKind::Wheels { Some(Pose::identity()) } else { summary.laser(&mut route, settings) };
    let mount = stated_mount(&stream, settings)?.or(logged).unwrap_or_else(|| {
        let (yaw, direction) = if route.line == "RLASER" { (PI, "backwards") } else { (0.0, "ahead") };
        summary.warnings.push(format!(
            "the log gives no mount for `{}`, so it is put at the base, facing {direction}",
            stream.name
        ));
        planar_pose(0.0, 0.0, yaw)
    });
    let laser = summary.lasers.get(&route.line);
    let first = laser.and_then(|laser| route.reading(&carmen::Content::Laser(laser.first.clone())));
    let sensor = Sensor::new(&stream.name, kind, mount);
    summary.streams[chosen] = Stream { used: true, detail: first.as_ref().map_or(String::new(), describe), ..stream };
    Ok((sensor, route))
}

struct CarmenLog {
    path: PathBuf,
    routes: Vec<LineRoute>,
}

impl ItemSource for CarmenLog {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let mut lines = Lines::open(&self.path)?;
        let mut delivered = Stamp(i64::MIN);
        let next_line = move || {
            let entry = match carmen::next_entry(&mut lines, &mut Vec::new()).transpose()? {
                Ok(entry) => entry,
                Err(error) => return Some(vec![Err(error)]),
            };
            let mut items = Vec::new();
            for (sensor, route) in self.routes.iter().enumerate().filter(|(_, route)| route.line == entry.name) {
                delivered = delivered.max(entry.stamp);
                if window.contains(delivered)
                    && let Some(reading) = route.reading(&entry.content)
                {
                    let stamp = entry.stamp.plus_seconds(route.offset_s);
                    items.push(Ok(Item { delivered, content: Content::Reading { sensor, stamp, reading } }));
                }
            }
            (delivered < window.to).then_some(items)
        };
        Ok(Box::new(std::iter::from_fn(next_line).flatten()))
    }
}
