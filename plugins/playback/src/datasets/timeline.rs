//! What data sets share: a list of frames that are loaded when their time comes, and a reference path.

use crate::choice::{KINDS, choose, stated_mount, stated_offset_s};
use crate::recording::Source;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, StreamKind, Window};
use fossor_core::prelude::*;
use std::path::Path;
use std::sync::Arc;

/// A loaded frame.
pub(crate) struct Frame {
    pub reading: Reading,
    pub labels: Vec<u32>,
    pub warnings: Vec<String>,
}

impl From<Reading> for Frame {
    fn from(reading: Reading) -> Self {
        Self { reading, labels: Vec::new(), warnings: Vec::new() }
    }
}

/// The frames of one sensor.
struct Track {
    stream: usize,
    mount: Pose,
    by_default: bool,
    stamps: Vec<Stamp>,
    load: Box<dyn Fn(usize) -> Result<Frame> + Send + Sync>,
}

/// A data set, as its reader describes it.
#[derive(Default)]
pub(crate) struct Timeline {
    pub streams: Vec<Stream>,
    pub truth: Vec<StampedPose>,
    pub warnings: Vec<String>,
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
        let (stream, mount) = (self.streams.len(), sensor.base_from_sensor);
        self.streams.push(Stream::new(sensor.name, StreamKind::Sensor(sensor.kind), stamps.len(), encoding));
        self.tracks.push(Track { stream, mount, by_default: true, stamps, load: Box::new(load) });
    }

    /// Adds the reference poses of the base.
    pub fn add_truth(&mut self, name: &str, encoding: &str, poses: Vec<StampedPose>) {
        self.streams.push(Stream { used: true, ..Stream::new(name, StreamKind::Poses, poses.len(), encoding) });
        self.truth = poses;
    }

    /// Chooses the sensors, and applies the settings to them.
    pub fn finish(mut self, path: &Path, format: &str, settings: &PlaybackSettings) -> Result<Recording> {
        let (mut sensors, mut tracks) = (Vec::new(), Vec::new());
        for kind in KINDS {
            let rank = |stream| self.tracks.iter().any(|it| it.stream == stream && it.by_default).then_some(0);
            for chosen in choose(&self.streams, kind, settings, rank, &mut self.warnings)? {
                let Some(slot) = self.tracks.iter().position(|track| track.stream == chosen) else { continue };
                let (mut track, stream) = (self.tracks.remove(slot), &mut self.streams[chosen]);
                stream.used = true;
                let offset_s = stated_offset_s(stream, settings).unwrap_or(0.0);
                track.stamps.iter_mut().for_each(|stamp| *stamp = stamp.plus_seconds(offset_s));
                sensors.push(Sensor::new(&stream.name, kind, stated_mount(stream, settings)?.unwrap_or(track.mount)));
                tracks.push(track);
            }
        }
        let mut cues = Vec::new();
        for (sensor, track) in tracks.iter().enumerate() {
            cues.extend(track.stamps.iter().enumerate().map(|(frame, &stamp)| Cue { stamp, sensor, frame }));
        }
        cues.sort_by_key(|cue| cue.stamp);
        self.truth.sort_by_key(|pose| pose.stamp);
        let span = [cues.first(), cues.last()].map(|cue| cue.map_or(Stamp(0), |cue| cue.stamp));
        let has_truth = !self.truth.is_empty();
        let source = Arc::new(Arc::new(Cues { tracks, cues, truth: self.truth }));
        let recording = Recording::new(path, format, span, source).with_sensors(sensors);
        Ok(Recording { streams: self.streams, warnings: self.warnings, has_truth, ..recording })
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
    truth: Vec<StampedPose>,
}

impl Cues {
    fn load(&self, Cue { stamp, sensor, frame }: Cue) -> Result<Vec<Content>> {
        let track = &self.tracks[sensor];
        let Frame { reading, labels, warnings } = match (track.load)(frame) {
            // The file that was being written when the power failed.
            Err(error) if frame > 0 && frame + 1 == track.stamps.len() => {
                return Ok(vec![Content::Warning(format!("the last frame is lost: {error}"))]);
            }
            loaded => loaded?,
        };
        let labels = (!labels.is_empty()).then(|| Content::Labels { sensor, stamp, labels: Arc::new(labels) });
        let warnings = warnings.into_iter().map(Content::Warning);
        Ok(warnings.chain([Content::Reading { sensor, stamp, reading }]).chain(labels).collect())
    }
}

impl Source for Arc<Cues> {
    fn read(&self, window: Window) -> Result<Items> {
        let cues = self.clone();
        let [first, end] = [window.from, window.to].map(|edge| cues.cues.partition_point(|cue| cue.stamp < edge));
        // Each frame comes after the reference poses up to the first that is not earlier, so that it lies between two.
        let mut told = cues.truth.partition_point(|pose| pose.stamp <= window.from).saturating_sub(1);
        Ok(Box::new((first..end).flat_map(move |index| {
            let cue = cues.cues[index];
            let needed = (cues.truth.partition_point(|pose| pose.stamp < cue.stamp) + 1).clamp(told, cues.truth.len());
            let truth =
                cues.truth[std::mem::replace(&mut told, needed)..needed].iter().map(|&pose| Content::Truth(pose));
            match cues.load(cue) {
                Ok(loaded) => truth.chain(loaded).map(|content| Ok(Item { delivered: cue.stamp, content })).collect(),
                Err(error) => vec![Err(error)],
            }
        })))
    }
}
