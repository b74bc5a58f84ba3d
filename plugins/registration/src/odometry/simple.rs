//! Odometry that does not look at the scans.

use super::{Estimate, Frame, Odometry, Tracking, deskew};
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
        let span_s = frame.scan.map_or([0.0; 2], Scan::span_s).map(f64::from);
        let passed = self.path.partition_point(|pose| pose.stamp < frame.stamp.plus_seconds(span_s[0].min(0.0)));
        self.path.drain(..passed.saturating_sub(1));
        match pose_at(&self.path, frame.stamp) {
            Some(pose) => {
                let after = |it: f64| pose_at(&self.path, frame.stamp.plus_seconds(it.min(span_s[1])));
                let motion = |seconds| after(seconds).map_or(Pose::identity(), |it| pose.inv_mul(&it));
                let is_covered = span_s[0] < span_s[1] && span_s.iter().all(|&end| after(end).is_some());
                let points = frame.scan.filter(|_| is_covered).map(|it| deskew(it, &frame.base_from_sensor, motion));
                Estimate { points, ..Estimate::new(pose, Tracking::Good) }
            }
            None => {
                Estimate::new(self.path.first().map_or(frame.previous.pose, |nearest| nearest.pose), Tracking::Lost)
            }
        }
    }
}
