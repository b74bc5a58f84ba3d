//! The odometry methods by name.

use super::planar::PlanarOdometry;
use super::scan_to_scan::ScanToScan;
use super::to_model::ModelOdometry;
use super::window::WindowOdometry;
use super::{Auto, Inertial, Odometry, ScanToMap, simple};
use crate::pairwise::{
    self, FrameToModel, Gicp, HybridIcp, MeshGicp, Nicp, Photometric, PointToPlane, PointToPoint, Snicp,
};
use bevy_app::App;
use fossor_core::prelude::*;

type Built = Result<Box<dyn Odometry>>;

const ANY_SCANS: &[Capability] = &[Capability::SCANS];
const SCANS_3D: &[Capability] = &[Capability::SCANS_3D];

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Odometry>(&[], &[Capability::POSES]);
    add_map_methods(app);
    add_pairwise_methods(app);
    add_scanless_methods(app);
}

fn add<T: Settings>(
    app: &mut App,
    name: &'static str,
    about: &'static str,
    needs: &[Capability],
    build: fn(T, &Setup) -> Built,
) {
    app.register_method::<dyn Odometry, T>(Method::new(name, about).needs(needs), build);
}

/// `auto`, and the map-based methods among which it chooses.
fn add_map_methods(app: &mut App) {
    let about = "`scan-to-map`, `inertial`, `frame-to-model` or `correlative`, as suits the sensors.";
    add(app, "auto", about, ANY_SCANS, |settings, setup| Ok(Box::new(Auto::new(settings, setup.journal.clone()))));
    let about = "Registers each deskewed scan to a voxel map of planes.";
    add(app, "scan-to-map", about, SCANS_3D, |settings, setup| {
        Ok(Box::new(ScanToMap::new(settings, setup.journal.clone())))
    });
    let about = "A map of planes and a tightly coupled IMU, with velocity, biases and gravity.";
    add(app, "inertial", about, &[Capability::SCANS_3D, Capability::IMU], |settings, setup| {
        Ok(Box::new(Inertial::new(settings, setup.journal.clone())))
    });
    let about = "Aligns depth and contrast to a model of fused surfels.";
    add(app, "frame-to-model", about, SCANS_3D, |matcher: FrameToModel, setup| {
        Ok(Box::new(ModelOdometry::new(matcher, true, setup.journal.clone())))
    });
    add(app, "correlative", pairwise::CORRELATIVE, ANY_SCANS, |settings, setup| {
        Ok(Box::new(PlanarOdometry::new(settings, setup.journal.clone())))
    });
}

/// The published pairwise methods as odometry.
fn add_pairwise_methods(app: &mut App) {
    fn scan_to_scan<T: pairwise::Registration>(method: T, _: &Setup) -> Built {
        Ok(Box::new(ScanToScan::new(method, false)))
    }
    add::<PointToPoint>(app, "point-to-point", pairwise::POINT_TO_POINT, SCANS_3D, scan_to_scan);
    add::<PointToPlane>(app, "point-to-plane", pairwise::POINT_TO_PLANE, SCANS_3D, scan_to_scan);
    add::<Gicp>(app, "gicp", pairwise::GICP, SCANS_3D, scan_to_scan);
    add(app, "mesh-gicp", pairwise::MESH_GICP, SCANS_3D, |method: MeshGicp, _| {
        Ok(Box::new(ScanToScan::new(method, true)))
    });
    let about = "Mesh-GICP against several earlier frames at once.";
    add(app, "window", about, SCANS_3D, |settings, _| Ok(Box::new(WindowOdometry::new(settings))));
    add::<HybridIcp>(app, "hybrid-icp", pairwise::HYBRID_ICP, SCANS_3D, scan_to_scan);
    add(app, "nicp", pairwise::NICP, SCANS_3D, |matcher: Nicp, setup| {
        Ok(Box::new(ModelOdometry::new(matcher.clone(), matcher.merge, setup.journal.clone())))
    });
    add(app, "snicp", pairwise::SNICP, SCANS_3D, |matcher: Snicp, setup| {
        Ok(Box::new(ModelOdometry::new(matcher.clone(), matcher.merge, setup.journal.clone())))
    });
    add(app, "photometric", pairwise::PHOTOMETRIC, SCANS_3D, |matcher: Photometric, setup| {
        Ok(Box::new(ModelOdometry::new(matcher.clone(), matcher.merge, setup.journal.clone())))
    });
}

fn add_scanless_methods(app: &mut App) {
    let about = "Dead reckoning from the wheels, and the gyro if there is one.";
    add(app, "wheel", about, &[Capability::WHEELS], |NoSettings { .. }, _| Ok(Box::<simple::WheelOdometry>::default()));
    let about = "The source's ground-truth or reference poses, for studying later stages alone.";
    add(app, "given", about, &[Capability::GIVEN_POSES], |NoSettings { .. }, _| {
        Ok(Box::<simple::GivenPoses>::default())
    });
}
