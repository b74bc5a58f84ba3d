//! Wires reconstruction into the pipeline.

use crate::{changes, dynamics, fusion, tracking};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::disk::Planned;
use fossor_core::pipeline::{Agenda, Start};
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
            .add_systems(Start, plan_files)
            .add_systems(Tick, each_tick.in_set(ReconstructionSystems))
            .add_systems(Finish, (fusion::finish, changes::finish).chain().in_set(ReconstructionSystems));
    }
}

fn plan_files(
    fusions: Query<&Instance<dyn fusion::Fusion>>,
    comparisons: Query<&Instance<dyn changes::Changes>>,
    agenda: Res<Agenda>,
    planned: Res<Planned>,
) {
    for fusion in &fusions {
        planned.add(&["mesh.ply"]);
        if fusion.wants_gltf() {
            planned.add(&["mesh.glb"]);
        }
    }
    if agenda.pending().any(|(_, event)| event == "NewVisit") {
        planned.add(&["old-mesh.ply"]);
    }
    if !comparisons.is_empty() {
        planned.add(&changes::Findings::FILES);
    }
}
