//! Which streams belong to one robot, in a bag that holds several.

use super::ReadPlanner;
use crate::bags::frames::TfTree;
use crate::bags::topics::is_truth;
use crate::manifest::BASE_FRAME;

/// The usual names of a base, after any prefix, in order of preference.
const BASES: [&str; 3] = [BASE_FRAME, "base_footprint", "base"];

fn first_word(topic: &str) -> &str {
    topic.trim_start_matches('/').split('/').next().unwrap_or_default()
}

fn is_within(topic: &str, namespace: &str) -> bool {
    topic.strip_prefix(namespace).is_some_and(|rest| rest.starts_with('/'))
}

/// Whether a frame is called so, perhaps after a prefix such as `robot2/` or `robot2_`.
fn is_called(frame: &str, name: &str) -> bool {
    frame
        .strip_suffix(name)
        .is_some_and(|prefix| prefix.is_empty() || prefix.ends_with('/') || name != "base" && prefix.ends_with('_'))
}

/// The base of the robot that carries a frame. A robot's arm or camera may have a `base_link` of its own, with a
/// longer name.
pub(super) fn base_of(frames: &TfTree, frame: &str) -> Option<String> {
    BASES.into_iter().find_map(|usual| {
        let on_board = frames
            .names()
            .into_iter()
            .filter(|name| is_called(name, usual) && frames.chain_on_robot(name, frame).is_some());
        on_board.min_by_key(|name| name.len()).map(str::to_owned)
    })
}

impl ReadPlanner<'_> {
    /// Takes the robot of this stream for the one that is replayed, and drops the frames of other trees.
    pub(super) fn adopt_robot_of(&mut self, topic: usize) {
        if self.anchor.is_some() {
            return;
        }
        self.anchor = Some(topic);
        let name = &self.streams[topic].name;
        let (own, others): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.preview.trees).into_iter().partition(|(namespace, _)| is_within(name, namespace));
        // One tree under another name is this robot's, relayed.
        if !others.is_empty() && own.iter().any(|(namespace, _)| !namespace.is_empty()) {
            self.preview.frames = TfTree::default();
            for (_, frames) in own {
                self.preview.frames.extend(frames);
            }
            self.other_trees = others.into_iter().map(|(namespace, _)| namespace).collect();
        }
    }

    pub(super) fn is_of_another_tree(&self, topic: usize) -> bool {
        self.other_trees.iter().any(|namespace| is_within(&self.streams[topic].name, namespace))
    }

    /// Whether TF puts a frame on another robot. Motion capture may have a tree of its own for the same one.
    pub(super) fn is_foreign_frame(&self, frame: &str) -> bool {
        let own = self.anchor.and_then(|anchor| self.streams[anchor].frame.as_deref());
        let frames = &self.preview.frames;
        own.is_some_and(|own| {
            let [ours, theirs] = [own, frame].map(|frame| base_of(frames, frame));
            ours.is_some() && theirs.is_some() && frames.chain_on_robot(own, frame).is_none() && !is_truth(frame)
        })
    }

    pub(super) fn is_foreign(&self, topic: usize) -> bool {
        self.is_of_another_tree(topic)
            || self.streams[topic].frame.as_deref().is_some_and(|it| self.is_foreign_frame(it))
    }

    /// Whether a stream is in the anchor's top namespace, and another namespace has a stream like the anchor.
    pub(super) fn shares_the_namespace(&self, topic: usize) -> bool {
        let Some(anchor) = self.anchor.map(|anchor| self.streams[anchor].name.as_str()) else { return false };
        let rest = |name: &'_ str| name.trim_start_matches('/').split_once('/').map(|(_, rest)| rest.to_owned());
        let has_twin = self
            .streams
            .iter()
            .any(|it| it.name != anchor && rest(&it.name).is_some() && rest(&it.name) == rest(anchor));
        has_twin && first_word(&self.streams[topic].name) == first_word(anchor)
    }
}
