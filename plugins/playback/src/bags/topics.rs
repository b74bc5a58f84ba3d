//! What each topic is, and which of two is likelier to be wanted. Names are only hints: what they
//! decide is reported, and can be overruled.

use super::decoder::{SDK_IMAGE, SDK_INFO};
use super::frames::is_world;
use super::preview::{TopicPreview, is_description};
use crate::choice::same_name;
use crate::stream::{describe, describe_cloud};
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_formats::bag::Topic;
use fossor_formats::images::Pixels;
use fossor_formats::ros::{Message, Type};
use std::sync::Arc;

const TRUTH: &[&str] = &["truth", "gt", "groundtruth", "mocap", "vicon", "vrpn", "optitrack", "qualisys", "leica"];
/// Words in the output of some mapper or filter.
const DERIVED: &[&str] = &[
    "map",
    "mapped",
    "mapping",
    "costmap",
    "slam",
    "lio",
    "loam",
    "vio",
    "vins",
    "estimate",
    "registered",
    "filtered",
    "ekf",
    "visual",
    "gps",
    "downsampled",
    "obstacles",
];
/// Words in images that show neither depth nor a camera's view.
const NO_CAMERA: &[&str] =
    &["range", "signal", "reflec", "nearir", "noise", "intensity", "ambient", "confidence", "disparity"];
const GREY: &[&str] = &["ir", "infra", "infra1", "infra2", "thermal", "mono", "left", "right"];

fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_lowercase().split(['/', '_', '-']).any(|word| words.contains(&word))
}

/// Whether images have been rectified, as `image_proc` and the drivers name them.
pub(super) fn is_rectified(name: &str) -> bool {
    has_word(name, &["rect", "rectified", "undistorted"])
}

pub(super) fn is_truth(name: &str) -> bool {
    has_word(name, TRUTH)
}

pub(super) fn has_poses(topic: &Topic) -> bool {
    use Type::*;
    matches!(topic.readable(), Some((Odometry | PoseStamped | PoseWithCovarianceStamped | TransformStamped, _)))
}

/// A topic as a stream. One that the settings name takes the kind that they name it as, if it can.
pub(super) fn stream(topic: &Topic, sample: &TopicPreview, settings: &PlaybackSettings) -> Stream {
    use SensorKind::*;
    let named = |kind| settings.choice(kind).1.split(',').any(|choice| same_name(choice.trim(), &topic.name));
    let either = |usual, other| if named(other) { other } else { usual };
    let name = topic.name.as_str();
    let kind = match (topic.readable().map(|(kind, _)| kind), &sample.message) {
        (_, Some(Message::Cloud(decoded))) if Pinhole::fit(&decoded.cloud).is_some() => {
            StreamKind::Sensor(either(Depth, Lidar))
        }
        (Some(Type::PointCloud2 | Type::LivoxCustomMsg | Type::VelodyneScan), _) => {
            StreamKind::Sensor(either(Lidar, Depth))
        }
        (Some(Type::OusterPacket), Some(Message::Imu(_))) => StreamKind::Sensor(Imu),
        (Some(Type::OusterPacket), None) if name.contains("imu") => StreamKind::Sensor(Imu),
        (Some(Type::OusterPacket), _) => StreamKind::Sensor(Lidar),
        (_, Some(Message::Labels(_))) => StreamKind::Labels,
        (Some(Type::LaserScan), _) => StreamKind::Sensor(PlanarLidar),
        (_, Some(Message::Picture(picture))) if !matches!(picture.pixels, Pixels::Color(_)) => {
            let is_grey = sample.is_mono16 || has_word(name, NO_CAMERA) || has_word(name, GREY);
            let is_depth = name.to_lowercase().contains("depth") || !is_grey;
            StreamKind::Sensor(if is_depth { either(Depth, Camera) } else { either(Camera, Depth) })
        }
        (Some(Type::Image | Type::CompressedImage), None) if name.to_lowercase().contains("depth") => {
            StreamKind::Sensor(Depth)
        }
        (Some(Type::Image | Type::CompressedImage), _) => StreamKind::Sensor(Camera),
        (Some(Type::CameraInfo), _) => StreamKind::CameraInfo,
        (Some(Type::Imu), _) => StreamKind::Sensor(Imu),
        (Some(Type::NavSatFix), _) => StreamKind::Sensor(Gps),
        (Some(Type::Tags), _) => StreamKind::Sensor(Tags),
        (Some(Type::BatteryState), _) => StreamKind::Sensor(Battery),
        (Some(Type::TfMessage), _) => StreamKind::Transforms,
        _ if has_poses(topic) && named(Wheels) => StreamKind::Sensor(Wheels),
        (Some(Type::Odometry), _) if !is_truth(name) && !named(GivenPoses) => StreamKind::Sensor(Wheels),
        _ if has_poses(topic) => StreamKind::Poses,
        _ if is_description(topic) => StreamKind::RobotDescription,
        _ => StreamKind::Unknown,
    };
    let detail = match &sample.message {
        Some(Message::Cloud(decoded)) => describe_cloud(&decoded.cloud),
        Some(Message::LaserScan(laser_scan)) => {
            describe(&Reading::Scan(Arc::new(Scan::from_laser_scan(laser_scan.clone()))))
        }
        Some(Message::Picture(picture)) => format!("{} × {}", picture.size[0], picture.size[1]),
        _ => String::new(),
    };
    let frame = Some(moving_frame(sample).to_owned()).filter(|frame| !frame.is_empty());
    Stream { count: topic.count, frame, detail, ..Stream::new(name, kind, 0, &topic.type_name) }
}

/// The frame that moves with the robot: for a pose, its child frame.
fn moving_frame(sample: &TopicPreview) -> &str {
    if let Some(Message::Pose { child, .. }) = &sample.message { child } else { &sample.frame }
}

/// How likely a stream is to be the one wanted; `None` if it is read only when asked for.
pub(super) fn rank(stream: &Stream, sample: &TopicPreview) -> Option<i32> {
    let hint = |words: &[&str], points: i32| points * i32::from(has_word(&stream.name, words));
    let amount = |items: usize| stream.count.saturating_mul(items as u64).max(1).ilog2() as i32;
    Some(match (stream.kind, &sample.message) {
        (_, None) => -1000,
        (_, Some(Message::Cloud(decoded))) => {
            let kind = Type::named(&stream.encoding);
            let is_raw = matches!(kind, Some(Type::VelodyneScan | Type::OusterPacket));
            // Such a topic counts packets, of which a scan has about a hundred.
            amount(decoded.cloud.len() / if kind == Some(Type::OusterPacket) { 128 } else { 1 })
                - hint(DERIVED, 20)
                - 50 * i32::from(is_world(&sample.frame))
                - 2 * i32::from(is_raw)
        }
        (StreamKind::Sensor(SensorKind::Depth), _) => 100 + hint(&["aligned", "registered"], 10) + amount(1),
        (_, Some(Message::Picture(_))) if has_word(&stream.name, NO_CAMERA) || has_word(&stream.name, &["depth"]) => {
            return None;
        }
        (_, Some(Message::Picture(_))) => hint(&["color", "rgb"], 10) + amount(1),
        // A mapper's estimate would leak the answer, and is not wheel odometry.
        (_, Some(Message::Pose { .. }))
            if sample.frame == "camera_init"
                || has_word(&stream.name, &["lio", "loam", "slam", "mapped", "mapping", "estimate"]) =>
        {
            return None;
        }
        (_, Some(Message::Pose { .. })) => {
            hint(&["wheel", "wheels", "encoder", "controller"], 30) + hint(&["odom"], 20) - hint(DERIVED, 40)
        }
        _ => amount(1) - hint(DERIVED, 20) - hint(&["accel"], 20) - hint(&["packets"], 2),
    })
}

/// The CameraInfo topic that belongs to an image topic: of its frame and nearest in name, or else in its folder.
pub(super) fn camera_info(streams: &[Stream], image: usize) -> Option<usize> {
    if let Some(path) = streams[image].name.strip_suffix(SDK_IMAGE)
        && let Some(info) = streams.iter().position(|stream| stream.name.strip_suffix(SDK_INFO) == Some(path))
    {
        return Some(info);
    }
    let parts =
        |stream: &Stream| stream.name.split('/').filter(|part| !part.is_empty()).map(str::to_owned).collect::<Vec<_>>();
    let infos: Vec<usize> =
        (0..streams.len()).filter(|&it| streams[it].kind == StreamKind::CameraInfo && streams[it].count > 0).collect();
    let closeness = |&info: &usize| {
        let shared = parts(&streams[info]).iter().zip(parts(&streams[image])).take_while(|(a, b)| *a == b).count();
        let is_beside = shared + 1 == parts(&streams[info]).len() && shared > 0;
        (is_beside, streams[info].frame == streams[image].frame, shared)
    };
    let fits =
        |info: &usize| closeness(info).0 || closeness(info).1 || infos.len() == 1 && streams[*info].frame.is_none();
    infos.iter().copied().filter(fits).max_by_key(closeness)
}
