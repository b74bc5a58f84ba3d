//! Sensors whose mounts change: on a mast or a pan-tilt head, and clouds that are given in a frame of the world.

use super::frames::Way;
use fossor_core::geometry::{pose_at, transform};
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use fossor_formats::ros::Transform;
use std::collections::BTreeMap;

/// An edge that has changed by less, in metres and radians, has not moved.
const MIN_MOTION: f64 = 1e-5;
/// How much of each edge's past is kept.
const MEMORY_S: f64 = 20.0;
/// A joint's motion within a scan is looked up at so many instants.
const INSTANTS: usize = 32;
/// A joint's rate is taken over twice this time.
const RATE_S: f64 = 0.01;

/// How a sensor's readings depend on `/tf`.
#[derive(Clone)]
pub(super) enum Carrier {
    /// A joint moves the sensor. The way leads from the base to it, and had this pose at first.
    Joint { way: Way, base_from_mount: Pose },
    /// Its points are in a frame of the world. The way leads from there to the sensor.
    World(Way),
}

struct History {
    first: Pose,
    has_moved: bool,
    poses: Vec<StampedPose>,
}

/// The recent past of the edges that carry sensors, by child and parent.
#[derive(Default)]
pub(super) struct Joints(BTreeMap<String, BTreeMap<String, History>>);

fn is_still(motion: &Pose) -> bool {
    motion.translation.vector.norm() + motion.rotation.angle() < MIN_MOTION
}

impl Carrier {
    fn way(&self) -> &Way {
        let (Self::Joint { way, .. } | Self::World(way)) = self;
        way
    }
}

impl Joints {
    pub fn watch(&mut self, carrier: &Carrier) {
        for (parent, child, first) in carrier.way().joints() {
            let history = History { first, has_moved: matches!(carrier, Carrier::World(_)), poses: Vec::new() };
            self.0.entry(child.to_owned()).or_default().insert(parent.to_owned(), history);
        }
    }

    fn history(&self, parent: &str, child: &str) -> Option<&History> {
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
        if poses[poses.len() - 1].stamp.seconds_since(poses[0].stamp) > 2.0 * MEMORY_S {
            poses.drain(..poses.partition_point(|it| edge.stamp.seconds_since(it.stamp) > MEMORY_S).saturating_sub(1));
        }
    }

    /// Whether `/tf` has passed an instant for every edge that is known to move, or has not been heard yet.
    pub fn cover(&self, carrier: &Carrier, until: Stamp) -> bool {
        let histories = carrier.way().joints().filter_map(|(parent, child, _)| self.history(parent, child));
        histories.into_iter().all(|it| it.poses.last().is_some_and(|last| !it.has_moved || last.stamp >= until))
    }

    /// Before an edge's first value and after its last, those hold.
    fn pose(&self, way: &Way, stamp: Stamp) -> Pose {
        way.pose_with(|parent, child| {
            let poses = &self.history(parent, child)?.poses;
            pose_at(poses, stamp.clamp(poses.first()?.stamp, poses.last()?.stamp))
        })
    }

    /// A scan in the frame that its sensor had at the stamp, with that frame as its joint.
    pub fn place_scan(&self, carrier: &Carrier, stamp: Stamp, scan: Scan) -> Scan {
        let at_stamp = self.pose(carrier.way(), stamp);
        let Carrier::Joint { way, base_from_mount } = carrier else {
            // Points that are in one frame of the world have been deskewed.
            let mut cloud = scan.cloud().clone();
            let sensor_from_cloud = at_stamp.inverse() * Pose::from(std::mem::take(&mut cloud.origin));
            cloud
                .points
                .iter_mut()
                .for_each(|point| *point = sensor_from_cloud.transform_point(&point.cast().into()).coords.cast());
            cloud.times.clear();
            return Scan::new(cloud);
        };
        let joint = Some(base_from_mount.inv_mul(&at_stamp)).filter(|joint| !is_still(joint));
        let [first_s, last_s] = scan.span_s();
        let step_s = (last_s - first_s) / (INSTANTS - 1) as f32;
        let motion_at = |instant: usize| {
            at_stamp.inv_mul(&self.pose(way, stamp.plus_seconds((first_s + step_s * instant as f32).into())))
        };
        if step_s == 0.0 || scan.laser_scan().is_some() || is_still(&motion_at(0)) && is_still(&motion_at(INSTANTS - 1))
        {
            return scan.with_joint(joint);
        }
        // The points keep their times, by which the pipeline takes out the motion of the base.
        let motions: Vec<Pose> = (0..INSTANTS).map(motion_at).collect();
        let mut cloud = scan.cloud().clone();
        for (point, time_s) in cloud.points.iter_mut().zip(&cloud.times) {
            let instant = ((time_s - first_s) / step_s).round() as usize;
            *point = transform(&motions[instant.min(INSTANTS - 1)], point);
        }
        Scan::new(cloud).with_joint(joint)
    }

    /// What an IMU would have measured if its joint had not turned. The joint's own acceleration stays in it.
    pub fn place_imu(&self, carrier: &Carrier, stamp: Stamp, sample: Imu) -> Imu {
        let Carrier::Joint { way, base_from_mount } = carrier else { return sample };
        let [before, now, after] = [-RATE_S, 0.0, RATE_S].map(|seconds| self.pose(way, stamp.plus_seconds(seconds)));
        let (joint, turn) = (base_from_mount.inv_mul(&now), before.inv_mul(&after));
        if is_still(&joint) && is_still(&turn) {
            return sample;
        }
        let rate = turn.rotation.scaled_axis() / (2.0 * RATE_S);
        Imu {
            angular_velocity: joint.rotation * (sample.angular_velocity - rate),
            acceleration: joint.rotation * sample.acceleration,
        }
    }
}
