//! Aligning one cloud to another. A method's settings are the method.
//!
//! ```
//! use fossor_core::{Cloud, Point, Pose, sensing::Scan};
//! use fossor_registration::pairwise::{Gicp, Registration};
//!
//! let hills = |shift: f32| {
//!     let grid = (0..10_000).map(|i| ((i / 100) as f32 * 0.1 - 5.0, (i % 100) as f32 * 0.1 - 5.0));
//!     Scan::new(Cloud::from_points(grid.map(|(x, y)| Point::new(x - shift, y, x.sin() + y.cos())).collect()))
//! };
//! let found = Gicp::default().register(&hills(0.0), &hills(0.3), &Pose::identity());
//! assert!(found.converged && (found.target_from_source.translation.x - 0.3).abs() < 0.01);
//! ```

mod auto;
pub(crate) mod correlative;
mod frame_to_model;
mod free_space;
pub(crate) mod global;
mod hybrid;
pub(crate) mod icp;
mod mesh_gicp;
mod nicp;
mod photometric;
mod validation;

pub use auto::Auto;
pub use correlative::Correlative;
pub use frame_to_model::FrameToModel;
pub use global::Global;
pub use hybrid::HybridIcp;
pub use icp::{Gicp, PointToPlane, PointToPoint};
pub use mesh_gicp::MeshGicp;
pub use nicp::{Nicp, Snicp};
pub use photometric::Photometric;

use crate::align::Alignment;
use crate::surface::{Spread, spread};
use bevy_app::App;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use nalgebra::{Translation3, Vector3};

/// A cloud whose centre is this many times its own radius from the origin was not measured from there.
const MAX_CENTRE_DISTANCE: f32 = 8.0;
/// Fewer points cannot fix a pose.
const MIN_POINTS: usize = 10;

/// A method of `fossor register`.
pub trait Registration: Send + Sync + 'static {
    /// The method itself. It is given clouds that have some points, and lie around their origins.
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment;

    /// Finds `target_from_source`, starting from `guess`, for any two clouds. A result that has not
    /// converged carries no information.
    fn register(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        if target.cloud().len().min(source.cloud().len()) < MIN_POINTS {
            return Alignment::failed(guess);
        }
        let (centred_target, target_offset) = centred(target);
        let (centred_source, source_offset) = centred(source);
        let target_from_centred = Translation3::from(target_offset);
        let source_from_centred = Translation3::from(source_offset);
        let target = centred_target.as_ref().unwrap_or(target);
        let source = centred_source.as_ref().unwrap_or(source);
        let mut found = self.align(target, source, &(target_from_centred.inverse() * guess * source_from_centred));
        found.target_from_source = target_from_centred * found.target_from_source * source_from_centred.inverse();
        found.pivot = source_offset;
        if !found.converged {
            found.information.fill(0.0);
        }
        found
    }
}

impl Stage for dyn Registration {
    const NAME: &'static str = "registration";
}

/// A cloud that lies far from its origin, moved there, and the offset that was subtracted from its coordinates.
fn centred(scan: &Scan) -> (Option<Scan>, Vector3<f64>) {
    let cloud = scan.cloud();
    let Spread { centre, radius_m } = spread(&cloud.points);
    let offset = cloud.origin + centre.cast::<f64>();
    if cloud.origin == Vector3::zeros()
        && (centre.norm() < MAX_CENTRE_DISTANCE * radius_m || Pinhole::fit(cloud).is_some())
    {
        return (None, Vector3::zeros());
    }
    (Some(scan.moved(cloud.points.iter().map(|point| point - centre).collect())), offset)
}

pub(crate) const POINT_TO_POINT: &str = "ICP on the distances between nearest points.";
pub(crate) const POINT_TO_PLANE: &str = "ICP on the distances to the nearest points' planes.";
pub(crate) const GICP: &str = "Generalised ICP: plane-to-plane distances.";
pub(crate) const MESH_GICP: &str = "Generalised ICP with normals from a mesh, for scans whose lines are far apart.";
pub(crate) const HYBRID_ICP: &str = "ICP to planes where the target is flat, and to points where it is not.";
pub(crate) const NICP: &str = "ICP with projective association, on points and normals.";
pub(crate) const SNICP: &str = "A faster NICP, coarse to fine.";
pub(crate) const PHOTOMETRIC: &str =
    "Aligns images of intensity, range and normals, with no search for correspondences.";
pub(crate) const CORRELATIVE: &str = "Correlative scan matching: scores every pose in a window, for planar scans.";

pub(crate) fn register(app: &mut App) {
    fn add<T: Settings + Registration>(app: &mut App, name: &'static str, about: &'static str) {
        app.register_method::<dyn Registration, T>(Method::new(name, about), |method, _| Ok(Box::new(method)));
    }
    app.register_kind::<dyn Registration>();
    add::<Auto>(app, "auto", "`gicp` or `global`, then `frame-to-model` for a camera; `correlative` for planar scans.");
    add::<PointToPoint>(app, "point-to-point", POINT_TO_POINT);
    add::<PointToPlane>(app, "point-to-plane", POINT_TO_PLANE);
    add::<Gicp>(app, "gicp", GICP);
    add::<MeshGicp>(app, "mesh-gicp", MESH_GICP);
    add::<HybridIcp>(app, "hybrid-icp", HYBRID_ICP);
    add::<Nicp>(app, "nicp", NICP);
    add::<Snicp>(app, "snicp", SNICP);
    add::<Photometric>(app, "photometric", PHOTOMETRIC);
    add::<FrameToModel>(app, "frame-to-model", "Aligns depth and contrast by projection.");
    add::<Correlative>(app, "correlative", CORRELATIVE);
    add::<Global>(app, "global", "Needs no guess: matches features, finds a consensus set, and refines.");
}
