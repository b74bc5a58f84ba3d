//! Collision checks of the robot's rectangle while it holds a command.

use super::FollowerInput;
use fossor_core::prelude::*;
use nalgebra::{Isometry2, Vector2};

/// Poses along a motion are checked this far apart, at the robot's corners.
const CHECK_SPACING_M: f32 = 0.04;
/// Something that is already too near may come this much nearer, so that the robot can slide past.
const SLACK_M: f32 = 0.003;
/// An edge is the centre of a cell, and what blocks that may lie anywhere in it.
const EDGE_MARGIN_M: f32 = 0.025;

/// A forward speed and a turn rate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Velocity2 {
    pub speed: f32,
    pub turn: f32,
}

impl Velocity2 {
    /// The robot after holding it for a while.
    pub fn after(self, seconds: f32) -> Isometry2<f32> {
        let half = self.turn * seconds / 2.0;
        let chord = self.speed * seconds * if half.abs() < 1e-4 { 1.0 } else { half.sin() / half };
        Isometry2::new(Vector2::new(half.cos(), half.sin()) * chord, 2.0 * half)
    }
}

impl From<Velocity2> for Twist {
    fn from(command: Velocity2) -> Self {
        Self::planar(command.speed.into(), command.turn.into())
    }
}

/// An obstacle or an edge near the robot.
struct Hazard {
    at: Vector2<f32>,
    /// Its current distance from the rectangle.
    gap_m: f32,
    /// The distance that must be kept from it.
    margin_m: f32,
}

/// The robot's rectangle, and the hazards near it.
pub(super) struct Footprint {
    half_size: Vector2<f32>,
    hazards: Vec<Hazard>,
}

impl Footprint {
    /// Scanned obstacles get `margin_m`. The map's edges, which noise has thickened, get only their cells.
    pub fn new(body: &Body, input: &FollowerInput, margin_m: f32) -> Self {
        let mut footprint =
            Self { half_size: Vector2::new(body.length_m, body.width_m).cast::<f32>() / 2.0, hazards: Vec::new() };
        let hazard = |at, margin_m| Hazard { at, gap_m: footprint.gap(at), margin_m };
        let obstacles = input.obstacles.iter().map(|&at| hazard(at, margin_m));
        let edges = input.edges.iter().map(|&at| hazard(at, EDGE_MARGIN_M));
        footprint.hazards = obstacles.chain(edges).collect();
        footprint
    }

    /// The distance from the rectangle; negative inside.
    #[inline]
    fn gap(&self, at: Vector2<f32>) -> f32 {
        let outside = at.abs() - self.half_size;
        outside.sup(&Vector2::zeros()).norm() + outside.max().min(0.0)
    }

    /// The minimum distance to any hazard, from `pose`.
    pub fn clearance_at(&self, pose: &Isometry2<f32>) -> f32 {
        let gaps = self.hazards.iter().map(|hazard| self.gap(pose.inverse_transform_point(&hazard.at.into()).coords));
        gaps.fold(f32::INFINITY, f32::min)
    }

    /// Whether nothing comes within its margin and `extra_m`, unless it is there already.
    pub fn is_clear(&self, command: Velocity2, seconds: f32, extra_m: f32) -> bool {
        let sweep_m = (command.speed.abs() + command.turn.abs() * self.half_size.norm()) * seconds;
        let checks = (sweep_m / CHECK_SPACING_M).ceil().max(1.0);
        let within_reach = || self.hazards.iter().filter(|hazard| hazard.gap_m < sweep_m + hazard.margin_m + extra_m);
        (1..=checks as usize).all(|check| {
            let back = command.after(seconds * check as f32 / checks).inverse();
            within_reach().all(|&Hazard { at, gap_m, margin_m }| {
                self.gap(back.transform_point(&at.into()).coords) >= (margin_m + extra_m).min(gap_m - SLACK_M)
            })
        })
    }
}
