//! Wires terrain, planning, following and flight into the pipeline.

use crate::following::{self, Steering};
use crate::terrain::{begin_terrain, update_terrain};
use crate::traversability::Traversability;
use crate::{Navigation, drawing, flight, mission, planning, traversability, volume};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::pipeline::{Start, has};
use fossor_core::prelude::*;
use fossor_mapping::KeyframeSystems;

/// The system sets of [`Step::Plan`], in their order.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decide {
    /// Exploration sets a goal.
    Explore,
    /// Homing sets one.
    Return,
    /// The planner finds the path to it.
    Route,
}

/// Adds the mission, the stages `traversability`, `planner` and `follower`, and the options `volume` and `flight`.
pub struct NavigationPlugin;

impl Plugin for NavigationPlugin {
    fn build(&self, app: &mut App) {
        let has_traversability = has::<dyn Traversability>;
        app.init_resource::<Navigation>()
            .configure_sets(Tick, (Decide::Explore, Decide::Return, Decide::Route).chain().in_set(Step::Plan))
            .configure_sets(Tick, (Steering::Drive, Steering::Fly, Steering::Obey).chain().in_set(Step::Act))
            .add_systems(Start, begin_terrain.run_if(has_traversability))
            .add_systems(Tick, update_terrain.in_set(Step::Map).after(KeyframeSystems).run_if(has_traversability))
            .add_systems(
                Tick,
                mission::end_when_parked.in_set(Step::Plan).after(Decide::Explore).before(Decide::Return),
            )
            .add_systems(Tick, mission::obey.in_set(Steering::Obey));
        traversability::register(app);
        volume::register(app);
        planning::register(app);
        following::register(app);
        flight::register(app);
        mission::register(app);
        drawing::register(app);
    }
}
