//! The plan by which a bag is read: what becomes of each topic.

use super::cameras::CameraModel;
use super::clocks::{ClockOffsets, Timebase};
use super::decoder::Decoding;
use super::frames::TfChain;
use super::joints::MovingMount;
use super::pairing::ColorRegistration;
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::collections::BTreeMap;
use std::sync::Arc;

/// How to read a bag.
pub(super) struct ReadPlan {
    pub bag: Arc<Bag>,
    pub decoding: Decoding,
    /// One for each of the bag's topics.
    pub routes: Vec<Option<TopicRoute>>,
    /// One for each sensor that has a topic.
    pub conversions: Vec<Conversion>,
    /// The TF pairs that are read.
    pub followers: Vec<TfFollower>,
    pub timebase: Timebase,
    /// Whether Fossor wrote the bag. Then a colour image or a joint comes just before its scan, or not at all.
    pub is_native: bool,
}

#[derive(Clone)]
pub(super) struct TfFollower {
    pub chain: TfChain,
    /// The base in the chain's last frame.
    pub child_from_base: Pose,
    /// The wheels that it stands for. Without them it is the ground truth.
    pub sensor: Option<usize>,
}

#[derive(Clone)]
pub(super) struct TopicRoute {
    pub role: TopicRole,
    /// What is added to its stamps.
    pub offsets: ClockOffsets,
    /// Whether its stamps are set.
    pub is_stamped: bool,
}

#[derive(Clone)]
pub(super) enum TopicRole {
    /// The sensor of this index.
    Sensor(usize),
    /// The colour of a depth sensor.
    Color(usize),
    /// The ground-truth labels of a camera's pixels.
    Labels(usize),
    Truth {
        child_from_base: Option<Pose>,
    },
    /// With the offsets of those edges that have their own, by child.
    Transforms(BTreeMap<String, ClockOffsets>),
}

/// What turns one sensor's messages into readings. Each field concerns one type of message.
#[derive(Clone, Default)]
pub(super) struct Conversion {
    pub rule: TimeRule,
    pub is_in_millimetres: bool,
    pub max_range_m: Option<f64>,
    pub camera: CameraModel,
    /// Set for depth images.
    pub units_per_m: Option<f64>,
    pub registration: Option<ColorRegistration>,
    pub acceleration_unit: Option<f64>,
    pub angular_rate_unit: Option<f64>,
    /// Set where a pose is not the base's.
    pub child_from_base: Option<Pose>,
    pub moving_mount: Option<MovingMount>,
}

impl ReadPlan {
    pub fn new(bag: Arc<Bag>, decoding: Decoding, is_native: bool) -> Self {
        Self {
            routes: vec![None; bag.topics.len()],
            bag,
            decoding,
            conversions: Vec::new(),
            followers: Vec::new(),
            timebase: Timebase::default(),
            is_native,
        }
    }

    pub fn has_truth(&self) -> bool {
        let is_truth = |route: &TopicRoute| matches!(route.role, TopicRole::Truth { .. });
        self.routes.iter().flatten().any(is_truth) || self.followers.iter().any(|follower| follower.sensor.is_none())
    }
}
