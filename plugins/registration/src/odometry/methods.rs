//! The odometry methods by name.

use super::chained::Chained;
use super::planar::Planar;
use super::to_model::ToModel;
use super::window::Window;
use super::{Auto, Inertial, Odometry, ScanToMap, simple};
use crate::pairwise::{
    self, FrameToModel, Gicp, HybridIcp, MeshGicp, Nicp, Photometric, PointToPlane, PointToPoint, Snicp,
};
use bevy_app::App;
use fossor_core::prelude::*;

type Built = Result<Box<dyn Odometry>>;

pub(crate) fn register(app: &mut App) {
    fn add<T: Settings>(
        app: &mut App,
        name: &'static str,
        about: &'static str,
        needs: &[Capability],
        build: fn(T, &Setup) -> Built,
    ) {
        app.register_method::<dyn Odometry, T>(Method::new(name, about).needs(needs), build);
    }
    fn chained<T: pairwise::Registration>(method: T, _: &Setup) -> Built {
        Ok(Box::new(Chained::new(method, false)))
    }
    let (any, solid) = (&[Capability::SCANS], &[Capability::SCANS_3D]);
    app.register_stage::<dyn Odometry>(&[], &[Capability::POSES]);
    add(
        app,
        "auto",
        "`scan-to-map`, `inertial`, `frame-to-model` or `correlative`, as suits the sensors.",
        any,
        |it, setup| Ok(Box::new(Auto::new(it, setup.journal.clone()))),
    );
    add(app, "scan-to-map", "Registers each deskewed scan to a voxel map of planes.", solid, |it, setup| {
        Ok(Box::new(ScanToMap::new(it, setup.journal.clone())))
    });
    let about = "A map of planes and a tightly coupled IMU, with velocity, biases and gravity.";
    add(app, "inertial", about, &[Capability::SCANS_3D, Capability::IMU], |it, setup| {
        Ok(Box::new(Inertial::new(it, setup.journal.clone())))
    });
    add(
        app,
        "frame-to-model",
        "Aligns depth and contrast to a model of fused surfels.",
        solid,
        |it: FrameToModel, setup| Ok(Box::new(ToModel::new(it, true, setup.journal.clone()))),
    );
    add(app, "correlative", pairwise::CORRELATIVE, any, |it, setup| {
        Ok(Box::new(Planar::new(it, setup.journal.clone())))
    });
    add::<PointToPoint>(app, "point-to-point", pairwise::POINT_TO_POINT, solid, chained);
    add::<PointToPlane>(app, "point-to-plane", pairwise::POINT_TO_PLANE, solid, chained);
    add::<Gicp>(app, "gicp", pairwise::GICP, solid, chained);
    add(app, "mesh-gicp", pairwise::MESH_GICP, solid, |it: MeshGicp, _| Ok(Box::new(Chained::new(it, true))));
    add(app, "window", "Mesh-GICP against several earlier frames at once.", solid, |it, _| {
        Ok(Box::new(Window::new(it)))
    });
    add::<HybridIcp>(app, "hybrid-icp", pairwise::HYBRID_ICP, solid, chained);
    add(app, "nicp", pairwise::NICP, solid, |it: Nicp, setup| {
        Ok(Box::new(ToModel::new(it.clone(), it.merge, setup.journal.clone())))
    });
    add(app, "snicp", pairwise::SNICP, solid, |it: Snicp, setup| {
        Ok(Box::new(ToModel::new(it.clone(), it.merge, setup.journal.clone())))
    });
    add(app, "photometric", pairwise::PHOTOMETRIC, solid, |it: Photometric, setup| {
        Ok(Box::new(ToModel::new(it.clone(), it.merge, setup.journal.clone())))
    });
    let about = "Dead reckoning from the wheels, and the gyro if there is one.";
    add(app, "wheel", about, &[Capability::WHEELS], |NoSettings { .. }, _| Ok(Box::<simple::Wheel>::default()));
    let about = "The source's true or reference poses, for studying later stages alone.";
    add(app, "given", about, &[Capability::GIVEN_POSES], |NoSettings { .. }, _| Ok(Box::<simple::Given>::default()));
}
