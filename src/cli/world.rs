//! `fossor world`.

use super::options::{Changes, load_scene};
use super::{Extension, Status};
use crate::Scene;
use clap::Args;
use fossor_core::disk::Guard;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct World {
    /// A built-in scene, or a scene file
    scene: PathBuf,
    /// What the world derives from [default: the scene's, or 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The mesh file: PLY, or binary glTF if it ends in .glb
    #[arg(long, value_name = "FILE.ply")]
    out: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

impl World {
    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let scene =
            || -> crate::Result<Scene> { Ok(self.changes.apply(load_scene(&self.scene, self.seed)?, extension)) };
        scene()?.note_inputs();
        let out = super::mesh::file(&self.out, guard)?;
        super::mesh::write(&out, &scene()?.world_mesh()?.into())?;
        Ok(Status::Done)
    }
}
