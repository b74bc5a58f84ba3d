//! Wires terrain, planning, following and flight into the pipeline.

use crate::following::{self, Steering};
use crate::terrain::update_terrain;
use crate::{Mission, Navigation, drawing, flight, orders, planning, traversability, volume};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::objects::MovingPoints;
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
    /// The planner finds the way to it.
    Route,
}

/// Adds the stages `traversability`, `volume`, `planner`, `follower` and `flight`.
pub struct NavigationPlugin;

impl Plugin for NavigationPlugin {
    fn build(&self, app: &mut App) {
        app.add_message::<MovingPoints>()
            .register_required_components::<Robot, Mission>()
            .register_required_components::<Robot, Navigation>()
            .configure_sets(Tick, (Decide::Explore, Decide::Return, Decide::Route).chain().in_set(Step::Plan))
            .configure_sets(Tick, (Steering::Drive, Steering::Fly, Steering::Obey).chain().in_set(Step::Act))
            .add_systems(Tick, update_terrain.in_set(Step::Map).after(KeyframeSystems))
            .add_systems(Tick, orders::obey.in_set(Steering::Obey));
        for register in [
            traversability::register,
            volume::register,
            planning::register,
            following::register,
            flight::register,
            orders::register,
            drawing::register,
        ] {
            register(app);
        }
    }
}
