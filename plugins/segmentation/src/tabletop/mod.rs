//! The `tabletop` stage: level surfaces, and the objects that stand on them.

mod fast;
mod objects;
mod rims;
#[cfg(test)]
mod tests;
mod tof;
mod unwrap;

pub use fast::Fast;
pub use tof::Tof;

use crate::{Object, Plane, View};
use bevy_app::App;
use fossor_core::prelude::*;

/// What a `tabletop` stage gives, besides objects.
pub const SUPPORTS: Capability = Capability("a `tabletop` stage");

/// A method of the `tabletop` stage.
pub trait Tabletop: Send + Sync + 'static {
    /// The supports, highest first.
    fn find(&mut self, view: &View) -> Result<Vec<Support>>;
}

impl Stage for dyn Tabletop {
    const NAME: &'static str = "tabletop";
}

/// A table, shelf, pallet or floor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Support {
    /// Its surface. The normal points up, and the one polygon is its convex hull.
    pub plane: Plane,
    /// What stands on it, with boxes that reach down to it.
    pub objects: Vec<Object>,
}

impl Support {
    /// A surface and what stands on it.
    pub fn new(plane: Plane, objects: Vec<Object>) -> Self {
        Self { plane, objects }
    }
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Tabletop>(&[Capability::DEPTH], &[crate::OBJECTS, SUPPORTS])
        .register_method::<dyn Tabletop, Fast>(
            Method::new("fast", "Level planes from the space of normals, and clusters above their hulls."),
            |method, _| crate::surface::check_noise(method.noise).and(Ok(Box::new(method))),
        )
        .register_method::<dyn Tabletop, Tof>(
            Method::new(
                "tof",
                "For time-of-flight cameras: unwraps ranges, drops jump edges and finds one table by MSAC.",
            ),
            |method, _| Ok(Box::new(method)),
        );
}
