//! Wires reconstruction into the pipeline.

use crate::{changes, dynamics, fusion, tracking};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_mapping::KeyframeSystems;

/// The part of [`Step::Map`] that fuses scans, and the part of [`Finish`] after which the robot carries its
/// [`FinalMesh`](fusion::FinalMesh) and its [`Findings`](changes::Findings).
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReconstructionSystems;

/// Adds the stages `dynamics`, `fusion` and `changes`, and the odometry `sdf`.
pub struct ReconstructionPlugin;

impl Plugin for ReconstructionPlugin {
    fn build(&self, app: &mut App) {
        [tracking::register, dynamics::register, fusion::register, changes::register].iter().for_each(|add| add(app));
        let each_tick = (dynamics::learn, fusion::integrate, changes::look);
        app.configure_sets(Tick, ReconstructionSystems.in_set(Step::Map).after(KeyframeSystems))
            .configure_sets(Finish, ReconstructionSystems.after(KeyframeSystems))
            .add_systems(Tick, each_tick.in_set(ReconstructionSystems))
            .add_systems(Finish, (fusion::finish, changes::finish).chain().in_set(ReconstructionSystems));
    }
}
