//! Odometry that does not look at the scans.

use super::{Estimate, Frame, Odometry, Tracking, deskew};
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;

/// Dead reckoning.
#[derive(Default)]
pub(super) struct WheelOdometry {
    has_begun: bool,
}

impl Odometry for WheelOdometry {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let motion = frame.reckoning.between(frame.previous.stamp, frame.stamp, &Twist::default());
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let is_known = is_first || motion.has_translation || frame.stamp <= frame.previous.stamp;
        Estimate::new(frame.previous.pose * motion.pose, if is_known { Tracking::Good } else { Tracking::Lost })
    }
}

/// Poses that the source delivers.
#[derive(Default)]
pub(super) struct GivenPoses {
    path: Vec<StampedPose>,
}

impl Odometry for GivenPoses {
    fn observe(&mut self, _: &Sensor, measurement: &Measurement) {
        if let Reading::Pose(pose) = measurement.reading {
            self.path.push(StampedPose::new(measurement.stamp, pose));
        }
    }

    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let [first_s, last_s] = frame.scan.map_or([0.0; 2], Scan::span_s).map(f64::from);
        let passed = self.path.partition_point(|pose| pose.stamp < frame.stamp.plus_seconds(first_s.min(0.0)));
        self.path.drain(..passed.saturating_sub(1));
        let Some(pose) = pose_at(&self.path, frame.stamp) else {
            return Estimate::new(
                self.path.first().map_or(frame.previous.pose, |nearest| nearest.pose),
                Tracking::Lost,
            );
        };
        let pose_after = |seconds: f64| pose_at(&self.path, frame.stamp.plus_seconds(seconds.min(last_s)));
        let motion = |seconds| pose_after(seconds).map_or(Pose::identity(), |later| pose.inv_mul(&later));
        let covers_sweep = first_s < last_s && pose_after(first_s).is_some() && pose_after(last_s).is_some();
        let mut estimate = Estimate::new(pose, Tracking::Good);
        if covers_sweep && let Some(scan) = frame.scan {
            estimate.points = Some(deskew(scan, &frame.base_from_sensor, motion));
        }
        estimate
    }
}
