//! What all data sets have: a list of frames that are loaded when their time comes, and a ground truth.

use crate::choice::{KINDS, choose, stated_mount, stated_offset_s};
use crate::item::ItemSource;
use crate::stream::describe;
use crate::trajectories::read_truth_file;
use crate::truth::TruthChoice;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, StreamKind, Window};
use fossor_core::prelude::*;
use fossor_formats::trajectory::icl_nuim;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// A loaded frame.
pub(super) struct LoadedFrame {
    pub reading: Reading,
    pub labels: Vec<u32>,
    pub warnings: Vec<String>,
    /// The sensor's pose, if the points are in a fixed frame.
    pub viewpoint: Option<Pose>,
}

impl From<Reading> for LoadedFrame {
    fn from(reading: Reading) -> Self {
        Self { reading, labels: Vec::new(), warnings: Vec::new(), viewpoint: None }
    }
}

/// The frames of one sensor.
struct SensorFrames {
    stream: usize,
    mount: Pose,
    by_default: bool,
    /// Whether its frames are scans or images, and take long to decode.
    is_heavy: bool,
    stamps: Vec<Stamp>,
    load: Box<dyn Fn(usize) -> Result<LoadedFrame> + Send + Sync>,
    /// The first frame is loaded on opening, to describe it. It may be the only one, and huge.
    first: Mutex<Option<LoadedFrame>>,
}

impl SensorFrames {
    fn frame(&self, number: usize) -> Result<LoadedFrame> {
        if number == 0
            && let Ok(mut first) = self.first.lock()
            && let Some(frame) = first.take()
        {
            return Ok(frame);
        }
        (self.load)(number)
    }
}

/// A data set, as its reader describes it.
#[derive(Default)]
pub(super) struct Timeline {
    pub streams: Vec<Stream>,
    pub warnings: Vec<String>,
    /// The rate at which frames are played that have only numbers. A truth may have those numbers for stamps.
    pub numbered_at_hz: Option<f64>,
    truth: Vec<StampedPose>,
    tracks: Vec<SensorFrames>,
}

impl Timeline {
    /// Adds a sensor, whose frame `n` is at `stamps[n]` and is read by `load(n)`.
    pub fn add(
        &mut self,
        sensor: Sensor,
        encoding: &str,
        stamps: Vec<Stamp>,
        load: impl Fn(usize) -> Result<LoadedFrame> + Send + Sync + 'static,
    ) {
        let stream = self.streams.len();
        let mount = sensor.base_from_sensor;
        let load = Box::new(load);
        self.streams.push(Stream::new(sensor.name, StreamKind::Sensor(sensor.kind), stamps.len(), encoding));
        let is_heavy = matches!(sensor.kind, SensorKind::Lidar | SensorKind::Depth | SensorKind::Camera);
        self.tracks.push(SensorFrames {
            stream,
            mount,
            by_default: true,
            is_heavy,
            stamps,
            load,
            first: Mutex::new(None),
        });
    }

    /// Makes the sensor that was added last optional: it is read only if the settings ask for it.
    pub fn make_last_optional(&mut self) {
        if let Some(track) = self.tracks.last_mut() {
            track.by_default = false;
        }
    }

    /// Hands over the first frame of the sensor that was added last, so that it is not loaded again.
    pub fn keep_first(&mut self, frame: LoadedFrame) {
        if let Some(track) = self.tracks.last_mut() {
            track.first = Mutex::new(Some(frame));
        }
    }

    /// Lists a stream that is read as a part of another's frames.
    pub fn list(&mut self, name: &str, kind: StreamKind, count: usize, encoding: &str, used: bool) {
        self.streams.push(Stream { used, ..Stream::new(name, kind, count, encoding) });
    }

    /// Adds the ground-truth poses of the base.
    pub fn add_truth(&mut self, name: &str, encoding: &str, poses: Vec<StampedPose>) {
        self.list(name, StreamKind::Poses, poses.len(), encoding, false);
        self.truth = poses;
    }

    /// Adds, as the ground truth, a pose for each frame of the sensor that was added last.
    pub fn add_viewpoints(&mut self, poses: Vec<Pose>, settings: &PlaybackSettings) -> Result<()> {
        let Some(track) = self.tracks.last() else { return Ok(()) };
        let stream = &self.streams[track.stream];
        let sensor_from_base = stated_mount(stream, settings)?.unwrap_or(track.mount).inverse();
        let offset_s = stated_offset_s(stream, settings).unwrap_or(0.0);
        let of_base =
            |(stamp, pose): (&Stamp, Pose)| StampedPose::new(stamp.plus_seconds(offset_s), pose * sensor_from_base);
        self.add_truth("viewpoints", "the clouds' own poses", track.stamps.iter().zip(poses).map(of_base).collect());
        Ok(())
    }

    /// Chooses the sensors, and applies the settings to them.
    pub fn finish(mut self, path: &Path, format: &str, settings: &PlaybackSettings) -> Result<Recording> {
        let (sensors, tracks) = self.choose_sensors(settings)?;
        let truth = self.choose_truth(tracks.first().map(|track| &track.stamps[..]), settings)?;
        let mut frames = Vec::new();
        for (sensor, track) in tracks.iter().enumerate() {
            frames.extend(track.stamps.iter().enumerate().map(|(frame, &stamp)| ScheduledFrame {
                stamp,
                sensor,
                frame,
            }));
        }
        frames.sort_by_key(|frame| frame.stamp);
        let span = [frames.first(), frames.last()].map(|frame| frame.map_or(Stamp(0), |frame| frame.stamp));
        let recording = Recording::new(path, format, span, Arc::new(Schedule { tracks, frames })).with_sensors(sensors);
        Ok(Recording { streams: self.streams, warnings: self.warnings, ..recording }.with_truth(truth))
    }

    /// The chosen sensors and their frames, with the mounts and time offsets of the settings.
    fn choose_sensors(&mut self, settings: &PlaybackSettings) -> Result<(Vec<Sensor>, Vec<SensorFrames>)> {
        let mut sensors = Vec::new();
        let mut tracks = Vec::new();
        for kind in KINDS {
            let rank = |stream| self.tracks.iter().any(|it| it.stream == stream && it.by_default).then_some(0);
            for chosen in choose(&self.streams, kind, settings, rank, &mut self.warnings)? {
                // A depth camera's colour is listed as a stream, but comes with its frames.
                let Some(slot) = self.tracks.iter().position(|track| track.stream == chosen) else { continue };
                let mut track = self.tracks.remove(slot);
                let stream = &mut self.streams[chosen];
                let first = track.frame(0)?;
                stream.used = true;
                stream.detail = describe(&first.reading);
                self.warnings.extend(first.warnings.iter().cloned());
                track.first = Mutex::new(Some(first));
                let offset_s = stated_offset_s(stream, settings).unwrap_or(0.0);
                for stamp in &mut track.stamps {
                    *stamp = stamp.plus_seconds(offset_s);
                }
                sensors.push(Sensor::new(&stream.name, kind, stated_mount(stream, settings)?.unwrap_or(track.mount)));
                tracks.push(track);
            }
        }
        Ok((sensors, tracks))
    }

    /// The ground truth that the settings select. Poses without times take those of `frames`.
    fn choose_truth(&mut self, frames: Option<&[Stamp]>, settings: &PlaybackSettings) -> Result<Vec<StampedPose>> {
        let mut truth = match TruthChoice::of(settings, &self.streams)? {
            TruthChoice::None => Vec::new(),
            TruthChoice::File(file) => read_truth_file(&file, frames, &mut self.warnings)?,
            TruthChoice::Auto | TruthChoice::Stream(_) => {
                for stream in self.streams.iter_mut().filter(|it| it.kind == StreamKind::Poses) {
                    stream.used = true;
                }
                std::mem::take(&mut self.truth)
            }
            TruthChoice::TfPair(_) => return Err(Error::input("`truth` names a TF pair, but only bags have TF")),
        };
        if let Some(rate_hz) = self.numbered_at_hz
            && truth.windows(2).any(|pair| pair[1].stamp.seconds_since(pair[0].stamp) == 1.0)
        {
            icl_nuim::stamp_frame_numbers(&mut truth, rate_hz);
        }
        Ok(truth)
    }
}

#[derive(Clone, Copy)]
struct ScheduledFrame {
    stamp: Stamp,
    sensor: usize,
    frame: usize,
}

/// The frames of all sensors, in the order of their stamps.
struct Schedule {
    tracks: Vec<SensorFrames>,
    frames: Vec<ScheduledFrame>,
}

impl Schedule {
    /// The frames from `next` up to and with the first scan or image, but none from `end` on. Advances `next`.
    fn take_batch(&self, next: &mut usize, end: usize) -> &[ScheduledFrame] {
        let rest = &self.frames[*next..end.max(*next)];
        let count = rest.iter().position(|frame| self.tracks[frame.sensor].is_heavy).map_or(rest.len(), |at| at + 1);
        *next += count;
        &rest[..count]
    }

    fn items(&self, frames: &[ScheduledFrame]) -> Vec<Result<Item>> {
        let items = |&frame: &ScheduledFrame| match self.load(frame) {
            Ok(loaded) => loaded.into_iter().map(|content| Ok(Item { delivered: frame.stamp, content })).collect(),
            Err(error) => vec![Err(error)],
        };
        frames.iter().flat_map(items).collect()
    }

    fn load(&self, ScheduledFrame { stamp, sensor, frame }: ScheduledFrame) -> Result<Vec<Content>> {
        let track = &self.tracks[sensor];
        let LoadedFrame { reading, labels, warnings, viewpoint } = match track.frame(frame) {
            // The file that was being written when the power failed.
            Err(error) if frame > 0 && frame + 1 == track.stamps.len() => {
                return Ok(vec![Content::Warning(format!("the last frame is lost: {error}"))]);
            }
            loaded => loaded?,
        };
        let mut contents: Vec<Content> = warnings.into_iter().map(Content::Warning).collect();
        contents.extend(viewpoint.map(Content::Viewpoint));
        contents.push(Content::Reading { sensor, stamp, reading });
        if !labels.is_empty() {
            contents.push(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
        }
        Ok(contents)
    }
}

impl ItemSource for Schedule {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let [first, end] = [window.from, window.to].map(|edge| self.frames.partition_point(|frame| frame.stamp < edge));
        let mut next = first;
        // Frames are files of their own, so two can be decoded at once.
        let pairs = std::iter::from_fn(move || {
            let own = self.take_batch(&mut next, end);
            let other = self.take_batch(&mut next, end);
            if own.is_empty() {
                return None;
            }
            Some(std::thread::scope(|scope| {
                let helper = scope.spawn(|| self.items(other));
                [self.items(own), helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))]
            }))
        });
        Ok(Box::new(pairs.flatten().flatten()))
    }
}
