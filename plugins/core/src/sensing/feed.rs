//! The door through which every source delivers its readings, and the blackout that shuts it.

use super::{Measurement, Sensor};
use crate::config::{Method, RegisterMethod, unknown_name};
use crate::pipeline::SceneEvent;
use crate::{Clock, Result, Stamp, settings};
use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;

/// A reading as it arrived. Recorders read these; algorithms read [`Measurement`]s.
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// When it arrived, on the run's clock.
    pub delivered: Stamp,
    /// What arrived.
    pub measurement: Measurement,
}

/// How a source's system hands readings to the pipeline.
#[derive(SystemParam)]
pub struct Feed<'w, 's> {
    deliveries: MessageWriter<'w, Delivery>,
    silenced: Query<'w, 's, &'static Silenced>,
}

impl Feed<'_, '_> {
    /// Delivers a measurement, unless its sensor is blacked out.
    pub fn deliver(&mut self, delivered: Stamp, measurement: Measurement) {
        if !self.silenced.get(measurement.sensor).is_ok_and(|silenced| delivered <= silenced.until) {
            self.deliveries.write(Delivery { delivered, measurement });
        }
    }
}

#[derive(Component)]
struct Silenced {
    until: Stamp,
}

settings! {
    /// A sensor that delivers nothing for a while.
    struct Blackout {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// How long it stays silent.
        seconds: f64 = 1.0, 0.001..=1e6;
    }
}

impl Blackout {
    fn find_sensor(&self, world: &mut World) -> Result<Entity> {
        let mut sensors = world.query::<(Entity, &Sensor)>();
        let found = sensors.iter(world).find(|(_, sensor)| sensor.name == self.sensor);
        found
            .map(|(entity, _)| entity)
            .ok_or_else(|| unknown_name("sensor", &self.sensor, sensors.iter(world).map(|(_, sensor)| &sensor.name)))
    }
}

impl SceneEvent for Blackout {
    fn check(&self, world: &mut World) -> Result<()> {
        self.find_sensor(world).map(drop)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        let sensor = self.find_sensor(world)?;
        let ends = world.resource::<Clock>().now.plus_seconds(self.seconds);
        let until = world.get::<Silenced>(sensor).map_or(ends, |earlier| earlier.until.max(ends));
        world.entity_mut(sensor).insert(Silenced { until });
        Ok(())
    }
}

pub(crate) fn register_blackout(app: &mut App) {
    app.register_method::<dyn SceneEvent, Blackout>(
        Method::new("blackout", "A sensor delivers nothing for a while."),
        |blackout, _| Ok(Box::new(blackout)),
    );
}
