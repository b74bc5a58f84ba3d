//! Where a robot should go, and how far it has got.

use fossor_mapping::Anchored;

/// Where a robot should go.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Goal {
    /// The spot on the floor, or in the air.
    pub at: Anchored,
    /// How near is near enough.
    pub tolerance_m: f32,
    /// Which way to face there, in the map frame. Only a robot that flies heeds it.
    pub heading: Option<f64>,
    /// Whether to look for a way over unknown ground, if none is known.
    pub seeks_a_way: bool,
}

impl Goal {
    /// A goal.
    pub fn new(at: Anchored, tolerance_m: f32) -> Self {
        Self { at, tolerance_m, heading: None, seeks_a_way: false }
    }

    /// The same goal, with a way to face.
    pub fn facing(self, heading: f64) -> Self {
        Self { heading: Some(heading), ..self }
    }

    /// The same goal, to be reached over unknown ground if need be.
    pub fn by_any_way(self) -> Self {
        Self { seeks_a_way: true, ..self }
    }
}

/// How things stand with the goal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// There is none.
    #[default]
    Idle,
    /// The robot is on its way.
    Underway,
    /// It is there, or on the nearest drivable ground.
    Arrived,
    /// It has given up.
    Failed,
}
