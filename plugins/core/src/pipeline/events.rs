//! Things that a scene makes happen at set times.

use super::{Ending, Journal};
use crate::config::Stage;
use crate::{Clock, Result};
use bevy_ecs::prelude::*;

/// A fault, command or change that a scene injects between two ticks.
pub trait SceneEvent: Send + Sync + 'static {
    /// Refuses, before the run starts, an event that could never fire.
    fn check(&self, _world: &mut World) -> Result<()> {
        Ok(())
    }

    /// Makes it happen.
    fn fire(&self, world: &mut World) -> Result<()>;

    /// Whether it acts on what the source delivers. A recording holds its effect then, and the
    /// replay does not fire it again.
    fn changes_the_source(&self) -> bool {
        false
    }
}

impl Stage for dyn SceneEvent {
    const NAME: &'static str = "event";
}

struct Appointment {
    seconds: f64,
    label: String,
    event: Box<dyn SceneEvent>,
}

/// The events that have not fired yet, soonest first.
#[derive(Resource, Default)]
pub struct Agenda(Vec<Appointment>);

impl Agenda {
    /// Fires `event` before the first tick that starts `seconds` or more into the run.
    pub fn add(&mut self, seconds: f64, label: String, event: Box<dyn SceneEvent>) {
        let slot = self.0.partition_point(|other| other.seconds <= seconds);
        self.0.insert(slot, Appointment { seconds, label, event });
    }

    /// The time and label of each event that is still to come.
    pub fn pending(&self) -> impl Iterator<Item = (f64, &str)> {
        self.0.iter().map(|appointment| (appointment.seconds, appointment.label.as_str()))
    }
}

pub(super) fn fire_due(world: &mut World) {
    let elapsed = world.resource::<Clock>().elapsed_s();
    let agenda = &mut world.resource_mut::<Agenda>().0;
    let due = agenda.partition_point(|appointment| appointment.seconds <= elapsed);
    for Appointment { label, event, .. } in agenda.drain(..due).collect::<Vec<_>>() {
        match event.fire(world) {
            Ok(()) => world.resource::<Journal>().event(label),
            Err(error) => world.resource::<Ending>().fail(error.within(label)),
        }
    }
}
