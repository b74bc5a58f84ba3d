//! Errors of relative motions against a relations file (Kümmerle et al., 2009).

use fossor_core::geometry::pose_at;
use fossor_core::{Pose, Stamp, StampedPose};
use fossor_formats::relations::Relation;
use serde::Serialize;

/// How far a trajectory is from known relations.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct RelationErrors {
    /// The mean error of translation.
    pub relation_m: f64,
    /// The mean error of rotation.
    pub relation_deg: f64,
    /// The largest error of translation.
    pub relation_max_m: f64,
    /// How many relations lie within the trajectory's span.
    pub relations: usize,
}

impl RelationErrors {
    /// Poses are interpolated, and a stamp may lie `margin_s` beyond either end. `None` if no relation is in range.
    pub fn of(path: &[StampedPose], relations: &[Relation], margin_s: f64) -> Option<Self> {
        let first = path.first()?.stamp;
        let last = path.last()?.stamp;
        let at = |stamp: Stamp| {
            let within = stamp.max(first).min(last);
            if within.seconds_since(stamp).abs() <= margin_s { pose_at(path, within) } else { None }
        };
        let error = |it: &Relation| Some(it.motion.inv_mul(&at(it.stamps[0])?.inv_mul(&at(it.stamps[1])?)));
        let errors: Vec<Pose> = relations.iter().filter_map(error).collect();
        let metres = errors.iter().map(|error| error.translation.vector.norm());
        let count = errors.len() as f64;
        Some(Self {
            relation_max_m: metres.clone().reduce(f64::max)?,
            relation_m: metres.sum::<f64>() / count,
            relation_deg: errors.iter().map(|error| error.rotation.angle().to_degrees()).sum::<f64>() / count,
            relations: errors.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trajectory::{Drift, PosePair, kitti_drift};
    use fossor_core::geometry::planar_pose;

    #[test]
    fn two_percent_too_far_is_two_percent_of_drift_and_of_each_relation() {
        let pair = |step: i32| [1.02, 1.0].map(|scale| planar_pose(f64::from(step) * 0.1 * scale, 0.0, 0.0));
        let pairs: Vec<PosePair> = (0..3000).map(pair).collect();
        let Drift { percent, deg_per_100m } = kitti_drift(&pairs).unwrap();
        assert!((percent - 2.0).abs() < 0.005 && deg_per_100m == 0.0 && kitti_drift(&pairs[..900]).is_none());

        let path: Vec<_> = (0..).zip(&pairs).map(|(step, pair)| StampedPose::new(Stamp(2 * step), pair[0])).collect();
        let relation = |from, to| Relation { stamps: [Stamp(from), Stamp(to)], motion: planar_pose(5.0, 0.0, 0.01) };
        let errors = RelationErrors::of(&path, &[relation(1, 101), relation(0, 1 << 40)], 0.01).unwrap();
        assert!(
            errors.relations == 1
                && (errors.relation_m - 0.1).abs() < 1e-9
                && (errors.relation_deg - 0.573).abs() < 1e-3
        );
    }
}
