//! `fossor world`.

use super::options::Changes;
use super::{Extension, Status};
use crate::Scene;
use clap::Args;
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
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let scene = self.seed.into_iter().fold(Scene::load(&self.scene)?, Scene::with_seed);
        let mesh = self.changes.apply(scene, extension).world_mesh()?;
        super::mesh::write(&self.out, &mesh.into())?;
        Ok(Status::Done)
    }
}
