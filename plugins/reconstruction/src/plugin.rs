//! Wires reconstruction into the pipeline.

use crate::{changes, dynamics, fusion, tracking};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::pipeline::{PlanFiles, PlannedFiles, has};
use fossor_core::prelude::*;
use fossor_mapping::KeyframeSystems;

/// The part of [`Step::Map`] that fuses scans, and the part of [`Finish`] after which there are the
/// [`FinalMesh`](fusion::FinalMesh) and the [`Findings`](changes::Findings).
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReconstructionSystems;

/// Adds the stages `dynamics`, `fusion` and `changes`, and the odometry `sdf`.
pub struct ReconstructionPlugin;

impl Plugin for ReconstructionPlugin {
    fn build(&self, app: &mut App) {
        tracking::register(app);
        dynamics::register(app);
        fusion::register(app);
        changes::register(app);
        let fuses = has::<dyn fusion::Fusion>;
        let compares = has::<dyn changes::Changes>;
        let each_tick = (fusion::integrate.run_if(fuses), changes::look.run_if(compares));
        let at_the_end = (fusion::finish.run_if(fuses), changes::finish.run_if(compares));
        app.configure_sets(Tick, ReconstructionSystems.in_set(Step::Map).after(KeyframeSystems))
            .configure_sets(Finish, ReconstructionSystems.after(KeyframeSystems))
            .add_systems(PlanFiles, plan_files)
            .add_systems(Tick, each_tick.in_set(ReconstructionSystems))
            .add_systems(Finish, at_the_end.chain().in_set(ReconstructionSystems));
    }
}

fn plan_files(
    fusion: Option<Res<Instance<dyn fusion::Fusion>>>,
    changes: Option<Res<Instance<dyn changes::Changes>>>,
    planned: Res<PlannedFiles>,
) {
    if let Some(fusion) = fusion {
        planned.add(&["mesh.ply"]);
        if fusion.wants_gltf() {
            planned.add(&["mesh.glb"]);
        }
    }
    if changes.is_some() {
        planned.add(&changes::Findings::FILES);
    }
}
