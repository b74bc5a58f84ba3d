//! The true site, and the things in it.

use fossor_core::prelude::*;
use std::sync::{Arc, LazyLock};

/// The simulated site.
#[derive(Clone)]
#[non_exhaustive]
pub struct TrueSite {
    /// The static geometry.
    pub mesh: Arc<Mesh>,
    /// Evenly spread samples of the floor that the robot could drive over, from its start. They are
    /// found when they are first asked for.
    pub reachable_floor: Arc<LazyLock<Vec<Point>, Box<dyn FnOnce() -> Vec<Point> + Send>>>,
    /// The pose of each survey tag, by its id.
    pub tags: Vec<Pose>,
    /// The length of the shortest closed walk along all its galleries (the Chinese postman tour), where that is known.
    pub shortest_walk_m: Option<f32>,
    /// Gives evenly spread samples of the surface between two corners that can be seen from free space.
    pub visible_surface: Arc<dyn Fn([Point; 2]) -> Vec<Point> + Send + Sync>,
}

impl TrueSite {
    /// A site without tags, and what finds its reachable floor.
    pub fn new(mesh: Arc<Mesh>, reachable_floor: impl FnOnce() -> Vec<Point> + Send + 'static) -> Self {
        Self {
            mesh,
            reachable_floor: Arc::new(LazyLock::new(Box::new(reachable_floor))),
            tags: Vec::new(),
            shortest_walk_m: None,
            visible_surface: Arc::new(|_| Vec::new()),
        }
    }
}

/// A thing in a simulated site that can move or vanish.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TrueThing {
    /// What events call it.
    pub name: String,
    /// Its number in [`TrueLabels`](crate::TrueLabels).
    pub instance: u16,
    /// Its closed parts at rest, in its own frame.
    pub pieces: Arc<Vec<Mesh>>,
    /// Where it is.
    pub world_from_thing: Pose,
    /// Whether it moved during the last tick.
    pub is_moving: bool,
}

impl TrueThing {
    /// A thing at a pose.
    pub fn new(name: String, instance: u16, pieces: Arc<Vec<Mesh>>, world_from_thing: Pose, is_moving: bool) -> Self {
        Self { name, instance, pieces, world_from_thing, is_moving }
    }
}
