//! Anchoring drawings to the newest keyframe.

use fossor_core::prelude::*;
use fossor_core::{KeyframeId, RobotId};

/// Where things that are given in a robot's `odom` frame are attached, so that they follow later corrections.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Attachment {
    pub robot: RobotId,
    /// With `keyframe_from_odom`.
    pub keyframe: Option<(KeyframeId, Pose)>,
}

impl Attachment {
    pub fn attach(&self, drawing: Drawing) -> Drawing {
        match self.keyframe {
            Some((keyframe, keyframe_from_odom)) => drawing.at(keyframe_from_odom).on(keyframe),
            None => drawing.in_odom(self.robot),
        }
    }
}
