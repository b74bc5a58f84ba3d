//! Ground truth: choosing its source, and delivering its poses between the readings.

use crate::choice::same_name;
use crate::item::ItemSource;
use crate::settings::AUTO;
use crate::{Content, Item, Items, PlaybackSettings, Recording, Stream, StreamKind, Window, take_off_epoch};
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The start of the warning that the ground truth cannot be used.
pub(crate) const TRUTH_LEFT_OUT: &str = "the truth is left out: ";

/// What the `truth` setting asks for.
pub(crate) enum TruthChoice {
    Auto,
    None,
    Stream(usize),
    /// A parent and a child in TF.
    TfPair([String; 2]),
    File(PathBuf),
}

impl TruthChoice {
    pub fn of(settings: &PlaybackSettings, streams: &[Stream]) -> Result<Self> {
        let has_poses = |stream: &&Stream| stream.kind == StreamKind::Poses;
        match settings.truth.as_str() {
            AUTO => Ok(Self::Auto),
            "none" => Ok(Self::None),
            name => {
                if let Some(stream) = streams.iter().position(|it| has_poses(&it) && same_name(&it.name, name)) {
                    Ok(Self::Stream(stream))
                } else if Path::new(name).is_file() {
                    Ok(Self::File(name.into()))
                } else if let Some(pair) = frame_pair(name) {
                    Ok(Self::TfPair(pair))
                } else if name.contains('.') {
                    Err(Error::input(format!("`truth` is `{name}`, but there is no such file or stream")))
                } else {
                    let names = streams.iter().filter(has_poses).map(|stream| &stream.name);
                    Err(unknown_name("stream of poses", name, names))
                }
            }
        }
    }
}

/// The frames of `PARENT:CHILD`.
pub(crate) fn frame_pair(text: &str) -> Option<[String; 2]> {
    text.split_once(':')
        .map(|pair| <[&str; 2]>::from(pair).map(|frame| frame.trim().trim_start_matches('/').to_owned()))
}

impl Recording {
    /// The same recording, with these ground-truth poses delivered among its readings.
    pub(crate) fn with_truth(mut self, mut poses: Vec<StampedPose>) -> Self {
        poses.sort_by_key(|pose| pose.stamp);
        take_off_epoch(&mut poses, [self.start, self.end]);
        let Some(first) = poses.first() else { return self };
        let last = &poses[poses.len() - 1];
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
    inner: Arc<dyn ItemSource>,
    poses: Vec<StampedPose>,
}

impl ItemSource for WithTruth {
    /// Each reading comes after the poses up to the first that is not earlier, so that it lies between two.
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let mut next_pose = None;
        Ok(Box::new(self.inner.clone().read(window)?.flat_map(move |item| {
            let mut due = Vec::new();
            if let Ok(Item { delivered, content: Content::Reading { stamp, .. } }) = item {
                let earlier = self.poses.partition_point(|pose| pose.stamp < stamp);
                let first = *next_pose.get_or_insert(earlier.saturating_sub(1));
                let end = *next_pose.insert((earlier + 1).clamp(first, self.poses.len()));
                due.extend(
                    self.poses[first..end].iter().map(|&pose| Ok(Item { delivered, content: Content::Truth(pose) })),
                );
            }
            due.into_iter().chain([item])
        })))
    }
}
