//! What can befall a message between its sensor and the pipeline, whatever the source.

use super::{Delivery, Sensor, prepare};
use crate::config::{Method, RegisterMethod, Setup};
use crate::pipeline::{SceneEvent, Step, Tick};
use crate::{Clock, Random, Result, Stamp, settings};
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
        /// The share of its messages that is lost.
        share: f64 = 0.3, 0.0..=1.0;
        /// For how long. Without it, for good.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

settings! {
    /// Messages that arrive late, with their stamps unchanged.
    struct Delay {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// How late each is at least.
        by_s: f64 = 0.2, 0.0..=10.0;
        /// How much later it may be, at random. Messages can then overtake one another.
        jitter_s: f64 = 0.0, 0.0..=10.0;
        /// For how long. Without it, for good.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

settings! {
    /// A sensor whose clock is wrong.
    struct ClockOffset {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// What is added to its stamps.
        by_s: f64 = 0.05, -1e3..=1e3;
        /// For how long. Without it, for good.
        seconds: Option<f64> = None, 0.001..=1e6;
    }
}

#[derive(Clone, Copy)]
enum Effect {
    Lose { share: f64 },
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

/// A sensor's faults, each with its end, and the messages that they hold back.
#[derive(Component, Default)]
pub(super) struct Faults {
    active: Vec<(Fault, Stamp)>,
    held: Vec<Delivery>,
}

impl Faults {
    /// A delivery as the faults leave it.
    pub fn befall(&mut self, mut delivery: Delivery) -> Option<Delivery> {
        self.active.retain(|(_, until)| delivery.delivered <= *until);
        for (Fault { effect, random, .. }, _) in &mut self.active {
            match *effect {
                Effect::Lose { share } if random.chance(share) => return None,
                Effect::Lose { .. } => {}
                Effect::Delay { by_s, jitter_s } => {
                    delivery.delivered = delivery.delivered.plus_seconds(by_s + jitter_s * random.unit());
                }
                Effect::Restamp { by_s } => delivery.measurement.stamp = delivery.measurement.stamp.plus_seconds(by_s),
            }
        }
        Some(delivery)
    }

    pub fn hold(&mut self, delivery: Delivery) {
        let slot = self.held.partition_point(|other| other.delivered <= delivery.delivered);
        self.held.insert(slot, delivery);
    }
}

fn release(clock: Res<Clock>, mut sensors: Query<&mut Faults>, mut deliveries: MessageWriter<Delivery>) {
    for mut faults in &mut sensors {
        let due = faults.held.partition_point(|held| held.delivered <= clock.now);
        deliveries.write_batch(faults.held.drain(..due));
    }
}

impl SceneEvent for Fault {
    fn check(&self, world: &mut World) -> Result<()> {
        Sensor::find(world, &self.sensor).map(drop)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        let sensor = Sensor::find(world, &self.sensor)?;
        let until = world.resource::<Clock>().now.plus_seconds(self.seconds.unwrap_or(f64::MAX));
        world.entity_mut(sensor).entry::<Faults>().or_default().get_mut().active.push((self.clone(), until));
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
    app.add_systems(Tick, release.in_set(Step::Prepare).before(prepare))
        .register_method(Method::new("blackout", "A sensor delivers nothing for a while."), |it: Blackout, setup| {
            fault(it.sensor, Some(it.seconds), Effect::Lose { share: 1.0 }, setup)
        })
        .register_method(Method::new("drop", "A share of a sensor's messages is lost."), |it: Loss, setup| {
            fault(it.sensor, it.seconds, Effect::Lose { share: it.share }, setup)
        })
        .register_method(Method::new("delay", "A sensor's messages arrive late."), |it: Delay, setup| {
            fault(it.sensor, it.seconds, Effect::Delay { by_s: it.by_s, jitter_s: it.jitter_s }, setup)
        })
        .register_method(Method::new("clock-offset", "A sensor's stamps are wrong."), |it: ClockOffset, setup| {
            fault(it.sensor, it.seconds, Effect::Restamp { by_s: it.by_s }, setup)
        });
}
