//! The `homing` stage.

use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_navigation::{Goal, Progress};

/// A homing method's input at one tick.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct HomingInput<'a> {
    /// The robot's keyframes.
    pub keyframes: &'a Keyframes,
    /// The robot.
    pub map_from_base: Pose,
    /// Its start, where the map has it now.
    pub home: Point,
    /// The state of the last goal or route that the method gave.
    pub progress: Progress,
    /// The robot by odometry alone.
    pub odom_from_base: Pose,
    /// The rest of its path, in `odom`.
    pub route: &'a [Point],
    /// The pose graph and its local maps.
    pub atlas: Option<&'a Atlas>,
}

impl<'a> HomingInput<'a> {
    /// An input in which nothing has been corrected, for calling a method outside a pipeline.
    pub fn new(keyframes: &'a Keyframes, map_from_base: Pose, home: Point, progress: Progress) -> Self {
        Self { keyframes, map_from_base, home, progress, odom_from_base: map_from_base, route: &[], atlas: None }
    }
}

/// What to do next on the way home.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum HomingAction {
    /// Navigate to this goal.
    GoTo(Goal),
    /// Follow a route, without the map.
    Follow {
        /// Closely spaced points in `odom`.
        route: Vec<Point>,
        /// The goal tolerance at its end.
        tolerance_m: f32,
        /// Whether to drive in reverse.
        backwards: bool,
    },
    /// Carry on.
    Continue,
    /// The robot believes that it is home.
    Home,
    /// It cannot get there, for this reason.
    GiveUp(String),
}

/// A method of the `homing` stage.
pub trait Homing: Send + Sync + 'static {
    /// Sees each scan that odometry has tracked, from the start of the mission on.
    fn observe(&mut self, _scan: &PosedScan) -> Result<()> {
        Ok(())
    }

    /// Called every tick, once the mission has turned for home.
    fn guide(&mut self, input: &HomingInput) -> Result<HomingAction>;

    /// Whether it has found the map inconsistent, and still navigates by it. Its arrival is then verified by
    /// scan matching.
    fn distrusts_map(&self) -> bool {
        false
    }

    /// Metrics for the report.
    fn metrics(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

impl Stage for dyn Homing {
    const NAME: &'static str = "homing";
}
