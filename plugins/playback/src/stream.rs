//! What a recording holds, as `fossor info` lists it.

use fossor_core::prelude::*;
use serde::{Serialize, Serializer};
use std::fmt;

/// The type of a stream that is a trajectory file.
pub(crate) const TRAJECTORY: &str = "a trajectory";

/// One topic of a bag, or one kind of file in a data set.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stream {
    /// What settings call it.
    pub name: String,
    /// What it holds.
    pub kind: StreamKind,
    /// Its messages in the whole recording.
    pub count: u64,
    /// The message type or file format.
    #[serde(rename = "type")]
    pub encoding: String,
    /// The TF frame of its messages.
    pub frame: Option<String>,
    /// Whether a replay reads it.
    pub used: bool,
    /// What its first message looks like.
    pub detail: String,
}

impl Stream {
    pub(crate) fn new(name: impl Into<String>, kind: StreamKind, count: usize, encoding: &str) -> Self {
        Self {
            name: name.into(),
            kind,
            count: count as u64,
            encoding: encoding.to_owned(),
            frame: None,
            used: false,
            detail: String::new(),
        }
    }
}

/// What a frame looks like, for [`Stream::detail`].
pub(crate) fn describe(reading: &Reading) -> String {
    match reading {
        Reading::Image(image) => format!("{} × {}", image.size[0], image.size[1]),
        Reading::Scan(scan) => match (scan.depth(), scan.laser_scan()) {
            (Some(frame), _) => {
                let [width, height] = frame.camera.size;
                let [fx, fy] = frame.camera.focal;
                let [cx, cy] = frame.camera.centre;
                format!("{width} × {height}; fx, fy, cx, cy = {fx}, {fy}, {cx}, {cy}")
            }
            (_, Some(laser_scan)) => {
                let degrees = (laser_scan.angle_step * laser_scan.ranges.len().saturating_sub(1) as f32).to_degrees();
                format!("{} rays over {:.0}°", laser_scan.ranges.len(), degrees.abs())
            }
            _ => describe_cloud(scan.cloud()),
        },
        _ => String::new(),
    }
}

pub(crate) fn describe_cloud(cloud: &Cloud) -> String {
    let shape = match cloud.shape {
        [width, 1] => width.to_string(),
        [width, height] => format!("{width} × {height}"),
    };
    let lengths = [cloud.intensities.len(), cloud.colors.len(), cloud.rings.len(), cloud.times.len()];
    let fields = ["intensity", "colour", "ring", "time"].into_iter().zip(lengths).filter(|(_, length)| *length > 0);
    format!("{shape} points, {} valid{}", cloud.len(), fields.map(|(name, _)| format!("; {name}")).collect::<String>())
}

/// What a [`Stream`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamKind {
    /// Readings of a sensor.
    Sensor(SensorKind),
    /// Ground-truth or estimated poses.
    Poses,
    /// Ground-truth labels of points.
    Labels,
    /// Transforms between frames.
    Transforms,
    /// A camera's intrinsics.
    CameraInfo,
    /// A URDF.
    RobotDescription,
    /// Something that Fossor does not read.
    Unknown,
}

impl fmt::Display for StreamKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sensor(SensorKind::Lidar) => "lidar",
            Self::Sensor(SensorKind::Depth) => "depth",
            Self::Sensor(SensorKind::PlanarLidar) => "laser",
            Self::Sensor(SensorKind::Wheels) => "wheels",
            Self::Sensor(SensorKind::Imu) => "imu",
            Self::Sensor(SensorKind::Camera) => "camera",
            Self::Sensor(SensorKind::Gps) => "gps",
            Self::Sensor(SensorKind::Tags) => "tags",
            Self::Sensor(SensorKind::Battery) => "battery",
            Self::Sensor(_) | Self::Poses => "poses",
            Self::Labels => "labels",
            Self::Transforms => "tf",
            Self::CameraInfo => "camera_info",
            Self::RobotDescription => "robot_description",
            Self::Unknown => "unknown",
        })
    }
}

impl Serialize for StreamKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
