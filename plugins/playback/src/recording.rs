//! An opened recording of any format.

use crate::ahead::read_ahead;
use crate::item::ItemSource;
use crate::stream::TRAJECTORY;
use crate::{Content, Item, Items, Origin, PlaybackSettings, Stream, StreamKind, Window};
use fossor_core::prelude::*;
use fossor_core::{Place, geometry};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// A file or folder whose format, streams, sensors and mounts are known. Its messages stay on disk.
#[derive(Clone)]
#[non_exhaustive]
pub struct Recording {
    /// Where it is.
    pub path: PathBuf,
    /// The format's name, for people.
    pub format: String,
    /// All that it holds.
    pub streams: Vec<Stream>,
    /// The streams that are read as sensors.
    pub sensors: Vec<Sensor>,
    /// The index of the sensor whose frames get a pose.
    pub main: Option<usize>,
    /// When its first message was delivered.
    pub start: Stamp,
    /// When its last message was delivered.
    pub end: Stamp,
    /// Whether it has ground-truth poses.
    pub has_truth: bool,
    /// What was guessed, repaired or lost in opening it.
    pub warnings: Vec<String>,
    /// The run that wrote it, if Fossor did.
    pub origin: Option<Origin>,
    /// The initial pose of the base, if the recording has a manifest.
    pub(crate) start_in_manifest: Option<Pose>,
    /// The robot's size and speed limits, if the manifest gives them.
    pub(crate) body: Option<Body>,
    /// How long readings should wait for late ones.
    pub(crate) reordering: Duration,
    pub(crate) source: Arc<dyn ItemSource>,
}

impl Recording {
    /// A recording that spans `start` to `end`, with no streams yet.
    pub(crate) fn new(path: &Path, format: &str, [start, end]: [Stamp; 2], source: Arc<dyn ItemSource>) -> Self {
        Self {
            path: path.to_owned(),
            format: format.to_owned(),
            streams: Vec::new(),
            sensors: Vec::new(),
            main: None,
            start,
            end,
            has_truth: false,
            warnings: Vec::new(),
            origin: None,
            start_in_manifest: None,
            body: None,
            reordering: Duration::ZERO,
            source,
        }
    }

    /// Sets the sensors. The main one is the first of the most preferred kind.
    pub(crate) fn with_sensors(mut self, sensors: Vec<Sensor>) -> Self {
        self.main = (0..sensors.len()).min_by_key(|&index| sensors[index].kind);
        self.sensors = sensors;
        self
    }

    /// Seconds from the first message to the last.
    pub fn duration_s(&self) -> f64 {
        self.end.seconds_since(self.start)
    }

    /// The window that `from_s` and `to_s` select.
    pub fn window(&self, settings: &PlaybackSettings) -> Result<Window> {
        let from_s = settings.from_s.unwrap_or(0.0);
        let length_s = self.duration_s();
        let refuse = |cause| Err(Error::input(cause).at(Place::file(&self.path)));
        match settings.to_s {
            Some(to_s) if to_s <= from_s => refuse(format!("`--to` ({to_s} s) must be after `--from` ({from_s} s)")),
            _ if from_s > length_s => refuse(format!(
                "`--from` is {from_s} s, but the recording lasts {length_s:.3} s; it counts from the first message"
            )),
            to_s => Ok(Window {
                from: self.start.plus_seconds(from_s),
                to: to_s.map_or(Stamp(i64::MAX), |to_s| self.start.plus_seconds(to_s)),
            }),
        }
    }

    /// Decodes the messages of a window, one at a time. Where there is an index, it is used to get there.
    pub fn read(&self, window: Window) -> Result<Items> {
        self.source.clone().read(window)
    }

    /// [`Recording::read`], with decoding ahead on another thread.
    pub(crate) fn read_ahead(&self, window: Window) -> Result<Items> {
        read_ahead(self.read(window)?)
    }

    /// Refuses a recording in which nothing can be replayed, saying what it holds instead.
    pub fn require_sensor(&self) -> Result<()> {
        let Some(lack) = self.lack_of_sensors() else { return Ok(()) };
        let notes: String = self.warnings.iter().map(|warning| format!("\n  {warning}")).collect();
        Err(Error::input(lack + &notes).at(Place::file(&self.path)))
    }

    /// Why it cannot be replayed, and what to do about it, if it cannot.
    pub fn lack_of_sensors(&self) -> Option<String> {
        let mut types: Vec<&str> = self.streams.iter().map(|stream| stream.encoding.as_str()).collect();
        types.sort_unstable();
        types.dedup();
        if types.is_empty() {
            return Some("it holds no messages".into());
        }
        let holds = types.join(", ");
        self.sensors
            .is_empty()
            .then(|| format!("found no sensor to read. It holds {holds}. {}", conversion_advice(&types)))
    }

    /// How many frames its main sensor has.
    pub fn frames(&self) -> u64 {
        let main = self.main.map(|main| StreamKind::Sensor(self.sensors[main].kind));
        let of_its_kind = self.streams.iter().filter(|stream| stream.used && Some(stream.kind) == main);
        of_its_kind.map(|stream| stream.count).max().unwrap_or(0)
    }

    /// Where the estimate starts, given the first items of a replay: at the ground-truth pose if
    /// there is one, so that the map overlays the truth. Clouds in a fixed frame keep that frame.
    pub(crate) fn start_pose<'a>(&self, head: impl Iterator<Item = &'a Item> + Clone) -> Pose {
        let first = head.clone().find_map(|item| self.main_stamp(item));
        let viewpoint = head.clone().find_map(|item| match item.content {
            Content::Viewpoint(pose) => Some(pose * self.sensors[self.main?].base_from_sensor.inverse()),
            _ => None,
        });
        let truth: Vec<StampedPose> = head.filter_map(Item::truth).collect();
        let nearest = truth.iter().min_by_key(|pose| first.map(|first| pose.stamp.0.abs_diff(first.0)));
        let known = first.and_then(|first| geometry::pose_at(&truth, first)).or(nearest.map(|pose| pose.pose));
        viewpoint.or(known).unwrap_or_else(|| match self.main.map(|main| &self.sensors[main]) {
            // The base is an optical frame, with z ahead and y down: stand it upright.
            Some(main) if main.kind == SensorKind::Depth && main.base_from_sensor == Pose::identity() => {
                geometry::pose_from_xyz_rpy([0.0; 3], [-90f64, 0.0, -90.0].map(f64::to_radians))
            }
            _ => Pose::identity(),
        })
    }

    /// The item's stamp, if it is a frame of the main sensor.
    pub(crate) fn main_stamp(&self, item: &Item) -> Option<Stamp> {
        match item.content {
            Content::Reading { sensor, stamp, .. } if Some(sensor) == self.main => Some(stamp),
            _ => None,
        }
    }
}

fn conversion_advice(types: &[&str]) -> &'static str {
    if types == [TRAJECTORY] {
        "`fossor eval` compares trajectories, and `--set source.truth=FILE` makes one the truth of a recording"
    } else {
        "Convert raw packets by replaying them through their maker's driver and recording its PointCloud2 topic; \
         `fossor info` lists the streams"
    }
}
