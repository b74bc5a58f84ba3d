//! The door through which every source delivers its readings.

use super::Measurement;
use super::faults::Faults;
use crate::Stamp;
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
    faults: Query<'w, 's, &'static mut Faults>,
}

impl Feed<'_, '_> {
    /// Delivers a measurement, unless a fault loses it or holds it back. Returns the stamp that it
    /// arrives with, if it does.
    pub fn deliver(&mut self, delivered: Stamp, measurement: Measurement) -> Option<Stamp> {
        let mut delivery = Delivery { delivered, measurement };
        if let Ok(mut faults) = self.faults.get_mut(delivery.measurement.sensor) {
            delivery = faults.befall(delivery)?;
            if delivery.delivered > delivered {
                let stamp = delivery.measurement.stamp;
                faults.hold(delivery);
                return Some(stamp);
            }
        }
        let stamp = delivery.measurement.stamp;
        self.deliveries.write(delivery);
        Some(stamp)
    }
}
