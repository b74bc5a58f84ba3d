//! A MEMS inertial measurement unit.

use super::{Datasheet, Sensed, SensorModel, Surroundings};
use crate::timestep::STEP;
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use fossor_core::sensing::STANDARD_GRAVITY_M_S2;
use nalgebra::Vector3;

settings! {
    /// An IMU. Its biases are constant, and point in a seeded direction.
    pub struct ImuSettings {
        /// The standard deviation of one gyro sample.
        gyro_noise_deg_s: f64 = 0.1, 0.0..=100.0;
        /// The magnitude of the gyro's bias on each axis.
        gyro_bias_deg_s: f64 = 0.1, 0.0..=100.0;
        /// The standard deviation of one accelerometer sample.
        accelerometer_noise_m_s2: f64 = 0.03, 0.0..=10.0;
        /// The magnitude of the accelerometer's bias on each axis.
        accelerometer_bias_m_s2: f64 = 0.01, 0.0..=10.0;
    }
}

struct SimulatedImu {
    settings: ImuSettings,
    bias: Imu,
    random: Random,
}

impl Datasheet for ImuSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        let mut random = random.clone();
        let mut signed = |size: f64| Vector3::from_fn(|_, _| random.sign() * size);
        let bias = Imu {
            angular_velocity: signed(self.gyro_bias_deg_s.to_radians()),
            acceleration: signed(self.accelerometer_bias_m_s2),
        };
        Ok(Box::new(SimulatedImu { settings: self, bias, random }))
    }
}

impl SensorModel for SimulatedImu {
    fn kind(&self) -> SensorKind {
        SensorKind::Imu
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let lever_arm = surroundings.base_from_sensor.translation.vector;
        let mount = surroundings.base_from_sensor.rotation;
        let mut noise = |sigma: f64| Vector3::from_fn(|_, _| self.random.normal(sigma));
        let samples = surroundings.steps().map(|(before, after)| {
            let acceleration = (after.velocity_at(&lever_arm) - before.velocity_at(&lever_arm)) / STEP.as_secs_f64();
            let specific_force = (after.world_from_base.rotation * mount).inverse()
                * (acceleration + Vector3::z() * STANDARD_GRAVITY_M_S2);
            let imu = Imu {
                angular_velocity: mount.inverse() * after.twist.angular
                    + self.bias.angular_velocity
                    + noise(self.settings.gyro_noise_deg_s.to_radians()),
                acceleration: specific_force + self.bias.acceleration + noise(self.settings.accelerometer_noise_m_s2),
            };
            Sensed::new(after.stamp, Reading::Imu(imu))
        });
        samples.collect()
    }
}
