//! Faults that are injected between a sensor and the pipeline, whatever the source.

use super::{Delivery, SensorId};
use crate::config::{Method, RegisterMethod, Setup};
use crate::pipeline::SceneEvent;
use crate::{Random, Result, Robot, Stamp, settings};
use bevy_app::App;
use bevy_ecs::prelude::*;

settings! {
    /// A sensor that delivers nothing for a while.
    struct Blackout {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// How long it stays silent.
        seconds: f64 = 1.0, 0.001..=1e6;
    }
}

settings! {
    /// Messages that are lost at random.
    struct Loss {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// The fraction of its messages that is lost.
        share: f64 = 0.3, 0.0..=1.0;
        /// The duration. Without it, the fault lasts until the run ends.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

settings! {
    /// Messages that arrive late, with their stamps unchanged.
    struct Delay {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// The minimum latency of each message.
        by_s: f64 = 0.2, 0.0..=10.0;
        /// The maximum of a uniform random latency on top of that. Messages can then arrive out of order.
        jitter_s: f64 = 0.0, 0.0..=10.0;
        /// The duration. Without it, the fault lasts until the run ends.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

settings! {
    /// A sensor whose clock is wrong.
    struct ClockOffset {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// The offset that is added to its stamps.
        by_s: f64 = 0.05, -1e3..=1e3;
        /// The duration. Without it, the fault lasts until the run ends.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

#[derive(Clone, Copy)]
enum Effect {
    Lose { fraction: f64 },
    Delay { by_s: f64, jitter_s: f64 },
    Restamp { by_s: f64 },
}

#[derive(Clone)]
struct Fault {
    sensor: String,
    effect: Effect,
    seconds: Option<f64>,
    random: Random,
}

struct ActiveFault {
    fault: Fault,
    sensor: SensorId,
    until: Stamp,
}

/// The faults between a robot's sensors and its agent. They live in the source's world, where events reach them.
#[derive(Resource)]
pub struct Faults {
    robot: Robot,
    now: Stamp,
    active: Vec<ActiveFault>,
    /// The messages that are delayed, soonest first.
    held: Vec<Delivery>,
}

impl Faults {
    /// No faults, for a run that starts at `now`.
    pub fn new(robot: Robot, now: Stamp) -> Self {
        Self { robot, now, active: Vec::new(), held: Vec::new() }
    }

    /// Passes one delivery through the faults, and adds it to `arrived` unless it is lost or delayed. Returns the
    /// stamp that it arrives with, now or later, if it does.
    pub fn deliver(&mut self, mut delivery: Delivery, arrived: &mut Vec<Delivery>) -> Option<Stamp> {
        let sensor = delivery.measurement.sensor;
        let sent = delivery.delivered;
        self.active.retain(|active| active.sensor != sensor || sent <= active.until);
        for active in self.active.iter_mut().filter(|active| active.sensor == sensor) {
            let Fault { effect, random, .. } = &mut active.fault;
            match *effect {
                Effect::Lose { fraction } if random.bernoulli(fraction) => return None,
                Effect::Lose { .. } => {}
                Effect::Delay { by_s, jitter_s } => {
                    delivery.delivered = delivery.delivered.plus_seconds(by_s + jitter_s * random.unit());
                }
                Effect::Restamp { by_s } => delivery.measurement.stamp = delivery.measurement.stamp.plus_seconds(by_s),
            }
        }
        let stamp = delivery.measurement.stamp;
        if delivery.delivered > sent {
            let slot = self.held.partition_point(|other| other.delivered <= delivery.delivered);
            self.held.insert(slot, delivery);
        } else {
            arrived.push(delivery);
        }
        Some(stamp)
    }

    /// Ends a tick, and adds the delayed messages that are due to `arrived`.
    pub fn release(&mut self, now: Stamp, arrived: &mut Vec<Delivery>) {
        self.now = now;
        let due = self.held.partition_point(|held| held.delivered <= now);
        arrived.extend(self.held.drain(..due));
    }
}

impl SceneEvent for Fault {
    fn check(&self, world: &mut World) -> Result<()> {
        world.resource::<Faults>().robot.find_sensor(&self.sensor).map(drop)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        let mut faults = world.resource_mut::<Faults>();
        let sensor = faults.robot.find_sensor(&self.sensor)?;
        let until = faults.now.plus_seconds(self.seconds.unwrap_or(f64::MAX));
        faults.active.push(ActiveFault { fault: self.clone(), sensor, until });
        Ok(())
    }

    fn changes_the_source(&self) -> bool {
        true
    }
}

pub(crate) fn register_faults(app: &mut App) {
    fn fault(sensor: String, seconds: Option<f64>, effect: Effect, setup: &Setup) -> Result<Box<dyn SceneEvent>> {
        Ok(Box::new(Fault { sensor, effect, seconds, random: setup.random.clone() }))
    }
    app.register_method(Method::new("blackout", "A sensor delivers nothing for a while."), |it: Blackout, setup| {
        fault(it.sensor, Some(it.seconds), Effect::Lose { fraction: 1.0 }, setup)
    })
    .register_method(Method::new("drop", "A fraction of a sensor's messages is lost."), |it: Loss, setup| {
        fault(it.sensor, it.seconds, Effect::Lose { fraction: it.share }, setup)
    })
    .register_method(Method::new("delay", "A sensor's messages arrive late."), |it: Delay, setup| {
        fault(it.sensor, it.seconds, Effect::Delay { by_s: it.by_s, jitter_s: it.jitter_s }, setup)
    })
    .register_method(Method::new("clock-offset", "A sensor's stamps are wrong."), |it: ClockOffset, setup| {
        fault(it.sensor, it.seconds, Effect::Restamp { by_s: it.by_s }, setup)
    });
}
