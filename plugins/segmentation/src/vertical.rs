//! Which way is up for a sensor: by the IMU if there is one, or else by its mount.

use crate::View;
use fossor_core::prelude::*;
use nalgebra::{UnitQuaternion, Vector3};

/// The time over which accelerations are averaged, while the gyro carries the result along.
const SETTLING_S: f64 = 2.0;

/// What a robot's IMU has said about the vertical.
#[derive(Default)]
pub(crate) struct Vertical {
    /// The mean specific force in the base frame, its stamp, and the number of samples in it.
    mean: Option<(Vector3<f64>, Stamp, f64)>,
}

impl Vertical {
    pub fn observe(&mut self, sensor: &Sensor, measurement: &Measurement) {
        let Reading::Imu(imu) = &measurement.reading else { return };
        let [force, rate] = [imu.acceleration, imu.angular_velocity].map(|it| sensor.base_from_sensor.rotation * it);
        if (force + rate).iter().all(|part| part.is_finite()) {
            let (mean, then, samples) = self.mean.unwrap_or((force, measurement.stamp, 0.0));
            let seconds = measurement.stamp.seconds_since(then).clamp(0.0, SETTLING_S);
            let share = (seconds / SETTLING_S).max(1.0 / (samples + 1.0));
            self.mean = Some((
                (UnitQuaternion::new(-rate * seconds) * mean).lerp(&force, share),
                measurement.stamp,
                samples + 1.0,
            ));
        }
    }

    pub fn view<'a>(&self, sensor: &Sensor, scan: &'a Scan) -> View<'a> {
        let in_sensor =
            |vector: &Vector3<f64>| sensor.mount_at(scan).rotation.inverse_transform_vector(vector).cast::<f32>();
        // A camera that is its own base has no mount to tell.
        let is_unmounted = sensor.kind == SensorKind::Depth && sensor.base_from_sensor.rotation.angle() < 1e-6;
        let view = if is_unmounted {
            View::of_camera(scan)
        } else {
            View { up: in_sensor(&Vector3::z()), ..View::of_lidar(scan) }
        };
        // An IMU that disagrees with the mount by over 60° is taken to have a mount that nobody stated.
        let gravity = self.mean.and_then(|(mean, ..)| in_sensor(&mean).try_normalize(0.5));
        gravity.filter(|up| !is_unmounted && up.dot(&view.up) > 0.5).map_or(view, |up| view.with_gravity(up))
    }
}
