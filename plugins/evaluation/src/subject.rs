//! What evaluation looks at between two ticks.

use bevy_ecs::world::World;
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_registration::odometry::OdometryState;
use fossor_truth::{TrueSite, Truth};

/// A robot's pipeline beside the ground truth, and the run that holds both.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// The robot, as its source describes it.
    pub robot: &'a Robot,
    /// The world of its pipeline.
    pub agent: &'a World,
    /// The source's ground truth.
    pub truth: &'a Truth,
    /// The run's time.
    pub clock: Clock,
    /// The run's events and warnings, of the source and the agent.
    pub journal: &'a Journal,
    /// The run's metrics.
    pub metrics: &'a Metrics,
    /// The run's times.
    pub timings: &'a Timings,
    /// How the run ends.
    pub ending: &'a Ending,
}

impl<'a> Subject<'a> {
    /// The robot's ground-truth path so far, if the source has one.
    pub fn true_path(&self) -> Option<&'a [StampedPose]> {
        self.truth.robots.get(self.robot.id.0)?.path.as_deref()
    }

    /// The true path of a simulated robot. A recording's may be sparse, or in another frame.
    pub(crate) fn simulated_path(&self) -> Option<&'a [StampedPose]> {
        self.site().and(self.true_path())
    }

    pub(crate) fn site(&self) -> Option<&'a TrueSite> {
        self.truth.site.as_ref()
    }

    pub(crate) fn atlas(&self) -> &'a Atlas {
        self.agent.resource()
    }

    pub(crate) fn keyframes(&self) -> &'a Keyframes {
        self.atlas().keyframes()
    }

    /// The poses of the main odometry, on which the robot navigates.
    pub(crate) fn odometry(&self) -> &'a [StampedPose] {
        self.agent.resource::<OdometryState>().poses()
    }
}
