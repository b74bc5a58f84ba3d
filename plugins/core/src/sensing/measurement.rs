//! Readings as the pipeline receives them.

use super::{Reading, SensorId};
use crate::Stamp;
use bevy_ecs::prelude::*;

/// A reading as it arrived. Algorithms read [`Measurement`]s, which have been put in order.
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// When it arrived, on the run's clock.
    pub delivered: Stamp,
    /// What arrived.
    pub measurement: Measurement,
}

impl Delivery {
    /// A measurement that arrived at this time.
    pub fn new(delivered: Stamp, measurement: Measurement) -> Self {
        Self { delivered, measurement }
    }
}

/// A reading, put in order. Within a tick, scans come after all other readings.
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The [`Sensor`](super::Sensor) that made it.
    pub sensor: SensorId,
    /// When it was measured.
    pub stamp: Stamp,
    /// What was measured, in the sensor's frame.
    pub reading: Reading,
}

impl Measurement {
    /// A reading of `sensor`.
    pub fn new(sensor: SensorId, stamp: Stamp, reading: Reading) -> Self {
        Self { sensor, stamp, reading }
    }
}
