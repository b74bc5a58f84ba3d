//! A look at the first messages of every topic, from which kinds, units, clocks and mounts are told.

use super::frames::{Frames, Trust};
use crate::PlaybackSettings;
use fossor_core::prelude::*;
use fossor_formats::bag::{Bag, Logged, Messages, Topic};
use fossor_formats::clouds::TimeRule;
use fossor_formats::ros::{self, Message, Type};
use fossor_formats::urdf;
use std::path::Path;
use std::sync::Arc;

/// How much of `/tf` is searched for mounts.
const TF_S: f64 = 10.0;

/// What a topic's first messages show.
#[derive(Default)]
pub(super) struct Sample {
    /// The first that has any content.
    pub message: Option<Message>,
    /// Why one could not be decoded.
    pub fault: Option<Error>,
    pub frame: String,
    /// Nanoseconds from each stamp to its log time.
    delays: Vec<i64>,
    /// The length of each acceleration.
    accelerations: Vec<f64>,
    seen: u64,
    first_time: Option<Stamp>,
}

impl Sample {
    /// The usual time from a stamp to the log, in nanoseconds; `None` if stamps are unset.
    pub fn delay(&self) -> Option<i64> {
        median(self.delays.clone(), i64::cmp)
    }

    pub fn usual_acceleration(&self) -> Option<f64> {
        median(self.accelerations.clone(), f64::total_cmp)
    }
}

fn median<T: Copy>(mut values: Vec<T>, order: fn(&T, &T) -> std::cmp::Ordering) -> Option<T> {
    values.sort_by(order);
    values.get(values.len().checked_sub(1)? / 2).copied()
}

pub(super) struct Survey {
    /// One for each of the bag's topics.
    pub samples: Vec<Sample>,
    pub frames: Frames,
    pub warnings: Vec<String>,
}

pub(super) fn is_static(topic: &Topic) -> bool {
    topic.name.ends_with("tf_static")
}

pub(super) fn is_description(topic: &Topic) -> bool {
    topic.name.ends_with("robot_description") && Type::named(&topic.type_name) == Some(Type::String)
}

/// How many of a topic's messages are looked at.
fn quota(topic: &Topic) -> u64 {
    use Type::*;
    let most = match topic.readable().map(|(kind, _)| kind) {
        None => 0,
        Some(String) => is_description(topic).into(),
        Some(CameraInfo) => 1,
        Some(Image | CompressedImage) => 3,
        Some(PointCloud2 | LivoxCustomMsg | VelodyneScan) => 5,
        Some(TfMessage) if is_static(topic) => 1000,
        Some(TfMessage) => u64::MAX,
        Some(_) => 25,
    };
    most.min(topic.count)
}

impl Survey {
    /// Looks at the topics that are `wanted`. `/tf` is read until it links each of `pairs`.
    pub fn of(bag: &Arc<Bag>, wanted: impl Fn(&Topic) -> bool, pairs: &[[String; 2]], rule: TimeRule) -> Result<Self> {
        let samples = bag.topics.iter().map(|_| Sample::default()).collect();
        let mut survey = Self { samples, frames: Frames::default(), warnings: Vec::new() };
        let mut messages =
            Messages::all(bag.clone(), |topic| quota(&bag.topics[topic]) > 0 && wanted(&bag.topics[topic]));
        while let Some(logged) = messages.next_message()? {
            let topic = &bag.topics[logged.topic];
            if let Err(fault) = survey.look(topic, &logged, rule) {
                survey.samples[logged.topic]
                    .fault
                    .get_or_insert(fault.within(format!("`{}` at {} s", topic.name, logged.time)));
            }
            let sample = &mut survey.samples[logged.topic];
            sample.seen += 1;
            let is_late = logged.time.seconds_since(*sample.first_time.get_or_insert(logged.time)) > TF_S;
            let is_tf = Type::named(&topic.type_name) == Some(Type::TfMessage) && !is_static(topic);
            let has_all_frames = || pairs.iter().all(|[parent, child]| survey.frames.way(parent, child).is_some());
            messages.wanted[logged.topic] = sample.seen < quota(topic) && !(is_tf && is_late && has_all_frames());
        }
        survey.warnings.append(&mut messages.losses);
        Ok(survey)
    }

    fn look(&mut self, topic: &Topic, logged: &Logged, rule: TimeRule) -> Result<()> {
        let Some((kind, encoding)) = topic.readable() else { return Ok(()) };
        let sample = &mut self.samples[logged.topic];
        let header = ros::decode_header(kind, encoding, &logged.data)?;
        // A simulation's clock starts at zero, but then so does the log's.
        if header.stamp != Stamp(0) || logged.time.seconds() < 1.0 {
            sample.delays.push(logged.time.0.saturating_sub(header.stamp.0));
        }
        let is_known = match &sample.message {
            Some(Message::Cloud(decoded)) => !decoded.cloud.is_empty(),
            Some(Message::Imu(_)) | None => false,
            Some(_) => true,
        };
        if is_known {
            return Ok(());
        }
        sample.frame = header.frame;
        match ros::decode(kind, encoding, &logged.data, rule)?.1 {
            Message::Transforms(edges) => {
                let trust = if is_static(topic) { Trust::Static } else { Trust::Steady };
                edges.into_iter().for_each(|edge| self.frames.add(edge, trust));
            }
            Message::Text(text) => match urdf::parse(&text, Path::new(&topic.name)) {
                Ok(joints) => add_joints(&mut self.frames, joints, Trust::Described),
                Err(error) => self.warnings.push(format!("the robot's description is left out: {error}")),
            },
            message => {
                if let Message::Imu(imu) = &message {
                    sample.accelerations.push(imu.acceleration.norm());
                }
                sample.message = Some(message);
            }
        }
        Ok(())
    }

    /// Adds the mounts in the URDF file that the settings name.
    pub fn add_stated_robot(&mut self, settings: &PlaybackSettings) -> Result<()> {
        settings
            .robot
            .iter()
            .try_for_each(|file| urdf::read(file).map(|joints| add_joints(&mut self.frames, joints, Trust::Stated)))
    }
}

fn add_joints(frames: &mut Frames, joints: Vec<urdf::Joint>, trust: Trust) {
    for mut joint in joints {
        for link in [&mut joint.transform.parent, &mut joint.transform.child] {
            *link = link.trim_start_matches('/').to_owned();
        }
        frames.add(joint.transform, if joint.fixed { trust } else { Trust::Moving });
    }
}
