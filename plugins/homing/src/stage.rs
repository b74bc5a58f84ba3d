//! The `homing` stage.

use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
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
    /// How things stand with the last goal that the method gave.
    pub progress: Progress,
}

impl<'a> Homeward<'a> {
    /// A state, for calling a method outside a pipeline.
    pub fn new(keyframes: &'a Keyframes, map_from_base: Pose, home: Point, progress: Progress) -> Self {
        Self { keyframes, map_from_base, home, progress }
    }
}

/// What to do next on the way home.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Leg {
    /// Make for this goal.
    GoTo(Goal),
    /// Carry on.
    Continue,
    /// The robot believes that it is home.
    Home,
    /// It cannot get there, for this reason.
    GiveUp(String),
}

/// A method of the `homing` stage.
pub trait Homing: Send + Sync + 'static {
    /// Called every tick, once the mission has turned for home.
    fn guide(&mut self, homeward: &Homeward) -> Leg;
}

impl Stage for dyn Homing {
    const NAME: &'static str = "homing";
}
