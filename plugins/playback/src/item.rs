//! The decoded messages of a recording, whatever its format.

use fossor_core::prelude::*;
use std::sync::Arc;

/// The messages of one format.
pub(crate) trait ItemSource: Send + Sync {
    /// The items of a window, in the order of their delivery.
    fn read(self: Arc<Self>, window: Window) -> Result<Items>;
}

/// Decoded messages, in the order of their delivery. An error is the last.
pub type Items = Box<dyn Iterator<Item = Result<Item>> + Send>;

/// One decoded message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Item {
    /// When it arrived.
    pub delivered: Stamp,
    /// What it says.
    pub content: Content,
}

impl Item {
    /// Its ground-truth pose, if it is one.
    pub(crate) fn truth(&self) -> Option<StampedPose> {
        if let Content::Truth(pose) = self.content { Some(pose) } else { None }
    }
}

/// What an [`Item`] says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Content {
    /// A sensor measured something.
    Reading {
        /// An index into [`Recording::sensors`](crate::Recording::sensors).
        sensor: usize,
        /// The time of the measurement.
        stamp: Stamp,
        /// The measured data.
        reading: Reading,
    },
    /// The ground-truth labels of the scan just before, one for each input point.
    Labels {
        /// An index into [`Recording::sensors`](crate::Recording::sensors).
        sensor: usize,
        /// The scan's stamp.
        stamp: Stamp,
        /// As the data set numbers them.
        labels: Arc<Vec<u32>>,
    },
    /// The points of the next scan are in a fixed frame, in which its sensor has this pose.
    Viewpoint(Pose),
    /// A ground-truth pose of the base.
    Truth(StampedPose),
    /// Something was guessed, repaired or lost.
    Warning(String),
}

/// A span of delivery times. As with Rust's ranges, `to` is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The first instant.
    pub from: Stamp,
    /// The first instant beyond.
    pub to: Stamp,
}

impl Window {
    /// Whether an instant lies in it.
    pub fn contains(&self, stamp: Stamp) -> bool {
        (self.from..self.to).contains(&stamp)
    }
}
