//! How far an odometry may be off between two keyframes.

use crate::graph::information_of;
use fossor_core::prelude::*;
use nalgebra::{Matrix6, Matrix6x5};

/// The errors of an odometry: a random part, which weights its links, and a bias, which only widens
/// the search for loops.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Drift {
    /// The standard deviation of a link's position: metres, and a share of its length.
    pub shift: [f64; 2],
    /// That of its rotation: radians, and a share of its angle.
    pub turn: [f64; 2],
    /// Those of the bias: a share of the distance, radians about each axis for each link, and a share of the turn.
    pub bias: [f64; 3],
    /// Whether scans are registered, so that a direction which they leave open drifts as wheels do.
    pub is_registered: bool,
}

impl Drift {
    /// Wheels, with or without a gyro.
    pub const RECKONED: Self =
        Self { shift: [0.005, 0.015], turn: [0.003, 0.004], bias: [0.02, 0.003, 0.02], is_registered: false };
    /// True or reference poses.
    pub const GIVEN: Self = Self { shift: [1e-4, 0.0], turn: [1e-5, 0.0], bias: [0.0; 3], is_registered: false };

    /// An odometry that registers the scans of such a sensor.
    pub fn registered(kind: SensorKind) -> Self {
        let (shift, turn, bias) = match kind {
            SensorKind::Lidar => ([0.001, 0.002], [0.0004, 0.0005], [0.003, 0.0002, 0.0005]),
            SensorKind::PlanarLidar => ([0.004, 0.006], [0.002, 0.004], [0.01, 0.0008, 0.003]),
            _ => ([0.003, 0.01], [0.002, 0.005], [0.01, 0.001, 0.005]),
        };
        Self { shift, turn, bias, is_registered: true }
    }

    /// The information of a link.
    pub fn information(&self, motion: &Pose) -> Matrix6<f64> {
        let sigma = |[least, share]: [f64; 2], size: f64| least + share * size;
        information_of(sigma(self.shift, motion.translation.vector.norm()), sigma(self.turn, motion.rotation.angle()))
    }

    /// The error that one standard deviation of each bias adds to a link.
    pub(crate) fn bias_of(&self, motion: &Pose) -> Matrix6x5<f64> {
        let mut errors = Matrix6x5::zeros();
        let shift = motion.rotation.inverse_transform_vector(&motion.translation.vector);
        errors.fixed_view_mut::<3, 1>(0, 0).copy_from(&(shift * self.bias[0]));
        errors.fixed_view_mut::<3, 3>(3, 1).fill_diagonal(self.bias[1]);
        errors.fixed_view_mut::<3, 1>(3, 4).copy_from(&(motion.rotation.scaled_axis() * self.bias[2]));
        errors
    }
}
