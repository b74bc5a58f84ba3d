//! What passes between a robot and its software, once a tick.

use crate::objects::Grip;
use crate::pipeline::Outcome;
use crate::sensing::Delivery;
use crate::{Clock, Result, Robot, Twist};

/// All that a robot's software learns in one tick.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The time at the end of the tick.
    pub clock: Clock,
    /// The readings that arrived during it, in the order of arrival for each sensor.
    pub deliveries: Vec<Delivery>,
    /// Whether the run has ended. No more readings will follow, and commands have no effect.
    pub is_over: bool,
}

impl Inputs {
    /// The inputs of a tick in a run that goes on.
    pub fn new(clock: Clock, deliveries: Vec<Delivery>) -> Self {
        Self { clock, deliveries, is_over: false }
    }
}

/// All that a robot's software asks for in one tick.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Commands {
    /// The velocity to hold during the next tick, in the base frame.
    pub velocity: Twist,
    /// The grips to carry out before it.
    pub grips: Vec<Grip>,
    /// Ends the run, with a reason for the user.
    pub outcome: Option<(Outcome, String)>,
}

impl Commands {
    /// Only a velocity.
    pub fn drive(velocity: Twist) -> Self {
        Self { velocity, ..Self::default() }
    }

    /// Stops the robot, and ends the run.
    pub fn end(outcome: Outcome, reason: impl Into<String>) -> Self {
        Self { outcome: Some((outcome, reason.into())), ..Self::default() }
    }
}

/// The software of one robot. Fossor's own is the [`Pipeline`](crate::pipeline::Pipeline).
///
/// An error ends the run, which still writes its report.
pub trait Agent: Send {
    /// Learns about the robot, before the first tick.
    fn start(&mut self, _robot: &Robot) -> Result<()> {
        Ok(())
    }

    /// Takes in one tick.
    fn step(&mut self, inputs: Inputs) -> Result<Commands>;

    /// Completes its results, after the last tick.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
