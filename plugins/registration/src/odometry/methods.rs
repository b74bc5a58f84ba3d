//! The odometry methods by name.

use super::chained::ScanToScan;
use super::planar::PlanarOdometry;
use super::to_model::ModelOdometry;
use super::window::WindowOdometry;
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
        Ok(Box::new(ScanToScan::new(method, false)))
    }
    let any_scans = &[Capability::SCANS];
    let scans_3d = &[Capability::SCANS_3D];
    app.register_stage::<dyn Odometry>(&[], &[Capability::POSES]);
    add(
        app,
        "auto",
        "`scan-to-map`, `inertial`, `frame-to-model` or `correlative`, as suits the sensors.",
        any_scans,
        |it, setup| Ok(Box::new(Auto::new(it, setup.journal.clone()))),
    );
    add(app, "scan-to-map", "Registers each deskewed scan to a voxel map of planes.", scans_3d, |it, setup| {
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
        scans_3d,
        |it: FrameToModel, setup| Ok(Box::new(ModelOdometry::new(it, true, setup.journal.clone()))),
    );
    add(app, "correlative", pairwise::CORRELATIVE, any_scans, |it, setup| {
        Ok(Box::new(PlanarOdometry::new(it, setup.journal.clone())))
    });
    add::<PointToPoint>(app, "point-to-point", pairwise::POINT_TO_POINT, scans_3d, chained);
    add::<PointToPlane>(app, "point-to-plane", pairwise::POINT_TO_PLANE, scans_3d, chained);
    add::<Gicp>(app, "gicp", pairwise::GICP, scans_3d, chained);
    add(app, "mesh-gicp", pairwise::MESH_GICP, scans_3d, |it: MeshGicp, _| Ok(Box::new(ScanToScan::new(it, true))));
    add(app, "window", "Mesh-GICP against several earlier frames at once.", scans_3d, |it, _| {
        Ok(Box::new(WindowOdometry::new(it)))
    });
    add::<HybridIcp>(app, "hybrid-icp", pairwise::HYBRID_ICP, scans_3d, chained);
    add(app, "nicp", pairwise::NICP, scans_3d, |it: Nicp, setup| {
        Ok(Box::new(ModelOdometry::new(it.clone(), it.merge, setup.journal.clone())))
    });
    add(app, "snicp", pairwise::SNICP, scans_3d, |it: Snicp, setup| {
        Ok(Box::new(ModelOdometry::new(it.clone(), it.merge, setup.journal.clone())))
    });
    add(app, "photometric", pairwise::PHOTOMETRIC, scans_3d, |it: Photometric, setup| {
        Ok(Box::new(ModelOdometry::new(it.clone(), it.merge, setup.journal.clone())))
    });
    let about = "Dead reckoning from the wheels, and the gyro if there is one.";
    add(app, "wheel", about, &[Capability::WHEELS], |NoSettings { .. }, _| Ok(Box::<simple::WheelOdometry>::default()));
    let about = "The source's ground-truth or reference poses, for studying later stages alone.";
    add(app, "given", about, &[Capability::GIVEN_POSES], |NoSettings { .. }, _| {
        Ok(Box::<simple::GivenPoses>::default())
    });
}
