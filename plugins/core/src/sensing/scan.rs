//! Frames of range sensors, before and after they have a pose.

use crate::{Cloud, Point, Pose, Stamp};
use bevy_ecs::prelude::*;
use std::sync::{Arc, OnceLock};

/// One frame of a range sensor. Products that need no pose are computed on first use, and shared.
#[derive(Debug)]
pub struct Scan {
    cloud: Cloud,
    span: OnceLock<[f32; 2]>,
    median_range: OnceLock<f32>,
}

impl Scan {
    /// A scan of points in the sensor's frame, each as seen at its own time.
    pub fn new(cloud: Cloud) -> Self {
        Self { cloud, span: OnceLock::new(), median_range: OnceLock::new() }
    }

    /// The valid points.
    pub fn cloud(&self) -> &Cloud {
        &self.cloud
    }

    /// The first and last point time, in seconds after the stamp. Zeros if points have no times.
    pub fn span_s(&self) -> [f32; 2] {
        *self.span.get_or_init(|| {
            let times = &self.cloud.times;
            let first = times.first().copied().unwrap_or(0.0);
            times.iter().fold([first; 2], |[low, high], &time| [low.min(time), high.max(time)])
        })
    }

    /// The typical distance to the surroundings, from which methods derive their scale. Zero if empty.
    pub fn median_range_m(&self) -> f32 {
        *self.median_range.get_or_init(|| {
            let points = &self.cloud().points;
            // An odd stride does not fall in step with rings or columns, which come in powers of two.
            let stride = (points.len() / 512) | 1;
            let mut ranges: Vec<f32> = points.iter().step_by(stride).map(Point::norm).collect();
            match ranges.len() {
                0 => 0.0,
                count => *ranges.select_nth_unstable_by(count / 2, f32::total_cmp).1,
            }
        })
    }
}

/// A scan that odometry has placed and freed of motion distortion.
#[derive(Message, Clone, Debug)]
pub struct PosedScan {
    /// The robot that carries the sensor.
    pub robot: Entity,
    /// The sensor.
    pub sensor: Entity,
    /// The scan's stamp.
    pub stamp: Stamp,
    /// The base at the stamp.
    pub odom_from_base: Pose,
    /// The sensor's mount.
    pub base_from_sensor: Pose,
    /// The scan's points, in their order, in the base frame at the stamp.
    pub points: Arc<Vec<Point>>,
    /// The scan as measured.
    pub scan: Arc<Scan>,
}
