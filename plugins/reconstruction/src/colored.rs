//! A mesh with colours and a place in the world.

use crate::{MeshingSettings, mesh_cloud};
use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_formats::{clouds, files, meshes, ply};
use fossor_mapping::MapOrigin;
use nalgebra::Vector3;
use std::borrow::Cow;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// A reconstructed surface.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ColoredMesh {
    /// The triangles.
    pub mesh: Mesh,
    /// The sRGB of each vertex, or nothing.
    pub colors: Vec<[u8; 3]>,
    /// What to add to each vertex. It keeps UTM coordinates exact in `f32`.
    pub origin: Vector3<f64>,
}

impl From<Mesh> for ColoredMesh {
    fn from(mesh: Mesh) -> Self {
        Self { mesh, ..Self::default() }
    }
}

impl ColoredMesh {
    /// The file that a path stands for: itself, or else the mesh or the point map of an output folder.
    pub fn file_in(path: &Path) -> PathBuf {
        let mesh = path.join("mesh.ply");
        if !path.is_dir() {
            path.to_owned()
        } else if !mesh.exists() && path.join("map.ply").exists() {
            path.join("map.ply")
        } else {
            mesh
        }
    }

    /// Reads a mesh. It is `None` for a file that holds a cloud.
    pub fn read_faces(file: &Path, journal: &Journal) -> Result<Option<Self>> {
        let is_a_cloud_format = clouds::format_of(file).is_some();
        if is_a_cloud_format && !meshes::EXTENSIONS.contains(&files::extension(file).as_str()) {
            return Ok(None);
        }
        match meshes::read(file) {
            Ok(model) => {
                for warning in &model.warnings {
                    journal.warn(format!("{}: {warning}", file.display()));
                }
                let (mesh, origin) = model.upright();
                Ok(Some(Self { mesh, colors: model.colors, origin }))
            }
            Err(error) if is_a_cloud_format && error.to_string().ends_with(meshes::NO_FACES) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Reads a mesh, or meshes a cloud. A folder stands for its [file](Self::file_in).
    pub fn read(path: &Path, settings: &MeshingSettings, journal: &Journal) -> Result<Self> {
        let file = Self::file_in(path);
        if let Some(mesh) = Self::read_faces(&file, journal)? {
            return Ok(mesh);
        }
        let decoded = clouds::read(&file, Default::default())?;
        for warning in &decoded.warnings {
            journal.warn(warning);
        }
        mesh_cloud(&decoded.cloud, settings).map_err(|error| error.at(Place::file(&file)))
    }

    /// The same mesh in the input's coordinates, if it is in a map frame.
    pub(crate) fn placed(&self, origin: MapOrigin) -> Cow<'_, Self> {
        if origin.is_zero() {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(Self { origin: self.origin + origin.0, ..self.clone() })
        }
    }

    /// Writes PLY, in doubles if it has an origin.
    pub fn write_ply(&self, out: &mut dyn Write) -> io::Result<()> {
        ply::write_colored_mesh(out, &self.mesh, &self.colors, &self.origin)
    }

    /// Writes binary glTF.
    pub fn write_glb(&self, out: &mut dyn Write) -> io::Result<()> {
        meshes::write_glb(out, &self.mesh, &self.colors, &self.origin)
    }

    pub(crate) fn drawing(self) -> Drawing {
        Drawing::mesh(self.mesh).colors(self.colors).at(Pose::from(self.origin))
    }
}
