//! A cloud or a mesh in a file.

use super::warning;
use fossor_core::drawing::Anchor;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_formats::clouds::{self, Decoded, TimeRule};
use fossor_formats::{files, meshes};
use fossor_viewer::{Link, Mark, Rig, Snapshot};
use std::path::Path;

/// The points of a file, with the triangles over them if it has any.
pub(super) struct CloudOrMesh {
    pub cloud: Cloud,
    labels: Vec<u32>,
    triangles: Vec<[u32; 3]>,
    warnings: Vec<String>,
}

pub(super) fn is_model(path: &Path) -> bool {
    path.is_file()
        && (clouds::format_of(path).is_some() || meshes::EXTENSIONS.contains(&files::extension(path).as_str()))
}

pub(super) fn publish(path: &Path, link: &Link) -> Result<()> {
    let model = CloudOrMesh::read(path)?;
    let mut canvas = Canvas::watching();
    let layer = if model.triangles.is_empty() { "points" } else { "mesh" };
    let rig = Pinhole::fit(&model.cloud).map(|_| Rig::with_camera(Anchor::Map, Pose::identity()));
    let marks = model.draw(&canvas, layer);
    link.publish(Snapshot { marks, rig, ..Snapshot::new(0.0, &mut canvas) });
    Ok(())
}

impl CloudOrMesh {
    pub fn read(path: &Path) -> Result<Self> {
        let mut fault = None;
        if meshes::EXTENSIONS.contains(&files::extension(path).as_str()) {
            match meshes::read(path) {
                Ok(model) => {
                    let (mesh, origin) = model.upright();
                    let mut cloud = Cloud::from_points(mesh.vertices);
                    cloud.origin = origin;
                    cloud.colors = model.colors;
                    return Ok(Self { cloud, triangles: mesh.triangles, labels: Vec::new(), warnings: model.warnings });
                }
                Err(error) if clouds::format_of(path).is_none() => return Err(error),
                Err(error) => fault = Some(error.to_string()),
            }
        }
        // Point times are of no use here, so their unit need not be guessed.
        let Decoded { cloud, labels, mut warnings, .. } = clouds::read(path, TimeRule::new(Some(0.0), false))?;
        if let Some(cause) = fault
            && !cause.ends_with(meshes::NO_FACES)
        {
            warnings.push(format!("only vertices are shown, for no faces could be read: {cause}"));
        }
        if cloud.is_empty() {
            warnings.push(format!("`{}` has no valid point", files::name(path)));
        }
        let labels = (0..cloud.len()).map_while(|point| labels.get(cloud.input_index(point)).copied()).collect();
        Ok(Self { cloud, labels, triangles: Vec::new(), warnings })
    }

    /// Returns what was wrong with the file.
    pub fn draw(self, canvas: &Canvas, layer: &str) -> Vec<Mark> {
        let Self { cloud, labels, triangles, warnings } = self;
        canvas.draw(layer, || match triangles[..] {
            [] => Drawing::cloud(cloud).labels(labels),
            _ => Drawing::mesh(Mesh::new(cloud.points, triangles)).colors(cloud.colors).at(cloud.origin.into()),
        });
        warnings.iter().map(|text| warning(0.0, text)).collect()
    }
}
