//! A pose topic or a TF pair of a bag, as a trajectory.

use super::frames::{TfChain, TfTree};
use super::preview::{BagPreview, is_static};
use super::splits::open_bag;
use super::topics;
use crate::choice::same_name;
use crate::truth::frame_pair;
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use fossor_formats::bag::{Bag, Messages, Topic};
use fossor_formats::clouds::TimeRule;
use fossor_formats::ros::{self, Message, Type};
use fossor_formats::trajectory::Trajectory;
use std::path::Path;

pub(super) fn is_tf(topic: &Topic) -> bool {
    matches!(topic.readable(), Some((Type::TfMessage, _)))
}

/// The chain between two frames, along which something is published.
pub(super) fn published_chain(frames: &TfTree, [parent, child]: &[String; 2]) -> Result<TfChain> {
    let names = frames.names();
    if let Some(unknown) = [parent, child].into_iter().find(|frame| !names.contains(&frame.as_str())) {
        return Err(unknown_name("TF frame", unknown, names));
    }
    frames.chain(parent, child).ok_or_else(|| Error::input(format!("TF does not link `{parent}` to `{child}`")))
}

pub(crate) fn read_poses(path: &Path, stream: Option<&str>, preferred: &str) -> Result<Trajectory> {
    let bag = open_bag(path)?;
    let mut warnings = bag.warnings.clone();
    let (mut chain, mut messages) = match stream.and_then(frame_pair) {
        Some(pair) => {
            let frames =
                BagPreview::of(&bag, Default::default(), is_tf, std::slice::from_ref(&pair), TimeRule::default())?
                    .frames;
            let wanted = |topic: usize| is_tf(&bag.topics[topic]) && !is_static(&bag.topics[topic]);
            (Some(published_chain(&frames, &pair)?), Messages::all(bag.clone(), wanted))
        }
        None => {
            let chosen = pose_topic(&bag, stream, preferred, &mut warnings)?;
            (None, Messages::all(bag.clone(), |topic| topic == chosen))
        }
    };
    let mut poses = Vec::new();
    while let Some(logged) = messages.next_message()? {
        let topic = &bag.topics[logged.topic];
        let Some((kind, encoding)) = topic.readable() else { continue };
        let decoded = ros::decode(kind, encoding, &logged.data, TimeRule::default());
        match (decoded.map_err(|error| error.within(format!("`{}` at {} s", topic.name, logged.time)))?, &mut chain) {
            ((header, Message::Pose { motion, .. }), _) => poses.push(StampedPose::new(header.stamp, motion.pose)),
            ((_, Message::Transforms(edges)), Some(chain)) => poses.extend(chain.follow(&edges)),
            _ => {}
        }
    }
    if poses.is_empty() {
        return Err(Error::input(format!("`{}` has no poses", stream.unwrap_or(preferred))));
    }
    warnings.append(&mut messages.losses);
    Ok(Trajectory::timed(poses, &path.display().to_string(), warnings))
}

fn pose_topic(bag: &Bag, choice: Option<&str>, preferred: &str, warnings: &mut Vec<String>) -> Result<usize> {
    let all: Vec<usize> =
        (0..bag.topics.len()).filter(|&it| topics::has_poses(&bag.topics[it]) && bag.topics[it].count > 0).collect();
    let name = |&topic: &usize| bag.topics[topic].name.as_str();
    let named = |choice| all.iter().copied().find(|topic| same_name(name(topic), choice));
    if let Some(choice) = choice {
        return named(choice).ok_or_else(|| unknown_name("pose topic", choice, all.iter().map(name)));
    }
    let fitting: Vec<usize> =
        all.iter().copied().filter(|it| topics::is_truth(name(it)) == topics::is_truth(preferred)).collect();
    let only = |topics: &[usize]| if let [topic] = *topics { Some(topic) } else { None };
    let chosen = only(&all).or_else(|| named(preferred)).or_else(|| only(&fitting)).ok_or_else(|| {
        let listed =
            if all.is_empty() { "none".to_owned() } else { all.iter().map(name).collect::<Vec<_>>().join(", ") };
        Error::input(format!(
            "name a topic, or a TF pair as PARENT:CHILD, with `--{preferred}-topic`; its pose topics are: {listed}"
        ))
    })?;
    if all.len() > 1 {
        warnings
            .push(format!("took `{}` as the {preferred}; choose another with `--{preferred}-topic`", name(&chosen)));
    }
    Ok(chosen)
}
