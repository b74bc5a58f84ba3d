//! The `follower` stage: from a path to drive commands.

mod backtracking;
mod footprint;
mod pursuit;
mod surroundings;
mod systems;

pub use pursuit::{Pursuit, PursuitSettings};
pub(crate) use systems::{Steering, register};

use fossor_core::prelude::*;
use nalgebra::Vector2;

/// What the `follower` and `flight` stages give.
pub const STEERING: Capability = Capability("a `follower` or `flight` stage");

/// The follower's input at one tick. Everything is in the base frame, seen from above.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct FollowerInput<'a> {
    /// The next few metres of the path, from the point nearest to the robot. Never empty.
    pub path: &'a [Vector2<f32>],
    /// The length of all the rest of the path.
    pub remaining_m: f32,
    /// What the latest scans show near the robot, at heights that it could hit.
    pub obstacles: &'a [Vector2<f32>],
    /// The edge of the traversable ground near the robot, which includes drops that no scan shows.
    pub edges: &'a [Vector2<f32>],
    /// Whether the path is to be driven in reverse, even where there is room to turn.
    pub backwards: bool,
    /// Whether a sensor has shown anything behind the robot.
    pub sees_behind: bool,
}

impl<'a> FollowerInput<'a> {
    /// An input, for calling a method outside a pipeline.
    pub fn new(
        path: &'a [Vector2<f32>],
        remaining_m: f32,
        obstacles: &'a [Vector2<f32>],
        edges: &'a [Vector2<f32>],
    ) -> Self {
        Self { path, remaining_m, obstacles, edges, backwards: false, sees_behind: true }
    }
}

/// A method of the `follower` stage.
pub trait Follower: Send + Sync + 'static {
    /// The command that follows the path. Zero if no safe one does.
    fn steer(&mut self, input: &FollowerInput) -> Result<Twist>;

    /// A safe command that gains clearance, after the robot has stopped making progress.
    fn back_off(&mut self, input: &FollowerInput) -> Result<Twist>;
}

impl Stage for dyn Follower {
    const NAME: &'static str = "follower";
}
