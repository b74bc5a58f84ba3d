//! A scene event that breaks the map, to test what relies on it.

use crate::Atlas;
use crate::edits::Edit;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::geometry::yaw;
use fossor_core::prelude::*;

/// The older keyframe lies at least this many back.
const MIN_GAP: usize = 10;

settings! {
    /// A link that says that the robot is where it was earlier, and that the optimiser may not reject.
    pub(crate) struct FalseLoop {
        /// The earlier place is the nearest that is at least this far away.
        apart_m: f64 = 5.0, 0.1..=1e4;
    }
}

impl FalseLoop {
    fn edit(&self, atlas: &Atlas) -> Option<Edit> {
        let b = atlas.keyframes().len().checked_sub(1)?;
        let apart_m = |a: usize| atlas.relative([a, b]).translation.vector.norm();
        let far_enough = (atlas.stored()..b.saturating_sub(MIN_GAP)).filter(|&a| apart_m(a) >= self.apart_m);
        let a = far_enough.min_by(|&one, &other| apart_m(one).total_cmp(&apart_m(other)))?;
        // A gallery looks the same in both directions.
        let yaw_deg = if yaw(&atlas.relative([a, b])).cos() < 0.0 { 180.0 } else { 0.0 };
        Some(Edit::Measure { a, b, xyz_m: [0.0; 3], rpy_deg: [0.0, 0.0, yaw_deg] })
    }
}

impl SceneEvent for FalseLoop {
    fn check(&self, world: &mut World) -> Result<()> {
        crate::correction::needs_mapping(world)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        let mut atlas = world.resource_mut::<Atlas>();
        let Some(edit) = self.edit(&atlas) else {
            let warning = format!("no false loop was closed, for the robot had not come {} m", self.apart_m);
            world.resource::<Journal>().warn(warning);
            return Ok(());
        };
        atlas.edit(&edit)?;
        atlas.keyframes.publish(0.0, 0.0);
        Ok(())
    }
}
