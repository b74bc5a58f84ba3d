//! The `odometry` stage: a continuous pose for every frame of the main sensor.

mod deskew;
mod motion;
mod scan_to_map;
mod simple;

pub use deskew::deskew;
pub use motion::{DeadReckoning, Motion};
pub use scan_to_map::{ScanToMap, ScanToMapSettings};

use bevy_app::App;
use fossor_core::prelude::*;

/// One frame of the main sensor, with what else is known about the motion.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// When it was measured.
    pub stamp: Stamp,
    /// The scan, unless the main sensor is no range sensor.
    pub scan: Option<&'a Scan>,
    /// The main sensor's mount.
    pub base_from_sensor: Pose,
    /// The previous estimate; for the first frame, the start pose at the start of the run.
    pub previous: StampedPose,
    /// What the wheels and the gyro say.
    pub reckoning: &'a DeadReckoning,
}

impl<'a> Frame<'a> {
    /// A frame, for calling a method outside a pipeline.
    pub fn new(
        stamp: Stamp,
        scan: Option<&'a Scan>,
        base_from_sensor: Pose,
        previous: StampedPose,
        reckoning: &'a DeadReckoning,
    ) -> Self {
        Self { stamp, scan, base_from_sensor, previous, reckoning }
    }
}

/// How far a frame could be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tracking {
    /// The method worked as it should.
    Good,
    /// The frame left some direction open, and the prediction stood in for it.
    Weak,
    /// The frame was of no use, and the pose is only a prediction.
    Lost,
}

/// What a method makes of a frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The base at the frame's stamp.
    pub odom_from_base: Pose,
    /// How far to trust it.
    pub tracking: Tracking,
    /// The scan's points in the base frame, if the method deskewed them. If not, the stage does.
    pub points: Option<Vec<Point>>,
}

impl Estimate {
    /// A pose and how far to trust it.
    pub fn new(odom_from_base: Pose, tracking: Tracking) -> Self {
        Self { odom_from_base, tracking, points: None }
    }
}

/// A method of the `odometry` stage.
pub trait Odometry: Send + Sync + 'static {
    /// Sees every measurement of its robot, before any frame that comes later in the stream.
    fn observe(&mut self, _sensor: &Sensor, _measurement: &Measurement) {}

    /// Estimates the pose at a frame of the main sensor.
    fn estimate(&mut self, frame: &Frame) -> Estimate;
}

impl Stage for dyn Odometry {
    const NAME: &'static str = "odometry";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Odometry>(&[], &[Capability::POSES])
        .register_method::<dyn Odometry, _>(
            Method::new("scan-to-map", "Registers each deskewed scan to a voxel map of planes.")
                .needs(&[Capability::SCANS_3D]),
            |settings, setup| Ok(Box::new(ScanToMap::new(settings, setup.journal.clone()))),
        )
        .register_method::<dyn Odometry, _>(
            Method::new("wheel", "Dead reckoning from the wheels, and the gyro if there is one.")
                .needs(&[Capability::WHEELS]),
            |NoSettings { .. }, _| Ok(Box::<simple::Wheel>::default()),
        )
        .register_method::<dyn Odometry, _>(
            Method::new("given", "The source's true or reference poses, for studying later stages alone.")
                .needs(&[Capability::GIVEN_POSES]),
            |NoSettings { .. }, _| Ok(Box::<simple::Given>::default()),
        );
}
