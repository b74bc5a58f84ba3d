//! A battery, which the body's motors and a steady load drain.

use super::{Datasheet, SampleClock, Sensed, SensorModel, Surroundings};
use crate::Ray;
use crate::timestep::STEP;
use fossor_core::Locomotion;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::sensing::Battery;

/// A lithium cell's voltage falls by about this fraction from full to empty.
const VOLTAGE_DROP: f64 = 0.2;

settings! {
    /// A battery and its gauge.
    pub struct BatterySettings {
        /// Its capacity.
        capacity_wh: f64 = 200.0, 0.001..=1e6;
        /// Its initial state of charge, from 0 to 1.
        charge: f64 = 1.0, 0.0..=1.0;
        /// What computers and sensors draw, on top of the motors.
        idle_w: f64 = 30.0, 0.0..=1e5;
        /// Its voltage when it is full.
        voltage_v: f64 = 25.2, 1.0..=1e3;
        /// The standard deviation of the state of charge that the gauge shows.
        noise: f64 = 0.002, 0.0..=0.5;
        /// Readings per second.
        rate_hz: f64 = 2.0, 0.1..=200.0;
    }
}

struct Gauge {
    settings: BatterySettings,
    charge: f64,
    clock: SampleClock,
    random: Random,
}

impl Datasheet for BatterySettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        Ok(Box::new(Gauge {
            charge: self.charge,
            clock: SampleClock::new(self.rate_hz),
            random: random.clone(),
            settings: self,
        }))
    }
}

/// Whether the body is a flying one, and off the ground.
fn is_airborne(surroundings: &Surroundings) -> bool {
    let base = position(&surroundings.history[surroundings.history.len() - 1].world_from_base);
    let down = Ray { origin: base + Point::z() * 0.1, direction: -Point::z(), reach: 0.3 };
    let flies = surroundings.body.is_some_and(|body| matches!(body.locomotion, Locomotion::Flying { .. }));
    flies && surroundings.scenery.cast(&[down])[0].is_none()
}

impl SensorModel for Gauge {
    fn kind(&self) -> SensorKind {
        SensorKind::Battery
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let settings = &self.settings;
        let mut power_w = 0.0;
        for (_, state) in surroundings.steps() {
            power_w = settings.idle_w + state.power_w;
            self.charge = (self.charge - power_w * STEP.as_secs_f64() / 3600.0 / settings.capacity_wh).max(0.0);
        }
        surroundings.metrics.set("battery_left", self.charge);
        if self.charge == 0.0 {
            let outcome = if is_airborne(surroundings) { Outcome::Crashed } else { Outcome::Stuck };
            surroundings.ending.end(outcome, "the battery is empty");
        }
        let voltage_v = settings.voltage_v * (1.0 - VOLTAGE_DROP * (1.0 - self.charge));
        let reading = |(_, stamp)| {
            let charge = (self.charge + self.random.normal(settings.noise)).clamp(0.0, 1.0) as f32;
            Sensed::new(
                stamp,
                Reading::Battery(Battery {
                    charge,
                    voltage_v: voltage_v as f32,
                    current_a: (-power_w / voltage_v) as f32,
                }),
            )
        };
        self.clock.due(surroundings.now()).into_iter().map(reading).collect()
    }
}
