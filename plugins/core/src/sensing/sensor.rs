//! A robot's sensors.

use super::Scan;
use crate::Pose;
use crate::config::Capability;

/// A sensor's place among those of its [`Robot`](crate::Robot).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SensorId(pub usize);

/// One stream of readings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sensor {
    /// Unique on its robot. Scenes and `--set` call it by this.
    pub name: String,
    /// What it measures.
    pub kind: SensorKind,
    /// Its mount: the extrinsic calibration.
    pub base_from_sensor: Pose,
    /// The name of its link in the robot's URDF, for recordings.
    pub link: Option<String>,
}

impl Sensor {
    /// A mounted sensor.
    pub fn new(name: impl Into<String>, kind: SensorKind, base_from_sensor: Pose) -> Self {
        Self { name: name.into(), kind, base_from_sensor, link: None }
    }

    /// Its extrinsics when it took a scan, which on a joint differ from the nominal ones.
    pub fn mount_at(&self, scan: &Scan) -> Pose {
        scan.joint().map_or(self.base_from_sensor, |joint| self.base_from_sensor * joint)
    }
}

/// What a sensor measures. The order is that of preference for the main sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum SensorKind {
    /// 3D scans.
    Lidar,
    /// Depth images, perhaps with colour.
    Depth,
    /// Scans in one plane.
    PlanarLidar,
    /// Wheel or track odometry.
    Wheels,
    /// Ground-truth or reference poses, delivered only for `--use odometry=given`.
    GivenPoses,
    /// Angular rates and accelerations.
    Imu,
    /// Colour or grey images.
    Camera,
    /// Satellite fixes.
    Gps,
    /// Detections of survey tags.
    Tags,
    /// The battery's charge.
    Battery,
}

impl SensorKind {
    /// What having such a sensor gives a pipeline.
    pub fn gives(self) -> &'static [Capability] {
        match self {
            Self::Lidar => &[Capability::SCANS, Capability::SCANS_3D, Capability::LIDAR],
            Self::Depth => &[Capability::SCANS, Capability::SCANS_3D, Capability::DEPTH, Capability::IMAGES],
            Self::PlanarLidar => &[Capability::SCANS],
            Self::Wheels => &[Capability::WHEELS],
            Self::GivenPoses => &[Capability::GIVEN_POSES],
            Self::Imu => &[Capability::IMU],
            Self::Camera => &[Capability::IMAGES],
            Self::Battery => &[Capability::BATTERY],
            Self::Gps | Self::Tags => &[],
        }
    }
}
