//! The `ground` stage: which points of a lidar's scan lie on the ground.

mod columns;
mod level;
mod patches;
mod polar;
mod range_angle;
#[cfg(test)]
mod tests;

pub use patches::Patches;
pub use range_angle::RangeAngleGround;

use crate::View;
use bevy_app::App;
use fossor_core::prelude::*;

/// A method of the `ground` stage.
pub trait Ground: Send + Sync + 'static {
    /// For each point, whether it lies on the ground.
    fn find(&mut self, view: &View) -> Result<Vec<bool>>;
}

impl Stage for dyn Ground {
    const NAME: &'static str = "ground";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Ground>(&[Capability::LIDAR], &[])
        .register_method::<dyn Ground, Patches>(
            Method::new("patches", "Smooth, gentle patches of a polar grid that carry on from the ground further in."),
            |method, _| Ok(Box::new(method)),
        )
        .register_method::<dyn Ground, RangeAngleGround>(
            Method::new("range-angle", "Floods the range image where the slope between beams changes little."),
            |method, _| Ok(Box::new(method)),
        );
}
