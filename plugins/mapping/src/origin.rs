//! Maps are in `f32`, so a site in far coordinates, such as UTM's, is mapped about an origin near it.

use crate::Atlas;
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use nalgebra::Vector3;

/// Where the map frame's zero lies in the input's coordinates. It is added to all that is written.
#[derive(Resource, Clone, Copy, Debug, Default, PartialEq)]
pub struct MapOrigin(pub Vector3<f64>);

impl MapOrigin {
    /// Whether the map frame is the input's own.
    pub fn is_zero(&self) -> bool {
        self.0 == Vector3::zeros()
    }

    /// A pose of the map frame, in the input's coordinates.
    pub fn place(&self, pose: &Pose) -> Pose {
        if self.is_zero() { *pose } else { Pose::from_parts((pose.translation.vector + self.0).into(), pose.rotation) }
    }

    /// The same for a path.
    pub fn place_path(&self, path: &[StampedPose]) -> Vec<StampedPose> {
        path.iter().map(|it| StampedPose::new(it.stamp, self.place(&it.pose))).collect()
    }
}

impl Atlas {
    /// Where the map frame's zero lies in the input's coordinates.
    pub fn origin(&self) -> MapOrigin {
        self.origin
    }

    /// Moves the map frame's zero. The keyframes stay where they are in the input's coordinates.
    pub(crate) fn move_origin(&mut self, origin: MapOrigin) {
        for keyframe in self.keyframes.iter_mut() {
            keyframe.map_from_keyframe = MapOrigin(self.origin.0 - origin.0).place(&keyframe.map_from_keyframe);
        }
        self.origin = origin;
    }
}
