//! Hazards by the slope between a lidar's returns, up each of its columns.
//!
//! After FLAT2D in J. Serafin, *Using Extended Measurements and Geometric Features for Robust Long-Term
//! Localization and Mapping*, PhD thesis, Sapienza University of Rome, 2017. The thesis takes
//! neighbouring returns, which near the robot are so close that noise alone makes them steep. Here the
//! slope is taken over a baseline. It marks the later return, or a wall would take that much floor with it.

use super::labels::Labelled;
use super::window::Window;
use super::{Traversability, View};
use crate::Evidence;
use fossor_core::geometry::{position, transform};
use fossor_core::prelude::*;

settings! {
    /// Settings of [`Slope`].
    pub struct SlopeSettings {
        /// The edge of a cell of the map.
        cell_m: f32 = 0.05, 0.03..=0.5;
        /// The maximum range at which the ground is assessed.
        range_m: f32 = 4.0, 1.0..=30.0;
        /// The steepest slope that is no hazard.
        max_slope_deg: f32 = 15.0, 1.0..=80.0;
        /// The minimum distance between two returns that a slope is taken from. 0 takes neighbours.
        baseline_m: f32 = 0.3, 0.0..=5.0;
    }
}

/// The `slope` method.
pub struct Slope {
    settings: SlopeSettings,
    body: Body,
    window: Window,
}

impl Slope {
    /// The method for a robot of this size.
    pub fn new(settings: SlopeSettings, body: &Body) -> Self {
        Self { window: Window::new(settings.cell_m, settings.range_m), settings, body: *body }
    }

    fn labels(&self, view: &View) -> Vec<Labelled> {
        let max_gradient = self.settings.max_slope_deg.to_radians().tan();
        let mut labels = Vec::new();
        for posed in view.scans.iter().filter(|posed| posed.scan.depth().is_none()) {
            let image = posed.scan.range_image();
            let map_from_base = view.map_from_odom * posed.odom_from_base;
            let [width, height] = image.size();
            let mut below = Vec::new();
            for column in 0..width {
                below.clear();
                below.push(position(&map_from_base));
                for point in (0..height).rev().filter_map(|row| posed.still_point(image.point(row * width + column)?)) {
                    let point = transform(&map_from_base, point);
                    let last = below.iter().rfind(|other| (point - *other).norm() >= self.settings.baseline_m);
                    let step = point - last.unwrap_or(&below[0]);
                    labels.push((point, step.z.abs() <= max_gradient * step.xy().norm()));
                    below.push(point);
                }
            }
        }
        labels
    }
}

impl Traversability for Slope {
    fn cell_m(&self) -> f32 {
        self.settings.cell_m
    }

    fn assess(&mut self, view: &View) -> Result<Vec<Evidence>> {
        let labels = self.labels(view);
        Ok(self.window.evidence_from_labels(view, &self.body, &labels))
    }
}
