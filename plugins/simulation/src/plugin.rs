//! Registers what scenes can name of the simulator.

use crate::{bodies, events, motion, sensors, sites};
use bevy_app::{App, Plugin};

/// Registers sites, bodies, motions, sensors and events. The [`Simulator`](crate::Simulator) itself has a world of
/// its own.
pub struct SimulationPlugin;

impl Plugin for SimulationPlugin {
    fn build(&self, app: &mut App) {
        sites::register(app);
        bodies::register(app);
        motion::register(app);
        sensors::register(app);
        events::register(app);
    }
}
