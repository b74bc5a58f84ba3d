//! The topics and frames of a recording's sensors.

use crate::StreamKind;
use crate::manifest::{BASE_FRAME, COMMAND_TOPIC, ESTIMATE_TOPIC, ManifestSensor, StoredPose, TRUTH_TOPIC};
use fossor_core::prelude::*;

pub(super) const WHEEL_FRAME: &str = "wheel_odom";
const RESERVED_TOPICS: [&str; 8] =
    ["", "/tf", "/tf_static", "/map", "/base_link", TRUTH_TOPIC, ESTIMATE_TOPIC, COMMAND_TOPIC];
const RESERVED_FRAMES: [&str; 4] = [BASE_FRAME, "map", "odom", WHEEL_FRAME];

fn all_topics(sensor: &ManifestSensor) -> [String; 5] {
    let side_topics = sensor.topics();
    [sensor.topic.clone(), side_topics.info, side_topics.color, side_topics.color_info, side_topics.labels]
}

/// A sensor with valid ROS 2 topics, which no other has.
pub(super) fn listed(sensor: &Sensor, main: bool, others: &[ManifestSensor]) -> ManifestSensor {
    let word = |word: &str| {
        let word = word.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        format!("/{}{word}", if word.starts_with(|letter: char| letter.is_ascii_digit()) { "s" } else { "" })
    };
    let mut namespace: String = sensor.name.split('/').filter(|part| !part.is_empty()).map(word).collect();
    let is_free = |link: &String| {
        !RESERVED_FRAMES.contains(&link.as_str()) && others.iter().all(|it| it.link.as_ref() != Some(link))
    };
    let taken: Vec<String> = others.iter().flat_map(all_topics).collect();
    loop {
        let image = match sensor.kind {
            SensorKind::Depth => "/depth/image_raw",
            SensorKind::Camera => "/image_raw",
            _ => "",
        };
        let listed = ManifestSensor {
            name: sensor.name.clone(),
            kind: StreamKind::Sensor(sensor.kind).to_string(),
            topic: format!("{namespace}{image}"),
            mount: StoredPose::of(&sensor.base_from_sensor),
            main,
            namespace: (!image.is_empty()).then(|| namespace.clone()),
            link: sensor.link.clone().filter(is_free),
        };
        if !RESERVED_TOPICS.contains(&namespace.as_str()) && all_topics(&listed).iter().all(|it| !taken.contains(it)) {
            return listed;
        }
        namespace += "/data";
    }
}

/// The frame of a sensor's messages, and for a camera that of its link, unless the link is the optical frame.
pub(super) fn frames_of(sensor: &ManifestSensor) -> (String, Option<String>) {
    let stem = sensor.namespace.as_ref().unwrap_or(&sensor.topic)[1..].replace('/', "_");
    let link = sensor.link.clone().unwrap_or_else(|| format!("{stem}_frame"));
    if !sensor.is_optical() || link.contains("optical") && sensor.link.is_some() {
        return (link, None);
    }
    let stem = link.strip_suffix("_frame").or(link.strip_suffix("_link")).unwrap_or(&link);
    (format!("{stem}_optical_frame"), Some(link))
}
