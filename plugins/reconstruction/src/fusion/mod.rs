//! The `fusion` stage: posed scans in, a coloured mesh out.

mod spool;
mod systems;
mod volumetric;

pub use systems::FinalMesh;
pub(crate) use systems::{finish, integrate};
pub use volumetric::{Volumetric, VolumetricSettings};

use crate::ColoredMesh;
use bevy_app::App;
use bevy_ecs::prelude::IntoScheduleConfigs;
use fossor_core::disk::Output;
use fossor_core::prelude::*;
use fossor_mapping::{Keyframes, MapInput};

/// A mesh of the site.
pub const MESH: Capability = Capability("a `fusion` stage");

/// A method of the `fusion` stage.
pub trait Fusion: Send + Sync + 'static {
    /// Takes in a scan. If its pose may be corrected later, `scratch` is the place to keep it.
    fn integrate(&mut self, scan: &MapInput, scratch: Option<&Output>) -> Result<()>;

    /// For the viewer: the parts of the mesh that have changed since the last call, in `odom`, by their keys.
    fn changed_parts(&mut self) -> Vec<(u64, ColoredMesh)> {
        Vec::new()
    }

    /// Hands over the mesh in the map frame, after all corrections, and resets.
    fn finish(&mut self, keyframes: &Keyframes, metrics: &Metrics) -> Result<ColoredMesh>;

    /// Whether the mesh is wanted as glTF too.
    fn wants_gltf(&self) -> bool {
        false
    }
}

impl Stage for dyn Fusion {
    const NAME: &'static str = "fusion";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Fusion>(&[Capability::POSES, Capability::SCANS_3D], &[MESH])
        .register_method::<dyn Fusion, _>(
            Method::new("tsdf", "A hashed volume of signed distances and colours, meshed by marching cubes."),
            |settings, setup| Ok(Box::new(Volumetric::new(settings, setup.journal.clone()))),
        );
    app.add_systems(
        Tick,
        systems::draw
            .run_if(fossor_core::pipeline::has::<dyn Fusion>)
            .run_if(fossor_core::drawing::watched)
            .in_set(Step::Record),
    );
}
