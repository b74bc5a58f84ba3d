//! Odometry that does not look at the scans.

use super::{Estimate, Frame, Odometry, Tracking};
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;

/// Dead reckoning.
#[derive(Default)]
pub(super) struct Wheel {
    has_begun: bool,
}

impl Odometry for Wheel {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let motion = frame.reckoning.between(frame.previous.stamp, frame.stamp, &Twist::default());
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let is_known = is_first || motion.has_translation || frame.stamp <= frame.previous.stamp;
        Estimate::new(frame.previous.pose * motion.pose, if is_known { Tracking::Good } else { Tracking::Lost })
    }
}

/// Poses that the source delivers.
#[derive(Default)]
pub(super) struct Given {
    path: Vec<StampedPose>,
}

impl Odometry for Given {
    fn observe(&mut self, _: &Sensor, measurement: &Measurement) {
        if let Reading::Pose(pose) = measurement.reading {
            self.path.push(StampedPose::new(measurement.stamp, pose));
        }
    }

    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let passed = self.path.partition_point(|pose| pose.stamp < frame.stamp);
        self.path.drain(..passed.saturating_sub(1));
        match pose_at(&self.path, frame.stamp) {
            Some(pose) => Estimate::new(pose, Tracking::Good),
            None => {
                Estimate::new(self.path.first().map_or(frame.previous.pose, |nearest| nearest.pose), Tracking::Lost)
            }
        }
    }
}
