//! Reference poses: choosing them, reading them from a file, and delivering them between frames.

use crate::choice::same_name;
use crate::recording::Source;
use crate::settings::AUTO;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, StreamKind, Window, bags};
use fossor_core::Place;
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use fossor_formats::bag;
use fossor_formats::trajectory::{self, Trajectory};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The type of a stream that is a trajectory file.
pub(crate) const TRAJECTORY: &str = "a trajectory";

/// How the warning starts that a truth cannot be used.
pub(crate) const TRUTH_LEFT_OUT: &str = "the truth is left out: ";

impl PlaybackSettings {
    /// The truth, if the user has named one.
    pub(crate) fn named_truth(&self) -> Option<&str> {
        Some(self.truth.as_str()).filter(|truth| ![AUTO, "none"].contains(truth))
    }
}

/// What the `truth` setting asks for.
pub(crate) enum Wish {
    Auto,
    None,
    Stream(usize),
    /// A parent and a child in TF.
    Frames([String; 2]),
    File(PathBuf),
}

impl Wish {
    pub fn of(settings: &PlaybackSettings, streams: &[Stream]) -> Result<Self> {
        let has_poses = |stream: &&Stream| stream.kind == StreamKind::Poses;
        let named = |wish| streams.iter().position(|stream| has_poses(&stream) && same_name(&stream.name, wish));
        match settings.truth.as_str() {
            AUTO => Ok(Self::Auto),
            "none" => Ok(Self::None),
            wish => {
                let file = || Path::new(wish).is_file().then(|| Self::File(wish.into()));
                let found = named(wish).map(Self::Stream).or_else(file).or_else(|| frame_pair(wish).map(Self::Frames));
                let names = streams.iter().filter(has_poses).map(|stream| &stream.name);
                found.ok_or_else(|| match wish.contains('.') {
                    true => Error::input(format!("`truth` is `{wish}`, but there is no such file or stream")),
                    false => unknown_name("stream of poses", wish, names),
                })
            }
        }
    }
}

/// The frames of `PARENT:CHILD`.
pub(crate) fn frame_pair(text: &str) -> Option<[String; 2]> {
    text.split_once(':')
        .map(|pair| <[&str; 2]>::from(pair).map(|frame| frame.trim().trim_start_matches('/').to_owned()))
}

/// The poses of a trajectory file, or of a bag. In a bag, `stream` names a topic or a TF pair,
/// `PARENT:CHILD`. Without it, the bag's only pose topic is taken, or else its `preferred` one.
pub fn read_poses(path: &Path, stream: Option<&str>, preferred: &str) -> Result<Trajectory> {
    match stream {
        _ if path.is_dir() || bag::is_bag(path) => {
            bags::read_poses(path, stream, preferred).map_err(|error| error.at(Place::file(path)))
        }
        Some(stream) => Err(Error::input(format!("it is no bag, so it has no topic `{stream}`")).at(Place::file(path))),
        None => trajectory::read(path),
    }
}

/// The reference poses in a file. Poses without times go with `frames` line by line.
pub(crate) fn from_file(path: &Path, frames: Option<&[Stamp]>, warnings: &mut Vec<String>) -> Result<Vec<StampedPose>> {
    let mut read = read_poses(path, None, "truth")?;
    warnings.append(&mut read.warnings);
    match frames {
        _ if read.timed => Ok(read.poses),
        Some(frames) if frames.len() == read.poses.len() => {
            Ok(frames.iter().zip(read.poses).map(|(&stamp, it)| StampedPose::new(stamp, it.pose)).collect())
        }
        _ => {
            let cause = format!(
                "its {} poses have no times, and the recording has no list of as many frames",
                read.poses.len()
            );
            Err(Error::input(cause).at(Place::file(path)))
        }
    }
}

impl Recording {
    /// The same recording, with these reference poses delivered among its readings.
    pub(crate) fn with_truth(mut self, mut poses: Vec<StampedPose>) -> Self {
        poses.sort_by_key(|pose| pose.stamp);
        crate::take_off_epoch(&mut poses, [self.start, self.end]);
        let (Some(first), Some(last)) = (poses.first(), poses.last()) else { return self };
        if last.stamp.seconds_since(self.start) < -1.0 || first.stamp.seconds_since(self.end) > 1.0 {
            self.warnings.push(format!(
                "{TRUTH_LEFT_OUT}it runs from {} to {} s, but the recording from {} to {} s",
                first.stamp, last.stamp, self.start, self.end
            ));
            return self;
        }
        Self { has_truth: true, source: Arc::new(WithTruth { inner: self.source, poses }), ..self }
    }
}

struct WithTruth {
    inner: Arc<dyn Source>,
    poses: Vec<StampedPose>,
}

impl Source for WithTruth {
    /// Each reading comes after the poses up to the first that is not earlier, so that it lies between two.
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let mut told = None;
        Ok(Box::new(self.inner.clone().read(window)?.flat_map(move |item| {
            let mut due = Vec::new();
            if let Ok(Item { delivered, content: Content::Reading { stamp, .. } }) = item {
                let earlier = self.poses.partition_point(|pose| pose.stamp < stamp);
                let first = *told.get_or_insert(earlier.saturating_sub(1));
                let end = *told.insert((earlier + 1).clamp(first, self.poses.len()));
                due.extend(
                    self.poses[first..end].iter().map(|&pose| Ok(Item { delivered, content: Content::Truth(pose) })),
                );
            }
            due.into_iter().chain([item])
        })))
    }
}
