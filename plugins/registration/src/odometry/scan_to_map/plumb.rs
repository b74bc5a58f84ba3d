//! Which way is up in `odom`, from the accelerometer.
//!
//! A narrow gallery hardly constrains roll, so a map drifts by a few tenths of a degree, and far
//! galleries end up too high or too low. New scans are therefore added leaning a little towards
//! plumb. What is mapped already stays as it is, so the estimate never jumps.

use crate::odometry::DeadReckoning;
use fossor_core::prelude::*;
use nalgebra::{UnitQuaternion, Vector3};

/// Gravity is averaged over about this long, and is not trusted before half of that has passed.
const MEMORY_S: f64 = 6.0;
/// The share of the tilt by which a scan leans, and the most that it does.
const GAIN: f64 = 0.5;
const MOST_LEAN_DEG: f64 = 0.1;
/// A larger tilt is no drift: `odom` did not start level, or the IMU's mount is wrong.
const LARGEST_DRIFT_DEG: f64 = 1.0;

#[derive(Default)]
pub(super) struct Plumb {
    /// The fading sum of what the accelerometer felt, less the base's own changes of velocity.
    up: Vector3<f64>,
    velocity: Vector3<f64>,
    seconds: f64,
}

impl Plumb {
    /// Takes in the motion between two estimates.
    pub fn update(&mut self, reckoning: &DeadReckoning, from: &StampedPose, to: &StampedPose) {
        let seconds = to.stamp.seconds_since(from.stamp);
        let Some(felt) = reckoning.felt(from.stamp, to.stamp).filter(|_| seconds > 0.0) else {
            *self = Self::default();
            return;
        };
        let velocity = (to.pose.translation.vector - from.pose.translation.vector) / seconds;
        if self.seconds > 0.0 {
            self.up = self.up * (-seconds / MEMORY_S).exp() + from.pose.rotation * felt - (velocity - self.velocity);
        }
        (self.velocity, self.seconds) = (velocity, self.seconds + seconds);
    }

    /// Up, once it has been felt for long enough, and unless it is too far from z to be drift.
    pub fn up(&self) -> Option<Vector3<f64>> {
        let up = self.up.try_normalize(0.0).filter(|_| self.seconds > MEMORY_S / 2.0)?;
        (up.z > LARGEST_DRIFT_DEG.to_radians().cos()).then_some(up)
    }

    /// The turn, in `odom`, with which to add a scan.
    pub fn lean(&self) -> UnitQuaternion<f64> {
        let drift = self.up().and_then(|up| UnitQuaternion::rotation_between(&up, &Vector3::z()));
        UnitQuaternion::new(
            drift.map_or(Vector3::zeros(), |it| (it.scaled_axis() * GAIN).cap_magnitude(MOST_LEAN_DEG.to_radians())),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::pose_from_xyz_rpy;
    use fossor_core::sensing::Imu;

    /// The lean in degrees after five seconds of speeding up on the level, with a roll error in the estimate.
    fn lean_deg(roll_deg: f64) -> Vector3<f64> {
        let (mut reckoning, mut plumb) = (DeadReckoning::default(), Plumb::default());
        let sensor = Sensor::new("imu", SensorKind::Imu, Pose::identity());
        let imu = Imu { angular_velocity: Vector3::zeros(), acceleration: Vector3::new(0.2, 0.0, 9.81) };
        let estimate = |step: u32| {
            let seconds = f64::from(step) / 10.0;
            let pose = pose_from_xyz_rpy([0.1 * seconds * seconds, 0.0, 0.0], [roll_deg.to_radians(), 0.0, 0.0]);
            StampedPose::new(Stamp::from_seconds(seconds), pose)
        };
        for step in 0..=50 {
            reckoning.observe(&sensor, &Measurement::new(SensorId::default(), estimate(step).stamp, Reading::Imu(imu)));
            plumb.update(&reckoning, &estimate(step.saturating_sub(1)), &estimate(step));
        }
        plumb.lean().scaled_axis().map(f64::to_degrees)
    }

    #[test]
    fn drift_is_leant_against_but_acceleration_and_a_tilted_start_are_not() {
        assert!((lean_deg(0.1) - Vector3::x() * -0.05).norm() < 1e-3);
        assert!(lean_deg(0.0).norm() < 1e-3 && lean_deg(5.0).norm() == 0.0);
    }
}
