//! The `odometry` stage: a continuous pose for every frame of the main sensor.

mod auto;
mod chained;
mod deskew;
mod diagnosis;
mod inertial;
mod local_map;
mod methods;
mod motion;
mod planar;
mod recovery;
mod scale;
mod scan_to_map;
mod simple;
mod sweeps;
mod to_model;
mod window;

pub use auto::{Auto, AutoSettings};
pub use deskew::deskew;
pub use inertial::{Inertial, InertialSettings};
pub(crate) use methods::register;
pub use motion::{DeadReckoning, Motion};
pub use scan_to_map::{ScanToMap, ScanToMapSettings};

use crate::align::Alignment;
use fossor_core::prelude::*;
use std::sync::Arc;

/// A scan of another sensor of the main one's kind, taken at about the time of a frame.
#[derive(Clone, Debug)]
pub struct Companion {
    /// The scan.
    pub scan: Arc<Scan>,
    /// When it was measured.
    pub stamp: Stamp,
    /// Its sensor's mount.
    pub base_from_sensor: Pose,
}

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
    /// What a rig's other sensors saw.
    pub companions: &'a [Companion],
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
        Self { stamp, scan, base_from_sensor, previous, reckoning, companions: &[] }
    }

    /// The main scan and then its companions, each with its stamp and mount.
    pub fn scans(&self) -> impl Iterator<Item = (&'a Scan, Stamp, Pose)> + use<'a> {
        let others = self.companions.iter().map(|other| (&*other.scan, other.stamp, other.base_from_sensor));
        self.scan.map(|scan| (scan, self.stamp, self.base_from_sensor)).into_iter().chain(others)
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

impl Tracking {
    fn of(found: &Alignment) -> Self {
        if found.weak.is_empty() { Self::Good } else { Self::Weak }
    }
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

    /// The method that this one has handed its work to, if any. The report names it.
    fn choice(&self) -> Option<&'static str> {
        None
    }

    /// The unit vector in `odom` that gravity has lately shown to be up, where that tells how `odom` has tilted.
    fn up(&self) -> Option<nalgebra::Vector3<f64>> {
        None
    }

    /// Whether the scans keep contradicting the IMU, as when its mount or its clock is wrong.
    fn is_misled(&self) -> bool {
        false
    }
}

impl Stage for dyn Odometry {
    const NAME: &'static str = "odometry";
}
