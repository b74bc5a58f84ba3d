//! The `homing` stage.

use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_navigation::{Goal, Progress};

/// What a homing method knows at one tick.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Homeward<'a> {
    /// The way that the robot came.
    pub keyframes: &'a Keyframes,
    /// The robot.
    pub map_from_base: Pose,
    /// Its start, where the map has it now.
    pub home: Point,
    /// How things stand with the last leg that the method gave.
    pub progress: Progress,
    /// The robot by odometry alone.
    pub odom_from_base: Pose,
    /// The rest of that leg's path, in `odom`.
    pub route: &'a [Point],
    /// What was seen on the way.
    pub atlas: Option<&'a Atlas>,
}

impl<'a> Homeward<'a> {
    /// A state in which nothing has been corrected, for calling a method outside a pipeline.
    pub fn new(keyframes: &'a Keyframes, map_from_base: Pose, home: Point, progress: Progress) -> Self {
        Self { keyframes, map_from_base, home, progress, odom_from_base: map_from_base, route: &[], atlas: None }
    }
}

/// What to do next on the way home.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Leg {
    /// Make for this goal.
    GoTo(Goal),
    /// Follow a route, and ask no map.
    Follow {
        /// Closely spaced points in `odom`.
        route: Vec<Point>,
        /// How near to its end is near enough.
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
    /// Sees each scan that odometry could place, from the start of the mission on.
    fn observe(&mut self, _scan: &PosedScan) {}

    /// Called every tick, once the mission has turned for home.
    fn guide(&mut self, homeward: &Homeward) -> Leg;

    /// Whether it has found the map wrong, and steers by it even so. Its word for being home is then checked.
    fn doubts_map(&self) -> bool {
        false
    }

    /// Figures for the report.
    fn figures(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

impl Stage for dyn Homing {
    const NAME: &'static str = "homing";
}
