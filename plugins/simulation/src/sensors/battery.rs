//! A battery, which the body's motors and a steady load drain.

use super::{Beat, Datasheet, Sensed, SensorModel, Surroundings};
use crate::Ray;
use crate::physics::STEP;
use fossor_core::Locomotion;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::sensing::Battery;

/// A lithium cell's voltage falls by about this share from full to empty.
const SAG: f64 = 0.2;

settings! {
    /// A battery and its gauge.
    pub struct BatterySettings {
        /// What it holds when it is full.
        capacity_wh: f64 = 200.0, 0.001..=1e6;
        /// The share of that with which it starts.
        charge: f64 = 1.0, 0.0..=1.0;
        /// What computers and sensors draw, on top of the motors.
        idle_w: f64 = 30.0, 0.0..=1e5;
        /// When it is full.
        voltage_v: f64 = 25.2, 1.0..=1e3;
        /// The standard deviation of the share that the gauge shows.
        noise: f64 = 0.002, 0.0..=0.5;
        /// Readings a second.
        rate_hz: f64 = 2.0, 0.1..=200.0;
    }
}

struct Gauge {
    settings: BatterySettings,
    charge: f64,
    beat: Beat,
    random: Random,
}

impl Datasheet for BatterySettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        Ok(Box::new(Gauge {
            charge: self.charge,
            beat: Beat::new(self.rate_hz),
            random: random.clone(),
            settings: self,
        }))
    }
}

impl SensorModel for Gauge {
    fn kind(&self) -> SensorKind {
        SensorKind::Battery
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let (it, mut power_w) = (&self.settings, 0.0);
        for (_, state) in surroundings.steps() {
            power_w = it.idle_w + state.power_w;
            self.charge = (self.charge - power_w * STEP.as_secs_f64() / 3600.0 / it.capacity_wh).max(0.0);
        }
        surroundings.metrics.set("battery_left", self.charge);
        if self.charge == 0.0 {
            let base = position(&surroundings.history[surroundings.history.len() - 1].world_from_base);
            let down = Ray { origin: base + Point::z() * 0.1, direction: -Point::z(), reach: 0.3 };
            let flies = surroundings.body.is_some_and(|body| matches!(body.locomotion, Locomotion::Flying { .. }));
            let falls = flies && surroundings.scenery.cast(&[down])[0].is_none();
            surroundings.ending.end(if falls { Outcome::Crashed } else { Outcome::Stuck }, "the battery is empty");
        }
        let voltage_v = it.voltage_v * (1.0 - SAG * (1.0 - self.charge));
        let reading = |(_, stamp)| {
            let charge = (self.charge + self.random.normal(it.noise)).clamp(0.0, 1.0) as f32;
            Sensed::new(
                stamp,
                Reading::Battery(Battery {
                    charge,
                    voltage_v: voltage_v as f32,
                    current_a: (-power_w / voltage_v) as f32,
                }),
            )
        };
        self.beat.due(surroundings.now()).into_iter().map(reading).collect()
    }
}
