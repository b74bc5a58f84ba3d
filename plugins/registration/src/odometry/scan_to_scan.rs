//! A pairwise method as odometry: each scan is registered to the one before.

use super::motion_model::MotionModel;
use super::{Estimate, Frame, Odometry, Tracking};
use crate::pairwise::Registration;
use fossor_core::prelude::*;

/// A result is accepted with this inlier fraction even if it failed validation: consecutive frames show the same
/// place.
const MIN_INLIERS: f32 = 0.15;

struct PreviousScan {
    scan: Scan,
    odom_from_sensor: Pose,
}

pub(super) struct ScanToScan<R> {
    method: R,
    /// Whether the method needs to know the scans' pixels, which deskewing would blur.
    uses_image: bool,
    last: Option<PreviousScan>,
    motion_model: MotionModel,
}

impl<R> ScanToScan<R> {
    pub fn new(method: R, uses_image: bool) -> Self {
        Self { method, uses_image, last: None, motion_model: MotionModel::default() }
    }
}

impl<R: Registration> Odometry for ScanToScan<R> {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (guess, sweep) = self.motion_model.predict(frame);
        let mount = &frame.base_from_sensor;
        let Some(raw) = frame.scan.filter(|scan| !scan.cloud().is_empty()) else {
            return Estimate::new(guess.pose, Tracking::Lost);
        };
        let scan = sweep.deskewed_scan(raw, frame.stamp, mount, self.uses_image);
        let mut estimate = Estimate::new(guess.pose, Tracking::Good);
        if let Some(PreviousScan { scan: last, odom_from_sensor: odom_from_last }) = &self.last {
            let found = self.method.register(last, &scan, &odom_from_last.inv_mul(&(guess.pose * mount)));
            estimate = if found.inliers >= MIN_INLIERS {
                Estimate::new(
                    odom_from_last * found.target_from_source * mount.inverse(),
                    crate::odometry::tracking_of(&found),
                )
            } else {
                Estimate::new(guess.pose, Tracking::Lost)
            };
            estimate.odom_from_base.rotation.renormalize();
        }
        self.last = Some(PreviousScan { scan, odom_from_sensor: estimate.odom_from_base * mount });
        self.motion_model.advance(sweep.middle(raw, frame.stamp, &estimate.odom_from_base));
        Estimate { points: Some(sweep.points(raw, frame.stamp, mount)), ..estimate }
    }
}
