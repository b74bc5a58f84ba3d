//! A look at the first messages of every topic, from which kinds, units, clocks and mounts are inferred.

use super::clocks::{ClockSample, ClockTrack};
use super::decoder::{Decoder, Decoding, namespace};
use super::frames::{EdgeSource, TfTree};
use crate::PlaybackSettings;
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_formats::bag::{Bag, LoggedMessage, Messages, Topic};
use fossor_formats::clouds::TimeRule;
use fossor_formats::ros::{self, Message, Transform, Type};
use fossor_formats::urdf;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

/// How much of `/tf` is searched for mounts.
const TF_SEARCH_S: f64 = 10.0;

/// Of so many clouds the fullest stands for the topic, for the first may be a fragment.
const PREVIEW_CLOUDS: u64 = 5;
/// The RealSense SDK's topic of a sensor's depth unit, after the sensor's path.
pub(super) const SDK_DEPTH_UNITS: [&str; 2] = ["/option/Depth Units/value", "/option/Depth_Units/value"];

/// What a topic's first messages show.
#[derive(Default)]
pub(super) struct TopicPreview {
    /// The first, or of clouds the fullest.
    pub message: Option<Message>,
    /// Why one could not be decoded.
    pub fault: Option<Error>,
    pub frame: String,
    /// Whether its images have the encoding `mono16`.
    pub is_mono16: bool,
    /// The log times and stamps of the messages whose stamp is set.
    pub track: ClockTrack,
    /// The unit of point times that each cloud implies.
    time_units_s: Vec<f64>,
    /// The norm of each acceleration.
    accelerations: Vec<f64>,
    seen: u64,
    first_time: Option<Stamp>,
}

impl TopicPreview {
    pub fn median_acceleration(&self) -> Option<f64> {
        quantile(self.accelerations.iter().copied(), 0.5)
    }

    pub fn time_unit_s(&self) -> Option<f64> {
        quantile(self.time_units_s.iter().copied(), 0.5)
    }

    fn add(&mut self, logged: Stamp, header: ros::Header, message: Option<Message>) {
        // A simulation's clock starts at zero, but then so does the log's.
        if header.stamp != Stamp(0) || logged.seconds() < 1.0 {
            self.track.0.push(ClockSample { logged, stamp: header.stamp });
        }
        let is_better = match (&message, &self.message) {
            (Some(Message::Cloud(new)), Some(Message::Cloud(old))) => {
                new.cloud.len() > old.cloud.len() + old.cloud.len() / 4
            }
            (new, old) => new.is_some() && old.is_none(),
        };
        match &message {
            Some(Message::Cloud(decoded)) => self.time_units_s.extend(decoded.times.unit_s()),
            Some(Message::Imu(sample)) => self.accelerations.push(sample.acceleration.norm()),
            _ => {}
        }
        if is_better {
            self.frame = header.frame;
            self.message = message;
        }
    }
}

/// What the first messages of a bag show.
pub(super) struct BagPreview {
    /// One for each of the bag's topics.
    pub topics: Vec<TopicPreview>,
    /// The transforms of all topics.
    pub frames: TfTree,
    /// The same by the namespace of their topic. In ROS 2, each robot may have a tree of its own with the same names.
    pub trees: BTreeMap<String, TfTree>,
    pub decoding: Decoding,
    pub warnings: Vec<String>,
}

pub(super) fn is_static(topic: &Topic) -> bool {
    topic.name.ends_with("tf_static")
}

pub(super) fn is_description(topic: &Topic) -> bool {
    topic.name.ends_with("robot_description") && Type::named(&topic.type_name) == Some(Type::String)
}

/// The stream and the reference frame that a topic of the RealSense SDK links, as in `/device_0/sensor_1/Color_0/tf/0`.
fn sdk_stream(topic: &Topic) -> Option<[String; 2]> {
    let (stream, reference) = topic.name.strip_prefix('/')?.rsplit_once("/tf/")?;
    let device = stream.split('/').next().filter(|device| device.starts_with("device_"))?;
    Some([stream.to_owned(), format!("{device}/reference_{reference}")])
}

/// How many of a topic's messages are looked at.
fn quota(topic: &Topic, messages_per_scan: u64) -> u64 {
    use Type::*;
    let max_count = match topic.readable().map(|(kind, _)| kind) {
        None => 0,
        Some(String) => is_description(topic).into(),
        Some(Float32) => SDK_DEPTH_UNITS.iter().any(|ending| topic.name.ends_with(ending)).into(),
        Some(Transform) => sdk_stream(topic).is_some().into(),
        Some(Twist) => 0,
        Some(CameraInfo) => 1,
        Some(Image | CompressedImage) => 3,
        Some(PointCloud2 | LivoxCustomMsg | VelodyneScan) => PREVIEW_CLOUDS,
        Some(OusterPacket) => PREVIEW_CLOUDS * messages_per_scan,
        Some(TfMessage) if is_static(topic) => 1000,
        Some(TfMessage) => u64::MAX,
        Some(_) => 25,
    };
    max_count.min(topic.count)
}

impl BagPreview {
    /// Looks at the topics that are `wanted`. `/tf` is read until it links each of `pairs`.
    pub fn of(
        bag: &Arc<Bag>,
        decoding: Decoding,
        wanted: impl Fn(&Topic) -> bool,
        pairs: &[[String; 2]],
        rule: TimeRule,
    ) -> Result<Self> {
        let quotas: Vec<u64> = bag
            .topics
            .iter()
            .enumerate()
            .map(|(index, topic)| quota(topic, decoding.messages_per_scan(index)))
            .collect();
        let mut decoder = Decoder::new(bag.clone(), decoding.clone());
        let topics = bag.topics.iter().map(|_| TopicPreview::default()).collect();
        let mut preview = Self {
            topics,
            frames: TfTree::default(),
            trees: BTreeMap::new(),
            decoding: decoding.clone(),
            warnings: Vec::new(),
        };
        for edge in decoding.edges() {
            preview.add_edge("", edge, EdgeSource::Described);
        }
        let mut messages = Messages::all(bag.clone(), |topic| quotas[topic] > 0 && wanted(&bag.topics[topic]));
        while let Some(logged) = messages.next_message()? {
            let topic = &bag.topics[logged.topic];
            if let Err(fault) = preview.add_message(topic, &logged, &mut decoder, rule) {
                preview.topics[logged.topic]
                    .fault
                    .get_or_insert(fault.within(format!("`{}` at {} s", topic.name, logged.time)));
            }
            let sample = &mut preview.topics[logged.topic];
            sample.seen += 1;
            let is_late = logged.time.seconds_since(*sample.first_time.get_or_insert(logged.time)) > TF_SEARCH_S;
            let is_tf = Type::named(&topic.type_name) == Some(Type::TfMessage) && !is_static(topic);
            let has_all_frames = || pairs.iter().all(|[parent, child]| preview.frames.chain(parent, child).is_some());
            messages.wanted[logged.topic] =
                sample.seen < quotas[logged.topic] && !(is_tf && is_late && has_all_frames());
        }
        for (topic, sample) in preview.topics.iter_mut().enumerate().filter(|(_, sample)| sample.message.is_none()) {
            if let Some((header, scan)) = decoder.finish(topic, rule) {
                sample.add(bag.span[1], header, Some(scan));
            }
        }
        preview.warnings.append(&mut messages.losses);
        Ok(preview)
    }

    fn add_edge(&mut self, namespace: &str, edge: Transform, source: EdgeSource) {
        self.trees.entry(namespace.to_owned()).or_default().add(edge.clone(), source);
        self.frames.add(edge, source);
    }

    fn add_message(
        &mut self,
        topic: &Topic,
        logged: &LoggedMessage,
        decoder: &mut Decoder,
        rule: TimeRule,
    ) -> Result<()> {
        let Some((kind, encoding)) = topic.readable() else { return Ok(()) };
        let sample = &mut self.topics[logged.topic];
        if kind != Type::OusterPacket && !matches!(sample.message, None | Some(Message::Cloud(_) | Message::Imu(_))) {
            sample.add(logged.time, ros::decode_header(kind, encoding, &logged.data)?, None);
            return Ok(());
        }
        sample.is_mono16 =
            matches!(kind, Type::Image | Type::CompressedImage) && ros::is_mono16(kind, encoding, &logged.data);
        let Some((header, message)) = decoder.decode(logged, rule)? else { return Ok(()) };
        match message {
            Message::Transforms(edges) => {
                let source = if is_static(topic) { EdgeSource::Static } else { EdgeSource::Steady };
                for edge in edges {
                    self.add_edge(namespace(&topic.name), edge, source);
                }
            }
            Message::Extrinsic(stream_from_reference) => {
                if let Some([child, parent]) = sdk_stream(topic) {
                    let parent_from_child = stream_from_reference.inverse();
                    self.add_edge(
                        "",
                        Transform { stamp: Stamp(0), parent, child, parent_from_child },
                        EdgeSource::Static,
                    );
                }
            }
            Message::Text(text) => match urdf::parse(&text, Path::new(&topic.name)) {
                Ok(joints) => self.add_joints(namespace(&topic.name), joints, EdgeSource::Described),
                Err(error) => self.warnings.push(format!("the robot's description is left out: {error}")),
            },
            message => sample.add(logged.time, header, Some(message)),
        }
        Ok(())
    }

    /// Adds the mounts in the URDF file that the settings name.
    pub fn add_stated_robot(&mut self, settings: &PlaybackSettings) -> Result<()> {
        if let Some(file) = &settings.robot {
            self.add_joints("", urdf::read(file)?, EdgeSource::Stated);
        }
        Ok(())
    }

    fn add_joints(&mut self, namespace: &str, joints: Vec<urdf::Joint>, source: EdgeSource) {
        for mut joint in joints {
            for link in [&mut joint.transform.parent, &mut joint.transform.child] {
                *link = link.trim_start_matches('/').to_owned();
            }
            self.add_edge(namespace, joint.transform, if joint.fixed { source } else { EdgeSource::Zero });
        }
    }
}
