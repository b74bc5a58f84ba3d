//! The `planner` stage: paths over (x, y, surface).

mod astar;
mod search;

pub use astar::{AStar, AStarSettings};
pub use search::{Drivable, Search};

use crate::{Mover, TerrainMap};
use fossor_core::prelude::*;

/// A method of the `planner` stage.
pub trait Planner: Send + Sync + 'static {
    /// Closely spaced points from the robot to `goal`, or to drivable ground next to it, all in the
    /// map frame. `None` if there is no way. `movers` will have gone in time, so they bar none.
    fn plan(
        &mut self,
        terrain: &TerrainMap,
        movers: &[Mover],
        map_from_base: &Pose,
        goal: &Point,
    ) -> Option<Vec<Point>>;
}

impl Stage for dyn Planner {
    const NAME: &'static str = "planner";
}
