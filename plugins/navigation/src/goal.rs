//! Where a robot should go, and how far it has got.

use fossor_mapping::Anchored;

/// Where a robot should go.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Goal {
    /// The position on the floor, or in the air.
    pub at: Anchored,
    /// The goal tolerance.
    pub tolerance_m: f32,
    /// The heading there, in the map frame. Only a flying robot uses it.
    pub heading: Option<f64>,
    /// Whether to explore towards the goal if the map has no path to it.
    pub may_explore: bool,
}

impl Goal {
    /// A goal.
    pub fn new(at: Anchored, tolerance_m: f32) -> Self {
        Self { at, tolerance_m, heading: None, may_explore: false }
    }

    /// The same goal, with a heading.
    pub fn facing(self, heading: f64) -> Self {
        Self { heading: Some(heading), ..self }
    }

    /// The same goal, to be reached over unknown ground if need be.
    pub fn exploring_if_needed(self) -> Self {
        Self { may_explore: true, ..self }
    }
}

/// The state of the current goal.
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
