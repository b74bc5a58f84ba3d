//! The `traversability` stage: from points to evidence about the ground.

mod geometric;

pub use geometric::{Geometric, GeometricSettings};

use crate::Evidence;
use fossor_core::prelude::*;

/// A few consecutive scans.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct View<'a> {
    /// Their points in the map frame, whose z is up.
    pub points: &'a [Point],
    /// The robot at the last of them.
    pub map_from_base: Pose,
    /// Whether they are the run's first. The ground that the sensors are too near to see must then
    /// be taken on trust, or the robot could never leave.
    pub is_first: bool,
}

impl<'a> View<'a> {
    /// A view, for calling a method outside a pipeline.
    pub fn new(points: &'a [Point], map_from_base: Pose, is_first: bool) -> Self {
        Self { points, map_from_base, is_first }
    }
}

/// A method of the `traversability` stage.
pub trait Traversability: Send + Sync + 'static {
    /// The cell size of its map.
    fn cell_m(&self) -> f32;

    /// What a view says about each cell.
    fn assess(&mut self, view: &View) -> Vec<Evidence>;
}

impl Stage for dyn Traversability {
    const NAME: &'static str = "traversability";
}
