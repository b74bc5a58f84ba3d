//! `fossor mesh`.

use super::options::assignment;
use super::{Status, say};
use anyhow::ensure;
use clap::Args;
use fossor_core::Place;
use fossor_core::config::patch;
use fossor_core::disk::{self, Guard, OutputFile};
use fossor_formats::{clouds, files, signatures};
use fossor_reconstruction::{ColoredMesh, MeshingSettings, mesh_cloud};
use std::path::{Path, PathBuf};

#[derive(Args)]
pub(super) struct Mesh {
    /// A registered cloud with z up, in any format that `replay` reads
    cloud: PathBuf,
    /// The mesh file: PLY, or binary glTF if it ends in .glb
    #[arg(long, value_name = "FILE.ply", default_value = "mesh.ply")]
    out: PathBuf,
    /// Change `voxel_m`, `inside_out` or `max_memory_mb`
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
}

fn is_gltf(path: &Path) -> bool {
    files::extension(path) == "glb"
}

/// A file for a mesh, in the format of its extension.
pub(super) fn file(path: &Path, guard: &Guard) -> crate::Result<OutputFile> {
    guard.file(path, if is_gltf(path) { signatures::GLB } else { signatures::PLY })
}

/// Writes a mesh, and says so.
pub(super) fn write(file: &OutputFile, mesh: &ColoredMesh) -> anyhow::Result<()> {
    file.write(|out| if is_gltf(file.path()) { mesh.write_glb(out) } else { mesh.write_ply(out) })?;
    Ok(say(format_args!("{}: {} triangles", file.path().display(), mesh.mesh.triangles.len()))?)
}

impl Mesh {
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let settings =
            self.settings.iter().try_fold(MeshingSettings::default(), |it, (name, value)| patch(&it, name, value))?;
        let name = self.out.display();
        let format = files::extension(&self.out);
        ensure!(["ply", "glb", ""].contains(&format.as_str()), "{name}: a mesh is written as .ply or .glb");
        disk::note(&self.cloud);
        let out = file(&self.out, guard)?;
        let decoded = clouds::read(&self.cloud, clouds::TimeRule::new(Some(0.0), false))?;
        super::warn(&decoded.warnings);
        write(&out, &mesh_cloud(&decoded.cloud, &settings).map_err(|error| error.at(Place::file(&self.cloud)))?)?;
        Ok(Status::Done)
    }
}
