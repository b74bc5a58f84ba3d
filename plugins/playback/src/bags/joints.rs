//! Sensors whose mounts change: on a mast or a pan-tilt head, and clouds that are given in a world frame.

use super::frames::TfChain;
use crate::fixed_frame::seen_from;
use fossor_core::geometry::{pose_at, transform};
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use fossor_formats::ros::Transform;
use std::collections::BTreeMap;

/// An edge that has changed by less, in metres and radians, has not moved.
const MIN_MOTION: f64 = 1e-5;
/// How much of each edge's past is kept.
const HISTORY_S: f64 = 20.0;
/// A joint's motion within a scan is looked up at so many instants.
const MOTION_SAMPLES: usize = 32;
/// A joint's rate is taken over twice this time.
const RATE_HALF_WINDOW_S: f64 = 0.01;

/// How a sensor's readings depend on `/tf`.
#[derive(Clone)]
pub(super) enum MovingMount {
    /// A joint moves the sensor. The chain leads from the base to it, and had this pose at first.
    Joint { chain: TfChain, base_from_mount: Pose },
    /// Its points are in a world frame. The chain leads from there to the sensor.
    World(TfChain),
}

struct EdgeHistory {
    first: Pose,
    has_moved: bool,
    poses: Vec<StampedPose>,
}

/// The recent past of the edges that carry sensors, by child and parent.
#[derive(Default)]
pub(super) struct Joints(BTreeMap<String, BTreeMap<String, EdgeHistory>>);

fn is_still(motion: &Pose) -> bool {
    motion.translation.vector.norm() + motion.rotation.angle() < MIN_MOTION
}

impl MovingMount {
    fn chain(&self) -> &TfChain {
        let (Self::Joint { chain, .. } | Self::World(chain)) = self;
        chain
    }
}

impl Joints {
    pub fn watch(&mut self, moving_mount: &MovingMount) {
        for (parent, child, first) in moving_mount.chain().joints() {
            let history =
                EdgeHistory { first, has_moved: matches!(moving_mount, MovingMount::World(_)), poses: Vec::new() };
            self.0.entry(child.to_owned()).or_default().insert(parent.to_owned(), history);
        }
    }

    fn history(&self, parent: &str, child: &str) -> Option<&EdgeHistory> {
        self.0.get(child)?.get(parent)
    }

    pub fn add(&mut self, edge: &Transform) {
        let Some(history) = self.0.get_mut(&edge.child).and_then(|parents| parents.get_mut(&edge.parent)) else {
            return;
        };
        history.has_moved |= !is_still(&history.first.inv_mul(&edge.parent_from_child));
        let poses = &mut history.poses;
        poses.insert(
            poses.partition_point(|it| it.stamp <= edge.stamp),
            StampedPose::new(edge.stamp, edge.parent_from_child),
        );
        if poses[poses.len() - 1].stamp.seconds_since(poses[0].stamp) > 2.0 * HISTORY_S {
            poses.drain(..poses.partition_point(|it| edge.stamp.seconds_since(it.stamp) > HISTORY_S).saturating_sub(1));
        }
    }

    /// Whether `/tf` has passed an instant for every edge that is known to move, or has not been received yet.
    pub fn covers(&self, moving_mount: &MovingMount, until: Stamp) -> bool {
        let mut histories = moving_mount.chain().joints().filter_map(|(parent, child, _)| self.history(parent, child));
        histories.all(|it| it.poses.last().is_some_and(|last| !it.has_moved || last.stamp >= until))
    }

    /// Before an edge's first value and after its last, those hold.
    fn pose(&self, chain: &TfChain, stamp: Stamp) -> Pose {
        chain.pose_with(|parent, child| {
            let poses = &self.history(parent, child)?.poses;
            pose_at(poses, stamp.clamp(poses.first()?.stamp, poses.last()?.stamp))
        })
    }

    /// A scan in the frame that its sensor had at the stamp, with that frame as its joint.
    pub fn compensate_scan(&self, moving_mount: &MovingMount, stamp: Stamp, scan: Scan) -> Scan {
        let at_stamp = self.pose(moving_mount.chain(), stamp);
        let MovingMount::Joint { chain, base_from_mount } = moving_mount else {
            // Points that are in one world frame have been deskewed.
            let mut cloud = seen_from(&at_stamp, scan.cloud());
            cloud.times.clear();
            return Scan::new(cloud);
        };
        let joint = Some(base_from_mount.inv_mul(&at_stamp)).filter(|joint| !is_still(joint));
        let [first_s, last_s] = scan.span_s();
        let step_s = (last_s - first_s) / (MOTION_SAMPLES - 1) as f32;
        let motion_at = |instant: usize| {
            at_stamp.inv_mul(&self.pose(chain, stamp.plus_seconds((first_s + step_s * instant as f32).into())))
        };
        if step_s == 0.0
            || scan.laser_scan().is_some()
            || is_still(&motion_at(0)) && is_still(&motion_at(MOTION_SAMPLES - 1))
        {
            return scan.with_joint(joint);
        }
        // The points keep their times, by which the pipeline takes out the motion of the base.
        let motions: Vec<Pose> = (0..MOTION_SAMPLES).map(motion_at).collect();
        let mut cloud = scan.cloud().clone();
        for (point, time_s) in cloud.points.iter_mut().zip(&cloud.times) {
            let instant = ((time_s - first_s) / step_s).round() as usize;
            *point = transform(&motions[instant.min(MOTION_SAMPLES - 1)], point);
        }
        Scan::new(cloud).with_joint(joint)
    }

    /// What an IMU would have measured if its joint had not turned. The joint's own acceleration stays in it.
    pub fn compensate_imu(&self, moving_mount: &MovingMount, stamp: Stamp, sample: Imu) -> Imu {
        let MovingMount::Joint { chain, base_from_mount } = moving_mount else { return sample };
        let [before, now, after] =
            [-RATE_HALF_WINDOW_S, 0.0, RATE_HALF_WINDOW_S].map(|seconds| self.pose(chain, stamp.plus_seconds(seconds)));
        let joint = base_from_mount.inv_mul(&now);
        let motion = before.inv_mul(&after);
        if is_still(&joint) && is_still(&motion) {
            return sample;
        }
        let rate = motion.rotation.scaled_axis() / (2.0 * RATE_HALF_WINDOW_S);
        Imu {
            angular_velocity: joint.rotation * (sample.angular_velocity - rate),
            acceleration: joint.rotation * sample.acceleration,
        }
    }
}
