//! The plan by which a bag is read: what becomes of each topic.

use super::cameras::Camera;
use super::clocks::{Shifts, Timebase};
use super::decoder::Decoding;
use super::frames::Way;
use super::joints::Carrier;
use super::pairing::Coloring;
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::collections::BTreeMap;
use std::sync::Arc;

/// How to read a bag.
pub(super) struct Plan {
    pub bag: Arc<Bag>,
    pub decoding: Decoding,
    /// One for each of the bag's topics.
    pub routes: Vec<Option<Route>>,
    /// One for each sensor that has a topic.
    pub conversions: Vec<Conversion>,
    /// The TF pairs that are read.
    pub followers: Vec<Follower>,
    pub timebase: Timebase,
    /// Whether Fossor wrote the bag. Then a colour image or a joint comes just before its scan, or not at all.
    pub is_ours: bool,
}

#[derive(Clone)]
pub(super) struct Follower {
    pub way: Way,
    /// The base in the way's last frame.
    pub child_from_base: Pose,
    /// The wheels that it stands for. Without them it is the truth.
    pub sensor: Option<usize>,
}

#[derive(Clone)]
pub(super) struct Route {
    pub role: Role,
    /// What is added to its stamps.
    pub shifts: Shifts,
    /// Whether its stamps are set.
    pub is_stamped: bool,
}

#[derive(Clone)]
pub(super) enum Role {
    /// The sensor of this index.
    Sensor(usize),
    /// The colour of a depth sensor.
    Color(usize),
    /// The true labels of a camera's pixels.
    Labels(usize),
    Truth {
        child_from_base: Option<Pose>,
    },
    /// With the shifts of those edges that have their own, by child.
    Transforms(BTreeMap<String, Shifts>),
}

/// What turns one sensor's messages into readings. Each field concerns one type of message.
#[derive(Clone, Default)]
pub(super) struct Conversion {
    pub rule: TimeRule,
    pub is_in_millimetres: bool,
    pub longest_m: Option<f64>,
    pub camera: Camera,
    /// Set for depth images.
    pub units_per_m: Option<f64>,
    pub coloring: Option<Coloring>,
    pub acceleration_unit: Option<f64>,
    pub angular_rate_unit: Option<f64>,
    /// Set where a pose is not the base's.
    pub child_from_base: Option<Pose>,
    pub carrier: Option<Carrier>,
}

impl Plan {
    pub fn new(bag: Arc<Bag>, decoding: Decoding, is_ours: bool) -> Self {
        let (conversions, followers, timebase) = Default::default();
        Self { routes: vec![None; bag.topics.len()], bag, decoding, conversions, followers, timebase, is_ours }
    }

    pub fn has_truth(&self) -> bool {
        let is_truth = |route: &Route| matches!(route.role, Role::Truth { .. });
        self.routes.iter().flatten().any(is_truth) || self.followers.iter().any(|follower| follower.sensor.is_none())
    }
}
