//! A scene event that moves keyframes, as a loop closure would.

use crate::Atlas;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::geometry::{pose_from_xyz_rpy, scale_motion};
use fossor_core::prelude::*;

settings! {
    /// A correction of all keyframe poses so far.
    pub(crate) struct MoveKeyframes {
        /// The translation, in the map frame.
        shift_m: [f64; 3] = [0.0; 3], -1e3..=1e3;
        /// The rotation about the map's origin.
        yaw_deg: f64 = 0.0, -180.0..=180.0;
        /// Whether to bend the map: the first keyframe stays, and each later one moves more.
        bend: bool = false;
    }
}

/// Refuses an event that acts on keyframes, in a run that has none.
pub(crate) fn needs_mapping(world: &mut World) -> Result<()> {
    if !world.contains_resource::<Instance<dyn crate::Mapping>>() {
        return Err(Error::input(format!("it needs {}", Capability::KEYFRAMES)));
    }
    Ok(())
}

impl SceneEvent for MoveKeyframes {
    fn check(&self, world: &mut World) -> Result<()> {
        needs_mapping(world)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        let whole = pose_from_xyz_rpy(self.shift_m, [0.0, 0.0, self.yaw_deg.to_radians()]);
        let keyframes = &mut world.resource_mut::<Atlas>().into_inner().keyframes;
        let last = keyframes.session().len().saturating_sub(1).max(1);
        keyframes.correct(|index| scale_motion(&whole, if self.bend { index as f64 / last as f64 } else { 1.0 }));
        Ok(())
    }
}
