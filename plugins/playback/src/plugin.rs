//! Wires playback into the schedule.

use crate::player::{self, Player};
use crate::recorder::{self, Recorder};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_truth::SourceSystems;

/// Plays the recording that [`open`](crate::open) has opened, and writes the one that
/// [`record`](crate::record) has started. It is idle without them.
pub struct PlaybackPlugin;

impl Plugin for PlaybackPlugin {
    fn build(&self, app: &mut App) {
        // A run has one source, so this has no order with the systems of another.
        let advance = player::advance.run_if(resource_exists::<Player>).ambiguous_with(SourceSystems);
        app.add_systems(Tick, advance.in_set(SourceSystems))
            .add_systems(Tick, recorder::capture.run_if(resource_exists::<Recorder>).in_set(Step::Record));
    }
}
