//! Which way is up for a sensor: by the IMU if there is one, or else by its mount.

use crate::View;
use fossor_core::prelude::*;
use nalgebra::{UnitQuaternion, Vector3};

/// The time over which accelerations are averaged, while the gyro carries the result along.
const SETTLING_S: f64 = 2.0;

/// What a robot's IMU has said about the vertical.
#[derive(Default)]
pub(crate) struct Vertical {
    mean: Option<MeanForce>,
}

/// The running mean of the specific force, in the base frame.
#[derive(Clone, Copy)]
struct MeanForce {
    force: Vector3<f64>,
    stamp: Stamp,
    samples: f64,
}

impl Vertical {
    pub fn observe(&mut self, sensor: &Sensor, measurement: &Measurement) {
        let Reading::Imu(imu) = &measurement.reading else { return };
        let [force, rate] = [imu.acceleration, imu.angular_velocity].map(|it| sensor.base_from_sensor.rotation * it);
        if (force + rate).iter().all(|part| part.is_finite()) {
            let stamp = measurement.stamp;
            let mean = self.mean.unwrap_or(MeanForce { force, stamp, samples: 0.0 });
            let seconds = stamp.seconds_since(mean.stamp).clamp(0.0, SETTLING_S);
            let gain = (seconds / SETTLING_S).max(1.0 / (mean.samples + 1.0));
            let predicted = UnitQuaternion::new(-rate * seconds) * mean.force;
            self.mean = Some(MeanForce { force: predicted.lerp(&force, gain), stamp, samples: mean.samples + 1.0 });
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
        let gravity = self.mean.and_then(|mean| in_sensor(&mean.force).try_normalize(0.5));
        match gravity {
            Some(up) if !is_unmounted && up.dot(&view.up) > 0.5 => view.with_gravity(up),
            _ => view,
        }
    }
}
