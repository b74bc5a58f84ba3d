//! A bag's messages, with what some drivers spread over several topics put together again.

use fossor_core::prelude::*;
use fossor_formats::bag::{Bag, LoggedMessage, Messages, Topic};
use fossor_formats::clouds::{Decoded, TimeRule};
use fossor_formats::ros::{self, Header, Message, Transform, Type};
use fossor_formats::{ouster, text};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

/// The RealSense SDK's topics of a stream, after its path.
pub(super) const SDK_IMAGE: &str = "/image/data";
pub(super) const SDK_INFO: &str = "/info/camera_info";
const SDK_IMU: &str = "/imu/data";

/// A topic of Ouster packets.
#[derive(Clone)]
struct Ouster {
    metadata: Arc<ouster::Metadata>,
    /// The frames that the ROS driver gives the cloud and the IMU.
    cloud_frame: String,
    imu_frame: String,
}

/// What it takes to decode a bag.
#[derive(Clone, Default)]
pub(super) struct Decoding {
    /// Each topic of packets, or why it cannot be read.
    ousters: BTreeMap<usize, Result<Ouster, String>>,
}

/// Decodes messages in the order of the log.
pub(super) struct Decoder {
    bag: Arc<Bag>,
    decoding: Decoding,
    /// The Ouster scans that are being gathered.
    scans: BTreeMap<usize, ouster::Frames>,
}

pub(super) fn namespace(topic: &str) -> &str {
    topic.rsplit_once('/').map_or("", |(namespace, _)| namespace)
}

pub(super) fn has_type(topic: &Topic, kind: Type) -> bool {
    topic.readable().is_some_and(|(found, _)| found == kind)
}

/// The text of an Ouster's metadata: on the topic nearest in name, or else in a file beside the bag.
fn metadata_text(bag: &Arc<Bag>, path: &Path, packets: &Topic) -> Result<String> {
    let is_metadata =
        |topic: &Topic| has_type(topic, Type::String) && topic.name.ends_with("metadata") && topic.count > 0;
    let common_prefix =
        |topic: &Topic| topic.name.bytes().zip(packets.name.bytes()).take_while(|(a, b)| a == b).count();
    let nearest = (0..bag.topics.len())
        .filter(|&it| is_metadata(&bag.topics[it]))
        .max_by_key(|&it| common_prefix(&bag.topics[it]));
    if let Some(topic) = nearest
        && let Some((kind, encoding)) = bag.topics[topic].readable()
        && let Some(logged) = Messages::all(bag.clone(), |other| other == topic).next_message()?
        && let (_, Message::Text(text)) = ros::decode(kind, encoding, &logged.data, TimeRule::default())?
    {
        return Ok(text);
    }
    let beside = path.with_extension("json");
    if !beside.is_file() {
        fossor_core::disk::note(&beside);
        let cause = "Ouster packets need the sensor's metadata, and the bag has no such topic";
        return Err(Error::input(format!("{cause}; save it as {}", beside.display())));
    }
    text::read(&beside)
}

impl Decoding {
    pub fn of(bag: &Arc<Bag>, path: &Path) -> Self {
        let is_packets = |topic: &usize| has_type(&bag.topics[*topic], Type::OusterPacket);
        let topics: Vec<usize> = (0..bag.topics.len()).filter(is_packets).collect();
        let is_alone =
            topics.iter().all(|&it| namespace(&bag.topics[it].name) == namespace(&bag.topics[topics[0]].name));
        let mut ousters = BTreeMap::new();
        for &index in &topics {
            let topic = &bag.topics[index];
            let prefix =
                if is_alone { String::new() } else { format!("{}/", namespace(&topic.name).trim_matches('/')) };
            let cloud_frame = format!("{prefix}os_sensor");
            let imu_frame = format!("{prefix}os_imu");
            let metadata = metadata_text(bag, path, topic).and_then(|text| ouster::Metadata::parse(&text));
            let ouster = metadata.map(|metadata| Ouster { metadata: Arc::new(metadata), cloud_frame, imu_frame });
            ousters.insert(index, ouster.map_err(|error| error.to_string()));
        }
        Self { ousters }
    }

    /// The mounts that the metadata give.
    pub fn edges(&self) -> impl Iterator<Item = Transform> {
        self.ousters.values().flatten().map(|Ouster { metadata, cloud_frame, imu_frame }| Transform {
            stamp: Stamp(0),
            parent: cloud_frame.clone(),
            child: imu_frame.clone(),
            parent_from_child: metadata.sensor_from_imu(),
        })
    }

    /// How many of a topic's messages make a scan.
    pub fn messages_per_scan(&self, topic: usize) -> u64 {
        let ouster = self.ousters.get(&topic).and_then(|ouster| ouster.as_ref().ok());
        ouster.map_or(1, |ouster| ouster.metadata.packets_per_frame().max(1) as u64)
    }
}

impl Ouster {
    fn scan(&self, frame: ouster::Frame, rule: TimeRule) -> (Header, Message) {
        let mut decoded = Decoded::from(frame.cloud);
        if rule.unit_s == Some(0.0) {
            decoded.cloud.times.clear();
        }
        (Header { stamp: frame.stamp, frame: self.cloud_frame.clone() }, Message::Cloud(decoded.into()))
    }
}

impl Decoder {
    pub fn new(bag: Arc<Bag>, decoding: Decoding) -> Self {
        Self { bag, decoding, scans: BTreeMap::new() }
    }

    /// `None` for a packet that completes no scan, or a type that is not read.
    pub fn decode(&mut self, logged: &LoggedMessage, rule: TimeRule) -> Result<Option<(Header, Message)>> {
        let topic = &self.bag.topics[logged.topic];
        let Some((kind, encoding)) = topic.readable() else { return Ok(None) };
        let (mut header, message) = ros::decode(kind, encoding, &logged.data, rule)?;
        // The SDK calls every frame "0", and names the extrinsics by the stream's path.
        if let Some(stream) = [SDK_IMAGE, SDK_IMU, SDK_INFO].iter().find_map(|ending| topic.name.strip_suffix(ending))
            && stream.starts_with("/device_")
        {
            header.frame = stream.trim_start_matches('/').to_owned();
        }
        let Message::Packet(packet) = &message else { return Ok(Some((header, message))) };
        let Some(ouster) = self.decoding.ousters.get(&logged.topic) else { return Ok(Some((header, message))) };
        let ouster = ouster.as_ref().map_err(Error::input)?;
        if ouster.metadata.is_imu_packet(packet) {
            let (stamp, sample) = ouster::imu(&ouster.metadata, packet)?;
            return Ok(Some((Header { stamp, frame: ouster.imu_frame.clone() }, Message::Imu(sample))));
        }
        let scans = self.scans.entry(logged.topic).or_insert_with(|| ouster::Frames::new(ouster.metadata.clone()));
        Ok(scans.push(packet)?.map(|frame| ouster.scan(frame, rule)))
    }

    /// The scan of a topic that the end of the log has cut short.
    pub fn finish(&mut self, topic: usize, rule: TimeRule) -> Option<(Header, Message)> {
        let frame = self.scans.get_mut(&topic)?.finish()?;
        Some(self.decoding.ousters.get(&topic)?.as_ref().ok()?.scan(frame, rule))
    }
}
