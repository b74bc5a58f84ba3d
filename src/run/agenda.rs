//! The events that have not fired yet.

use fossor_core::prelude::*;

pub(crate) struct Appointment {
    pub seconds: f64,
    /// The event as a scene writes it.
    pub label: String,
    pub event: Box<dyn SceneEvent>,
}

/// Soonest first. No agent sees it.
#[derive(Default)]
pub(crate) struct Agenda(Vec<Appointment>);

impl Agenda {
    /// Of those at one time, the one that was added first fires first.
    pub fn add(&mut self, appointment: Appointment) {
        let slot = self.0.partition_point(|other| other.seconds <= appointment.seconds);
        self.0.insert(slot, appointment);
    }

    pub fn pending(&self) -> &[Appointment] {
        &self.0
    }

    /// Takes those that fire before a tick that starts so many seconds into the run.
    pub fn take_due(&mut self, elapsed_s: f64) -> Vec<Appointment> {
        let due = self.0.partition_point(|appointment| appointment.seconds <= elapsed_s);
        self.0.drain(..due).collect()
    }
}
