//! Sensors as entities.

use super::{Inbox, Scan};
use crate::config::{Capability, unknown_name};
use crate::{Pose, Result};
use bevy_ecs::prelude::*;

/// One stream of readings. Its entity is a child of a [`Robot`](crate::Robot).
#[derive(Component, Clone, Debug, PartialEq)]
#[require(Inbox)]
#[non_exhaustive]
pub struct Sensor {
    /// Unique on its robot. Scenes and `--set` call it by this.
    pub name: String,
    /// What it measures.
    pub kind: SensorKind,
    /// Its mount.
    pub base_from_sensor: Pose,
    /// The name of its link in the robot's URDF, for recordings.
    pub link: Option<String>,
}

impl Sensor {
    /// A mounted sensor.
    pub fn new(name: impl Into<String>, kind: SensorKind, base_from_sensor: Pose) -> Self {
        Self { name: name.into(), kind, base_from_sensor, link: None }
    }

    /// Its mount when it took a scan, which on a joint is not the usual one.
    pub fn mount_at(&self, scan: &Scan) -> Pose {
        scan.joint().map_or(self.base_from_sensor, |joint| self.base_from_sensor * joint)
    }

    /// The entity of the sensor called `name`, or an error that gives the nearest name.
    pub fn find(world: &mut World, name: &str) -> Result<Entity> {
        let mut sensors = world.query::<(Entity, &Self)>();
        let found = sensors.iter(world).find(|(_, sensor)| sensor.name == name).map(|(entity, _)| entity);
        found.ok_or_else(|| unknown_name("sensor", name, sensors.iter(world).map(|(_, sensor)| &sensor.name)))
    }
}

/// Marks the sensor whose frames each get a pose in the trajectory. A robot has at most one.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct MainSensor;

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
    /// True or reference poses, delivered only for `--use odometry=given`.
    GivenPoses,
    /// Angular rates and accelerations.
    Imu,
    /// Colour or grey images.
    Camera,
    /// Satellite fixes.
    Gps,
    /// Sightings of survey tags.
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
