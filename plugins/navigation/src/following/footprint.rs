//! Whether the robot's rectangle stays clear of things while it holds a command.

use super::Situation;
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
pub(super) struct Arc {
    pub speed: f32,
    pub turn: f32,
}

impl Arc {
    /// The robot after holding it for a while.
    pub fn after(self, seconds: f32) -> Isometry2<f32> {
        let half = self.turn * seconds / 2.0;
        let chord = self.speed * seconds * if half.abs() < 1e-4 { 1.0 } else { half.sin() / half };
        Isometry2::new(Vector2::new(half.cos(), half.sin()) * chord, 2.0 * half)
    }
}

impl From<Arc> for Twist {
    fn from(arc: Arc) -> Self {
        Self::planar(arc.speed.into(), arc.turn.into())
    }
}

/// The robot among the things near it.
pub(super) struct Footprint {
    half_size: Vector2<f32>,
    /// Each with its distance from the rectangle now, and the margin that it is owed.
    things: Vec<(Vector2<f32>, f32, f32)>,
}

impl Footprint {
    /// Scanned obstacles are owed `margin_m`. The map's edges, which noise has thickened, are owed only their cells.
    pub fn new(body: &Body, situation: &Situation, margin_m: f32) -> Self {
        let mut footprint =
            Self { half_size: Vector2::new(body.length_m, body.width_m).cast::<f32>() / 2.0, things: Vec::new() };
        let owed = situation
            .obstacles
            .iter()
            .map(|at| (at, margin_m))
            .chain(situation.edges.iter().map(|at| (at, EDGE_MARGIN_M)));
        footprint.things = owed.map(|(&at, margin_m)| (at, footprint.gap(at), margin_m)).collect();
        footprint
    }

    /// The distance from the rectangle; negative inside.
    #[inline]
    fn gap(&self, at: Vector2<f32>) -> f32 {
        let outside = at.abs() - self.half_size;
        outside.sup(&Vector2::zeros()).norm() + outside.max().min(0.0)
    }

    /// The least distance to anything, from `pose`.
    pub fn room_at(&self, pose: &Isometry2<f32>) -> f32 {
        let gaps = self.things.iter().map(|(at, ..)| self.gap(pose.inverse_transform_point(&(*at).into()).coords));
        gaps.fold(f32::INFINITY, f32::min)
    }

    /// Whether nothing comes within its margin and `extra_m`, unless it is there already.
    pub fn is_clear(&self, arc: Arc, seconds: f32, extra_m: f32) -> bool {
        let sweep_m = (arc.speed.abs() + arc.turn.abs() * self.half_size.norm()) * seconds;
        let checks = (sweep_m / CHECK_SPACING_M).ceil().max(1.0);
        let within_reach = || self.things.iter().filter(|(_, gap, margin_m)| *gap < sweep_m + margin_m + extra_m);
        (1..=checks as usize).all(|check| {
            let back = arc.after(seconds * check as f32 / checks).inverse();
            within_reach().all(|&(at, gap, margin_m)| {
                self.gap(back.transform_point(&at.into()).coords) >= (margin_m + extra_m).min(gap - SLACK_M)
            })
        })
    }
}
