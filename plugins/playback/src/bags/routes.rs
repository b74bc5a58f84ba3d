//! The plan by which a bag is read: what becomes of each topic.

use super::frames::Way;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::sync::Arc;

/// How to read a bag.
pub(super) struct Plan {
    pub bag: Arc<Bag>,
    /// One for each of the bag's topics.
    pub routes: Vec<Option<Route>>,
    /// The TF pairs that are read: the way, the base in its last frame, and the wheel sensor, or else the truth.
    pub followers: Vec<(Way, Pose, Option<usize>)>,
    /// How far the log's clock is ahead of the main sensor's, which is the run's.
    pub log_ahead_ns: i64,
    /// Whether Fossor wrote the bag. Then a colour image comes just before its depth image, or not at all.
    pub is_ours: bool,
}

#[derive(Clone)]
pub(super) struct Route {
    pub role: Role,
    /// What is added to its stamps.
    pub shift_ns: i64,
    /// Whether its stamps are set.
    pub is_stamped: bool,
}

#[derive(Clone)]
pub(super) enum Role {
    Sensor(Conversion),
    /// The colour of a depth sensor.
    Color {
        sensor: usize,
    },
    /// The true labels of a camera's pixels.
    Labels {
        sensor: usize,
    },
    Truth {
        child_from_base: Option<Pose>,
    },
    Transforms,
}

/// What turns one sensor's messages into readings. Each field concerns one type of message.
#[derive(Clone, Default)]
pub(super) struct Conversion {
    pub sensor: usize,
    pub rule: TimeRule,
    pub camera: Option<Pinhole>,
    /// Set for depth images.
    pub units_per_m: Option<f64>,
    pub has_color: bool,
    pub acceleration_unit: Option<f64>,
    pub longest_m: Option<f64>,
    /// Set where a pose is not the base's.
    pub child_from_base: Option<Pose>,
}

impl Conversion {
    /// The camera for an image, which may have been scaled since its calibration.
    pub fn camera_for(&self, size: [usize; 2]) -> Option<Pinhole> {
        let mut camera = self.camera?;
        camera.size = if camera.size.contains(&0) { size } else { camera.size };
        Some(camera.resized(size))
    }
}

impl Plan {
    pub fn new(bag: Arc<Bag>, is_ours: bool) -> Self {
        Self { routes: vec![None; bag.topics.len()], bag, followers: Vec::new(), log_ahead_ns: 0, is_ours }
    }

    /// A log time on the run's clock.
    pub fn delivery(&self, logged: Stamp) -> Stamp {
        Stamp(logged.0.saturating_sub(self.log_ahead_ns))
    }

    pub fn has_truth(&self) -> bool {
        let is_truth = |route: &Route| matches!(route.role, Role::Truth { .. });
        self.routes.iter().flatten().any(is_truth) || self.followers.iter().any(|(_, _, sensor)| sensor.is_none())
    }
}
