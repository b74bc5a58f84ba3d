//! Encoder odometry. Slip needs no model here: the encoders count the tracks' own motion, and the
//! physics moves the body by less.

use super::{Datasheet, Sensed, SensorModel, Surroundings};
use crate::timestep::STEP;
use fossor_core::prelude::*;
use fossor_core::sensing::Wheels;

/// Readings come at 40 Hz, and one falls on the end of every tick.
const PERIOD_NS: i64 = 25_000_000;

settings! {
    /// Wheel odometry.
    pub struct WheelSettings {
        /// The fraction by which distances are too long or, by the seed, too short.
        scale_error: f64 = 0.02, 0.0..=0.5;
        /// The standard deviation of speed and yaw rate at each physics step, as a fraction of them.
        noise: f64 = 0.05, 0.0..=1.0;
    }
}

struct Encoders {
    scale: f64,
    noise: f64,
    random: Random,
    pose: Pose,
}

impl Datasheet for WheelSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        let mut random = random.clone();
        let scale = 1.0 + random.sign() * self.scale_error;
        Ok(Box::new(Encoders { scale, noise: self.noise, random, pose: Pose::identity() }))
    }
}

impl SensorModel for Encoders {
    fn kind(&self) -> SensorKind {
        SensorKind::Wheels
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let mut readings = Vec::new();
        for (_, state) in surroundings.steps() {
            let mut count = |rate: f64| rate * self.scale * (1.0 + self.random.normal(self.noise));
            let mut twist = Twist::planar(count(state.wheel_twist.linear.x), count(state.wheel_twist.angular.z));
            twist.linear.y = state.wheel_twist.linear.y * self.scale;
            self.pose *= twist.over(STEP.as_secs_f64());
            self.pose.rotation.renormalize_fast();
            if state.stamp.0 % PERIOD_NS == 0 {
                readings.push(Sensed::new(state.stamp, Reading::Wheels(Wheels { pose: self.pose, twist })));
            }
        }
        readings
    }
}
