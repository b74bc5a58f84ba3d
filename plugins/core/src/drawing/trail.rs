//! Paths that grow.

use super::{Canvas, Drawing};
use crate::{Point, RobotId};
use nalgebra::Vector3;

const PART_POINTS: usize = 64;

/// A growing path that is drawn in short parts, so that adding a point redraws only the last of them.
#[derive(Clone, Debug)]
pub struct Trail {
    key: u64,
    positions: Vec<Vector3<f64>>,
}

impl Trail {
    /// The empty trail of a robot. Those of different robots can share a layer.
    pub fn of(robot: RobotId) -> Self {
        Self { key: (robot.0 as u64) << 32, positions: Vec::new() }
    }

    /// Adds a position. `style` gives the part that is being drawn its colour and anchor.
    pub fn extend(
        &mut self,
        canvas: &Canvas,
        layer: &str,
        position: Vector3<f64>,
        style: impl FnOnce(Drawing) -> Drawing,
    ) {
        if self.positions.last().is_some_and(|last| (last - position).norm() < 1e-3) {
            return;
        }
        if self.positions.len() == PART_POINTS {
            self.start_part();
        }
        self.positions.push(position);
        canvas.draw_part(layer, self.key, || {
            let offsets: Vec<Point> = self.positions.iter().map(|it| (it - position).cast()).collect();
            style(Drawing::path(offsets).at(position.into()))
        });
    }

    /// Leaves what has been drawn as it is, so that the rest can have another anchor.
    pub fn start_part(&mut self) {
        self.key += 1;
        self.positions.drain(..self.positions.len().saturating_sub(1));
    }
}
