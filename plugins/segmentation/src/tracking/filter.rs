//! A Kalman filter for a point of nearly constant velocity. All three axes share one covariance.

use fossor_core::prelude::*;
use nalgebra::{Matrix2, Vector2};

#[derive(Clone, Copy)]
pub(super) struct Filter {
    pub position: Point,
    pub velocity: Point,
    stamp: Stamp,
    covariance: Matrix2<f32>,
}

impl Filter {
    /// At rest, with these standard deviations of position and speed.
    pub fn new(stamp: Stamp, position: Point, sigmas: [f32; 2]) -> Self {
        let covariance = Matrix2::from_diagonal(&Vector2::from(sigmas.map(|sigma| sigma * sigma)));
        Self { position, velocity: Point::zeros(), stamp, covariance }
    }

    /// Moves on to `stamp`. The speed wanders by `wander` in a second.
    pub fn predict(&mut self, stamp: Stamp, wander: f32) {
        let seconds = stamp.seconds_since(std::mem::replace(&mut self.stamp, stamp)).max(0.0) as f32;
        let motion = Matrix2::new(1.0, seconds, 0.0, 1.0);
        let noise =
            Matrix2::new(seconds * seconds / 3.0, seconds / 2.0, seconds / 2.0, 1.0) * seconds * wander * wander;
        self.position += self.velocity * seconds;
        self.covariance = motion * self.covariance * motion.transpose() + noise;
    }

    /// The variance of the position along each axis.
    pub fn variance(&self) -> f32 {
        self.covariance[0]
    }

    pub fn correct(&mut self, measured: &Point, sigma: f32) {
        let (gain, surprise) =
            (self.covariance.column(0) / (self.covariance[0] + sigma * sigma), measured - self.position);
        self.position += surprise * gain.x;
        self.velocity += surprise * gain.y;
        self.covariance -= gain * self.covariance.row(0);
    }
}
