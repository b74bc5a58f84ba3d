//! A pairwise method as odometry: each scan is registered to the one before.

use super::sweeps::Coasting;
use super::{Estimate, Frame, Odometry, Tracking};
use crate::pairwise::Registration;
use fossor_core::prelude::*;

/// The result of a pairwise method is taken if so many points agree, even if it would not vouch for
/// the place: between two frames, the place is not in doubt.
const LEAST_INLIERS: f32 = 0.15;

pub(super) struct Chained<R> {
    method: R,
    /// Whether the method needs to know the scans' pixels, which deskewing would blur.
    uses_image: bool,
    /// The last scan, and its sensor in `odom`.
    last: Option<(Scan, Pose)>,
    coasting: Coasting,
}

impl<R> Chained<R> {
    pub fn new(method: R, uses_image: bool) -> Self {
        Self { method, uses_image, last: None, coasting: Coasting::default() }
    }
}

impl<R: Registration> Odometry for Chained<R> {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let ((guess, sweeps), mount) = (self.coasting.expect(frame), &frame.base_from_sensor);
        let Some(raw) = frame.scan.filter(|scan| !scan.cloud().is_empty()) else {
            return Estimate::new(guess.pose, Tracking::Lost);
        };
        let scan = sweeps.copy(raw, frame.stamp, mount, self.uses_image);
        let mut estimate = Estimate::new(guess.pose, Tracking::Good);
        if let Some((last, odom_from_last)) = &self.last {
            let found = self.method.register(last, &scan, &odom_from_last.inv_mul(&(guess.pose * mount)));
            estimate = if found.inliers >= LEAST_INLIERS {
                Estimate::new(
                    odom_from_last * found.target_from_source * mount.inverse(),
                    crate::odometry::tracking_of(&found),
                )
            } else {
                Estimate::new(guess.pose, Tracking::Lost)
            };
            estimate.odom_from_base.rotation.renormalize();
        }
        self.last = Some((scan, estimate.odom_from_base * mount));
        self.coasting.advance(sweeps.middle(raw, frame.stamp, &estimate.odom_from_base));
        Estimate { points: Some(sweeps.points(raw, frame.stamp, mount)), ..estimate }
    }
}
