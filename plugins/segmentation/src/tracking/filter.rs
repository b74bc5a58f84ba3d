//! A Kalman filter for a point of nearly constant velocity. All three axes share one covariance.

use fossor_core::prelude::*;
use nalgebra::{Matrix2, Vector2};

#[derive(Clone, Copy)]
pub(super) struct ConstantVelocityFilter {
    pub position: Point,
    pub velocity: Point,
    stamp: Stamp,
    covariance: Matrix2<f32>,
}

impl ConstantVelocityFilter {
    /// At rest, with these standard deviations of position and speed.
    pub fn new(stamp: Stamp, position: Point, position_sigma: f32, speed_sigma: f32) -> Self {
        let covariance =
            Matrix2::from_diagonal(&Vector2::new(position_sigma * position_sigma, speed_sigma * speed_sigma));
        Self { position, velocity: Point::zeros(), stamp, covariance }
    }

    /// Moves on to `stamp`. `process_noise` is the standard deviation of the change of speed in a second.
    pub fn predict(&mut self, stamp: Stamp, process_noise: f32) {
        let seconds = stamp.seconds_since(std::mem::replace(&mut self.stamp, stamp)).max(0.0) as f32;
        let transition = Matrix2::new(1.0, seconds, 0.0, 1.0);
        let noise = Matrix2::new(seconds * seconds / 3.0, seconds / 2.0, seconds / 2.0, 1.0)
            * seconds
            * process_noise
            * process_noise;
        self.position += self.velocity * seconds;
        self.covariance = transition * self.covariance * transition.transpose() + noise;
    }

    /// The variance of the position along each axis.
    pub fn variance(&self) -> f32 {
        self.covariance[0]
    }

    pub fn correct(&mut self, measured: &Point, sigma: f32) {
        let gain = self.covariance.column(0) / (self.covariance[0] + sigma * sigma);
        let innovation = measured - self.position;
        self.position += innovation * gain.x;
        self.velocity += innovation * gain.y;
        self.covariance -= gain * self.covariance.row(0);
    }
}
