//! The `changes` stage: where a site differs from a mesh of an earlier visit.

mod findings;
mod geometry;
mod images;
mod samples;
mod systems;

pub use findings::{Findings, Kind, Region};
pub use geometry::{Geometry, GeometrySettings};
pub use images::{Images, ImagesSettings};
pub use systems::{NewVisit, Visits};
pub(crate) use systems::{finish, look, register};

use crate::ColoredMesh;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use std::sync::Arc;

/// A method of the `changes` stage.
pub trait Changes: Send + Sync + 'static {
    /// Takes the mesh of the earlier visit, and forgets what it has seen before.
    fn remember(&mut self, old: ColoredMesh);

    /// Whether it has such a mesh.
    fn remembers(&self) -> bool;

    /// Sees a colour image with known intrinsics, from a pose in the old mesh's frame. An error fails the run.
    fn see(&mut self, _image: &Arc<Image>, _map_from_camera: &Pose) -> Result<()> {
        Ok(())
    }

    /// What has changed, in the old mesh's frame. `new` is this visit's mesh, if there is one.
    fn conclude(&mut self, new: Option<&ColoredMesh>) -> Result<Findings>;
}

impl Stage for dyn Changes {
    const NAME: &'static str = "changes";
}
