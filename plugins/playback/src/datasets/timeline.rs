//! What data sets share: a list of frames that are loaded when their time comes, and a reference path.

use crate::choice::{KINDS, choose, stated_mount, stated_offset_s};
use crate::recording::Source;
use crate::reference::{self, Wish};
use crate::stream::describe;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, StreamKind, Window};
use fossor_core::prelude::*;
use fossor_formats::trajectory::icl_nuim;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// A loaded frame.
pub(crate) struct Frame {
    pub reading: Reading,
    pub labels: Vec<u32>,
    pub warnings: Vec<String>,
    /// The sensor's pose, if the points are in a fixed frame.
    pub viewpoint: Option<Pose>,
}

impl From<Reading> for Frame {
    fn from(reading: Reading) -> Self {
        Self { reading, labels: Vec::new(), warnings: Vec::new(), viewpoint: None }
    }
}

/// The frames of one sensor.
struct Track {
    stream: usize,
    mount: Pose,
    by_default: bool,
    /// Whether its frames are scans or images, and take long to decode.
    is_heavy: bool,
    stamps: Vec<Stamp>,
    load: Box<dyn Fn(usize) -> Result<Frame> + Send + Sync>,
    /// The first frame is loaded on opening, to describe it. It may be the only one, and huge.
    first: Mutex<Option<Frame>>,
}

impl Track {
    fn frame(&self, number: usize) -> Result<Frame> {
        let kept = self.first.lock().ok().filter(|_| number == 0).and_then(|mut first| first.take());
        kept.map_or_else(|| (self.load)(number), Ok)
    }
}

/// A data set, as its reader describes it.
#[derive(Default)]
pub(crate) struct Timeline {
    pub streams: Vec<Stream>,
    pub warnings: Vec<String>,
    /// The rate at which frames are played that have only numbers. A truth may have those numbers for stamps.
    pub numbered_at_hz: Option<f64>,
    truth: Vec<StampedPose>,
    tracks: Vec<Track>,
}

impl Timeline {
    /// Adds a sensor, whose frame `n` is at `stamps[n]` and is read by `load(n)`.
    pub fn add(
        &mut self,
        sensor: Sensor,
        encoding: &str,
        stamps: Vec<Stamp>,
        load: impl Fn(usize) -> Result<Frame> + Send + Sync + 'static,
    ) {
        let (stream, mount, load) = (self.streams.len(), sensor.base_from_sensor, Box::new(load));
        self.streams.push(Stream::new(sensor.name, StreamKind::Sensor(sensor.kind), stamps.len(), encoding));
        let is_heavy = matches!(sensor.kind, SensorKind::Lidar | SensorKind::Depth | SensorKind::Camera);
        self.tracks.push(Track { stream, mount, by_default: true, is_heavy, stamps, load, first: Mutex::new(None) });
    }

    /// Has the sensor that was added last be read only if the settings ask for it.
    pub fn leave_last_out(&mut self) {
        self.tracks.last_mut().into_iter().for_each(|track| track.by_default = false);
    }

    /// Hands over the first frame of the sensor that was added last, so that it is not loaded again.
    pub fn keep_first(&mut self, frame: Frame) {
        if let Some(track) = self.tracks.last_mut() {
            track.first = Mutex::new(Some(frame));
        }
    }

    /// Lists a stream that is read as a part of another's frames.
    pub fn list(&mut self, name: &str, kind: StreamKind, count: usize, encoding: &str, used: bool) {
        self.streams.push(Stream { used, ..Stream::new(name, kind, count, encoding) });
    }

    /// Adds the reference poses of the base.
    pub fn add_truth(&mut self, name: &str, encoding: &str, poses: Vec<StampedPose>) {
        self.list(name, StreamKind::Poses, poses.len(), encoding, false);
        self.truth = poses;
    }

    /// Adds, as the reference, a pose for each frame of the sensor that was added last.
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
        let (mut sensors, mut tracks) = (Vec::new(), Vec::new());
        for kind in KINDS {
            let rank = |stream| self.tracks.iter().any(|it| it.stream == stream && it.by_default).then_some(0);
            for chosen in choose(&self.streams, kind, settings, rank, &mut self.warnings)? {
                // A depth camera's colour is listed as a stream, but comes with its frames.
                let Some(slot) = self.tracks.iter().position(|track| track.stream == chosen) else { continue };
                let (mut track, stream) = (self.tracks.remove(slot), &mut self.streams[chosen]);
                let first = track.frame(0)?;
                (stream.used, stream.detail) = (true, describe(&first.reading));
                self.warnings.extend(first.warnings.iter().cloned());
                track.first = Mutex::new(Some(first));
                let offset_s = stated_offset_s(stream, settings).unwrap_or(0.0);
                track.stamps.iter_mut().for_each(|stamp| *stamp = stamp.plus_seconds(offset_s));
                sensors.push(Sensor::new(&stream.name, kind, stated_mount(stream, settings)?.unwrap_or(track.mount)));
                tracks.push(track);
            }
        }
        let mut truth = match Wish::of(settings, &self.streams)? {
            Wish::None => Vec::new(),
            Wish::File(file) => {
                reference::from_file(&file, tracks.first().map(|track| &track.stamps[..]), &mut self.warnings)?
            }
            Wish::Auto | Wish::Stream(_) => {
                self.streams.iter_mut().filter(|it| it.kind == StreamKind::Poses).for_each(|it| it.used = true);
                self.truth
            }
            Wish::Frames(_) => return Err(Error::input("`truth` names a TF pair, but only bags have TF")),
        };
        if let Some(rate_hz) = self.numbered_at_hz
            && truth.windows(2).any(|pair| pair[1].stamp.seconds_since(pair[0].stamp) == 1.0)
        {
            icl_nuim::time_frames(&mut truth, rate_hz);
        }
        let mut cues = Vec::new();
        for (sensor, track) in tracks.iter().enumerate() {
            cues.extend(track.stamps.iter().enumerate().map(|(frame, &stamp)| Cue { stamp, sensor, frame }));
        }
        cues.sort_by_key(|cue| cue.stamp);
        let span = [cues.first(), cues.last()].map(|cue| cue.map_or(Stamp(0), |cue| cue.stamp));
        let recording = Recording::new(path, format, span, Arc::new(Cues { tracks, cues })).with_sensors(sensors);
        Ok(Recording { streams: self.streams, warnings: self.warnings, ..recording }.with_truth(truth))
    }
}

#[derive(Clone, Copy)]
struct Cue {
    stamp: Stamp,
    sensor: usize,
    frame: usize,
}

struct Cues {
    tracks: Vec<Track>,
    cues: Vec<Cue>,
}

impl Cues {
    fn items(&self, cues: &[Cue]) -> Vec<Result<Item>> {
        let items = |&cue: &Cue| match self.load(cue) {
            Ok(loaded) => loaded.into_iter().map(|content| Ok(Item { delivered: cue.stamp, content })).collect(),
            Err(error) => vec![Err(error)],
        };
        cues.iter().flat_map(items).collect()
    }

    fn load(&self, Cue { stamp, sensor, frame }: Cue) -> Result<Vec<Content>> {
        let track = &self.tracks[sensor];
        let Frame { reading, labels, warnings, viewpoint } = match track.frame(frame) {
            // The file that was being written when the power failed.
            Err(error) if frame > 0 && frame + 1 == track.stamps.len() => {
                return Ok(vec![Content::Warning(format!("the last frame is lost: {error}"))]);
            }
            loaded => loaded?,
        };
        let labels = (!labels.is_empty()).then(|| Content::Labels { sensor, stamp, labels: Arc::new(labels) });
        let warnings = warnings.into_iter().map(Content::Warning).chain(viewpoint.map(Content::Viewpoint));
        Ok(warnings.chain([Content::Reading { sensor, stamp, reading }]).chain(labels).collect())
    }
}

impl Source for Cues {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let [first, end] = [window.from, window.to].map(|edge| self.cues.partition_point(|cue| cue.stamp < edge));
        let mut next = first;
        // Frames are files of their own, so two can be decoded at once.
        let pairs = std::iter::from_fn(move || {
            let [own, other] = [(); 2].map(|()| {
                let rest = &self.cues[next..end.max(next)];
                let count =
                    rest.iter().position(|cue| self.tracks[cue.sensor].is_heavy).map_or(rest.len(), |at| at + 1);
                next += count;
                &rest[..count]
            });
            (!own.is_empty()).then(|| {
                std::thread::scope(|scope| {
                    let helper = scope.spawn(|| self.items(other));
                    [self.items(own), helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))]
                })
            })
        });
        Ok(Box::new(pairs.flatten().flatten()))
    }
}
