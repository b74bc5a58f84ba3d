//! Past poses that maps are anchored to.

use crate::{Pose, Stamp};

/// The address of a [`Keyframe`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyframeId {
    /// Counted from 0. A stored map is one session, and the run that extends it is the next.
    pub session: u32,
    /// Its place in the session, oldest first.
    pub index: u32,
}

/// A past pose of the base. Map layers, goals and frontiers are anchored to it and move with it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Keyframe {
    /// When the base was here.
    pub stamp: Stamp,
    /// The pose as odometry gave it. It never changes.
    pub odom_from_keyframe: Pose,
    /// The pose after all corrections so far.
    pub map_from_keyframe: Pose,
}

impl Keyframe {
    /// A keyframe at an odometry pose, under the correction that holds now.
    pub fn new(stamp: Stamp, odom_from_keyframe: Pose, map_from_odom: &Pose) -> Self {
        Self { stamp, odom_from_keyframe, map_from_keyframe: map_from_odom * odom_from_keyframe }
    }

    /// The correction for odometry poses near this keyframe.
    pub fn map_from_odom(&self) -> Pose {
        self.map_from_keyframe * self.odom_from_keyframe.inverse()
    }
}
