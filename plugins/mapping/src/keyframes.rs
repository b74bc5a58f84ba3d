//! A robot's keyframes in order, and points that hang on them.

use bevy_ecs::prelude::*;
use fossor_core::geometry::{interpolate, position, transform};
use fossor_core::prelude::*;

/// Corrections that differ by this many metres and radians together are a jump, as after a kidnapping.
const JUMP: f64 = 0.5;

/// A copy of a robot's [`Keyframe`] components, oldest first, that is kept up to date.
#[derive(Component, Clone, Debug, Default)]
pub struct Keyframes {
    pub(crate) entities: Vec<Entity>,
    pub(crate) poses: Vec<Keyframe>,
    pub(crate) revision: u64,
}

/// A point that moves with a keyframe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Anchored {
    keyframe: usize,
    offset: Point,
}

impl Keyframes {
    /// The keyframes' entities.
    pub fn entities(&self) -> &[Entity] {
        &self.entities
    }

    /// The keyframes.
    pub fn poses(&self) -> &[Keyframe] {
        &self.poses
    }

    /// Counts up whenever keyframes have moved. A cache of the map is stale if it has changed.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    fn map_from(&self, keyframe: usize) -> Pose {
        self.poses.get(keyframe).map_or_else(Pose::identity, |keyframe| keyframe.map_from_keyframe)
    }

    /// Hangs a point of the map on the nearest keyframe.
    pub fn anchor(&self, point: &Point) -> Anchored {
        let distance = |keyframe| (position(&self.map_from(keyframe)) - point).norm_squared();
        let keyframe = (0..self.poses.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        Anchored { keyframe, offset: transform(&self.map_from(keyframe).inverse(), point) }
    }

    /// Where an anchored point is in the map now.
    pub fn locate(&self, anchored: &Anchored) -> Point {
        transform(&self.map_from(anchored.keyframe), &anchored.offset)
    }

    /// The correction of the odometry pose at `stamp`: that of the last keyframe up to then.
    pub fn map_from_odom_at(&self, stamp: Stamp) -> Pose {
        let keyframe = self.poses.partition_point(|keyframe| keyframe.stamp <= stamp).saturating_sub(1);
        self.poses.get(keyframe).map_or_else(Pose::identity, Keyframe::map_from_odom)
    }

    /// Where the map now has the robot's start.
    pub fn home(&self, robot: &Robot, clock: &Clock) -> Point {
        position(&(self.map_from_odom_at(clock.start) * robot.start))
    }

    /// Odometry poses after all corrections so far. Between two keyframes the one correction fades into
    /// the other, unless they differ by a jump.
    pub fn corrected(&self, odometry: &[StampedPose]) -> Vec<StampedPose> {
        let correct = |it: &StampedPose| {
            let (pose, next) =
                (self.map_from_odom_at(it.stamp) * it.pose, self.poses.partition_point(|k| k.stamp <= it.stamp));
            let Some([before, after]) = next.checked_sub(1).and_then(|last| self.poses.get(last..=next)) else {
                return pose;
            };
            let other = after.map_from_odom() * it.pose;
            let gap = pose.inv_mul(&other);
            let size = gap.translation.vector.norm() + gap.rotation.angle();
            let share = it.stamp.seconds_since(before.stamp) / after.stamp.seconds_since(before.stamp);
            if (1e-9..JUMP).contains(&size) { interpolate(&pose, &other, share) } else { pose }
        };
        odometry.iter().map(|it| StampedPose::new(it.stamp, correct(it))).collect()
    }
}

/// Keyframes without entities, for calling algorithms outside a pipeline.
impl FromIterator<Keyframe> for Keyframes {
    fn from_iter<I: IntoIterator<Item = Keyframe>>(poses: I) -> Self {
        Self { poses: poses.into_iter().collect(), ..Self::default() }
    }
}
