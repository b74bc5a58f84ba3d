//! CARMEN logs as recordings. A log has no index, so opening reads it once.
//!
//! A laser's line carries the odometry at the moment of the scan. That is the default wheel stream,
//! because `ODOM` lines would have to be interpolated, and in some logs run a step ahead.

mod survey;

use crate::choice::{KINDS, choose, stated_mount, stated_offset_s};
use crate::recording::Source;
use crate::reference::{self, Wish};
use crate::stream::describe;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, Window};
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_core::sensing::Wheels;
use fossor_formats::carmen;
use fossor_formats::files;
use fossor_formats::text::Lines;
use std::f64::consts::PI;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use survey::Survey;

/// Added to a laser's name for the stream of the odometry in its lines.
const ODOMETRY: &str = ".odometry";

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
    files::name(path).contains(".clf")
        || (0..200).map_while(|_| lines.advance().ok()?.then(|| is_entry(lines.line()))).any(|found| found)
}

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut survey = Survey::default();
    let logs = if path.is_dir() {
        files::list(path)?.into_iter().filter(|it| is_named_as_log(it) && is_log(it)).collect()
    } else {
        vec![path.to_owned()]
    };
    let (path, others) = logs.split_first().ok_or_else(|| Error::input("it holds no CARMEN log"))?;
    survey.warnings.extend(
        others.first().map(|other| {
            format!("took {}; name another log, such as {}, to choose it", path.display(), other.display())
        }),
    );
    let mut lines = Lines::open(path)?;
    while let Some(entry) = carmen::next_entry(&mut lines, &mut survey.warnings)? {
        survey.add(entry);
    }
    let (mut sensors, mut routes) = (Vec::new(), Vec::<Route>::new());
    for kind in KINDS {
        let rank = |stream: usize| match (survey.streams[stream].name.as_str(), routes.first()) {
            (name, Some(laser)) if name.strip_suffix(ODOMETRY) == Some(&laser.line) => Some(3),
            (name, _) => ["FLASER", "ROBOTLASER1", "ODOM"]
                .iter()
                .position(|known| *known == name)
                .map_or(Some(-1), |rank| Some(rank as i32)),
        };
        for chosen in choose(&survey.streams, kind, settings, rank, &mut survey.warnings)? {
            let stream = survey.streams[chosen].clone();
            let (line, offset_s) =
                (stream.name.trim_end_matches(ODOMETRY).to_owned(), stated_offset_s(&stream, settings).unwrap_or(0.0));
            let mut route = Route { line, kind, offset_s, field_of_view: None, longest_m: None };
            let logged =
                if kind == SensorKind::Wheels { Some(Pose::identity()) } else { survey.laser(&mut route, settings) };
            let mount = stated_mount(&stream, settings)?.or(logged).unwrap_or_else(|| {
                let (turn, way) = if route.line == "RLASER" { (PI, "backwards") } else { (0.0, "ahead") };
                survey.warnings.push(format!(
                    "the log gives no mount for `{}`, so it is put at the base, facing {way}",
                    stream.name
                ));
                planar_pose(0.0, 0.0, turn)
            });
            let first = survey
                .lasers
                .get(&route.line)
                .and_then(|(first, ..)| route.reading(&carmen::Content::Laser(first.clone())));
            survey.streams[chosen] =
                Stream { used: true, detail: first.as_ref().map_or(String::new(), describe), ..stream };
            sensors.push(Sensor::new(&survey.streams[chosen].name, kind, mount));
            routes.push(route);
        }
    }
    let truth = match Wish::of(settings, &survey.streams)? {
        Wish::File(file) => reference::from_file(&file, None, &mut survey.warnings)?,
        Wish::Auto | Wish::Stream(_) => survey.truth,
        _ => Vec::new(),
    };
    let source = Arc::new(Log { path: path.clone(), routes });
    let recording = Recording::new(path, "CARMEN log", survey.span.unwrap_or_default(), source).with_sensors(sensors);
    let reordering = Duration::from_millis(500);
    Ok(Recording { streams: survey.streams, warnings: survey.warnings, reordering, ..recording }.with_truth(truth))
}

/// How the lines of one name become a sensor's readings.
struct Route {
    line: String,
    kind: SensorKind,
    offset_s: f64,
    field_of_view: Option<f32>,
    longest_m: Option<f32>,
}

impl Route {
    fn reading(&self, content: &carmen::Content) -> Option<Reading> {
        match content {
            carmen::Content::Odometry(wheels) => Some(Reading::Wheels(*wheels)),
            carmen::Content::Laser(laser) if self.kind == SensorKind::Wheels => {
                laser.poses.map(|[_, pose]| Reading::Wheels(Wheels { pose, twist: Twist::default() }))
            }
            carmen::Content::Laser(laser) => {
                let mut fan = laser.fan.clone();
                if let Some(angle) = self.field_of_view {
                    (fan.first_angle, fan.angle_step) = carmen::centred(fan.ranges.len(), angle);
                }
                fan.limits_m[1] = self.longest_m.map_or(fan.limits_m[1], f32::next_down);
                Some(Reading::Scan(Arc::new(Scan::from_laser_scan(fan))))
            }
            _ => None,
        }
    }
}

struct Log {
    path: PathBuf,
    routes: Vec<Route>,
}

impl Source for Log {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let (mut lines, mut delivered) = (Lines::open(&self.path)?, Stamp(i64::MIN));
        let next_line = move || {
            let entry = match carmen::next_entry(&mut lines, &mut Vec::new()).transpose()? {
                Ok(entry) => entry,
                Err(error) => return Some(vec![Err(error)]),
            };
            let mut items = Vec::new();
            for (sensor, route) in self.routes.iter().enumerate().filter(|(_, route)| route.line == entry.name) {
                delivered = delivered.max(entry.stamp);
                let reading = window.contains(delivered).then(|| route.reading(&entry.content)).flatten();
                let stamp = entry.stamp.plus_seconds(route.offset_s);
                items.extend(
                    reading.map(|reading| Ok(Item { delivered, content: Content::Reading { sensor, stamp, reading } })),
                );
            }
            (delivered < window.to).then_some(items)
        };
        Ok(Box::new(std::iter::from_fn(next_line).flatten()))
    }
}
