//! Trajectory errors, as Sturm et al. (2012) define them and evo computes them, and KITTI's drift
//! (Geiger et al., 2012).

use fossor_core::geometry::pose_at;
use fossor_core::{Pose, Stamp, StampedPose, quantile};
use nalgebra::{Matrix3, Rotation3, Vector3};
use serde::Serialize;

/// An estimated pose, and its ground truth.
pub type PosePair = [Pose; 2];

/// Poses that are further apart than this are not interpolated between.
const MAX_INTERVAL_S: f64 = 0.5;
/// If the estimate rotates by more and the ground truth never does, the ground truth has only positions.
const MIN_ROTATION_DEG: f64 = 10.0;

/// The pose of a path at `stamp`, if it has poses closely before and after.
pub(crate) fn interpolate(path: &[StampedPose], stamp: Stamp) -> Option<Pose> {
    let after = path.partition_point(|pose| pose.stamp < stamp);
    let next = path.get(after)?;
    let previous = &path[after.saturating_sub(1)];
    let is_dense = next.stamp == stamp || next.stamp.seconds_since(previous.stamp) <= MAX_INTERVAL_S;
    if is_dense { pose_at(path, stamp) } else { None }
}

/// Whether most of a path's poses are too far apart to interpolate between, as surveyed control points are.
pub fn is_sparse(path: &[StampedPose]) -> bool {
    let intervals_s = path.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp));
    quantile(intervals_s, 0.5).is_none_or(|median_s| median_s > MAX_INTERVAL_S)
}

/// Pairs each sparse ground-truth pose with the estimate at its stamp, or else with the nearest within `max_gap_s`.
pub fn pair_sparse(estimate: &[StampedPose], truth: &[StampedPose], max_gap_s: f64) -> Vec<(Stamp, PosePair)> {
    let pair = |it: &StampedPose| {
        let pose = interpolate(estimate, it.stamp).or_else(|| nearest(estimate, it.stamp, max_gap_s))?;
        Some((it.stamp, [pose, it.pose]))
    };
    truth.iter().filter_map(pair).collect()
}

/// Whether the ground truth has orientations, rather than the identity in their place.
pub(crate) fn has_true_orientations(pairs: &[PosePair]) -> bool {
    let rotates = |pair: &PosePair| pair[0].rotation.angle_to(&pairs[0][0].rotation).to_degrees() > MIN_ROTATION_DEG;
    pairs.iter().any(|[_, truth]| truth.rotation.angle() != 0.0) || !pairs.iter().any(rotates)
}

fn nearest(path: &[StampedPose], stamp: Stamp, max_gap_s: f64) -> Option<Pose> {
    let after = path.partition_point(|other| other.stamp < stamp);
    let gap_s = |other: &StampedPose| other.stamp.seconds_since(stamp).abs();
    let found =
        path.iter().take(after + 1).skip(after.saturating_sub(1)).min_by(|a, b| gap_s(a).total_cmp(&gap_s(b)))?;
    (gap_s(found) <= max_gap_s).then_some(found.pose)
}

/// Pairs each pose of the shorter trajectory with the other's nearest, if within `max_gap_s`.
/// Both must be sorted by time.
pub fn pair_by_time(estimate: &[StampedPose], truth: &[StampedPose], max_gap_s: f64) -> Vec<PosePair> {
    if estimate.len() <= truth.len() {
        estimate.iter().filter_map(|it| Some([it.pose, nearest(truth, it.stamp, max_gap_s)?])).collect()
    } else {
        truth.iter().filter_map(|it| Some([nearest(estimate, it.stamp, max_gap_s)?, it.pose])).collect()
    }
}

/// The rigid transform that best aligns the estimated positions with the ground truth (Umeyama, 1991).
pub fn align(pairs: &[PosePair]) -> Option<Pose> {
    let mean =
        |side: usize| pairs.iter().map(|pair| pair[side].translation.vector).sum::<Vector3<f64>>() / pairs.len() as f64;
    let estimate_mean = mean(0);
    let truth_mean = mean(1);
    let products = pairs.iter().map(|[estimate, truth]| {
        (truth.translation.vector - truth_mean) * (estimate.translation.vector - estimate_mean).transpose()
    });
    let covariance: Matrix3<f64> = products.sum();
    if !covariance.iter().chain(&estimate_mean).all(|value| value.is_finite()) {
        return None;
    }
    let svd = covariance.try_svd(true, true, f64::EPSILON, 1000)?;
    let u = svd.u?;
    let v_t = svd.v_t?;
    let reflection_fix = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (u * v_t).determinant().signum()));
    let rotation = Rotation3::from_matrix_unchecked(u * reflection_fix * v_t);
    Some(Pose::from_parts((truth_mean - rotation * estimate_mean).into(), rotation.into()))
}

/// KITTI's mean errors per distance travelled.
#[derive(Clone, Copy)]
pub(crate) struct Drift {
    pub percent: f64,
    pub deg_per_100m: f64,
}

/// The mean errors over segments of 100 to 800 m from every tenth pose.
pub(crate) fn kitti_drift(pairs: &[PosePair]) -> Option<Drift> {
    let mut travelled_m = vec![0.0];
    for step in pairs.windows(2) {
        travelled_m
            .push(travelled_m[travelled_m.len() - 1] + step[0][1].inv_mul(&step[1][1]).translation.vector.norm());
    }
    let mut translation_sum = 0.0;
    let mut rotation_sum = 0.0;
    let mut count = 0.0;
    for (first, [estimate_from, truth_from]) in pairs.iter().enumerate().step_by(10) {
        for hundreds in (1..=8).map(f64::from) {
            let last = travelled_m.partition_point(|&metres| metres <= travelled_m[first] + 100.0 * hundreds);
            let Some([estimate_to, truth_to]) = pairs.get(last) else { continue };
            let error = estimate_from.inv_mul(estimate_to).inv_mul(&truth_from.inv_mul(truth_to));
            translation_sum += error.translation.vector.norm() / hundreds;
            rotation_sum += error.rotation.angle().to_degrees() / hundreds;
            count += 1.0;
        }
    }
    (count > 0.0).then(|| Drift { percent: translation_sum / count, deg_per_100m: rotation_sum / count })
}

/// How far an estimate is from the ground truth.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Errors {
    /// The absolute trajectory error (ATE): the RMS of the position errors, after rigid alignment.
    pub ate_m: f64,
    /// How many poses were compared.
    pub pairs: usize,
    /// The mean of those errors.
    pub ate_mean_m: f64,
    /// The largest.
    pub ate_max_m: f64,
    /// The relative pose error (RPE): the RMS of the translation errors over `rpe_frames`, from every pose.
    pub rpe_m: Option<f64>,
    /// The same of the rotation errors.
    pub rpe_deg: Option<f64>,
    /// How many pairs a relative error spans.
    pub rpe_frames: usize,
    /// KITTI's drift: the mean translation error over segments of 100 to 800 m.
    pub drift_percent: Option<f64>,
    /// The same of the rotation errors.
    pub drift_deg_100m: Option<f64>,
}

fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
    let count = values.len();
    (count > 0).then(|| (values.map(|value| value * value).sum::<f64>() / count as f64).sqrt())
}

impl Errors {
    /// `None` if there are no pairs, or their numbers overflow. A truth of positions alone gives no relative errors.
    pub fn of(pairs: &[PosePair], rpe_frames: usize) -> Option<Self> {
        let alignment = align(pairs)?;
        let absolute = || {
            pairs
                .iter()
                .map(|[estimate, truth]| ((alignment * estimate).translation.vector - truth.translation.vector).norm())
        };
        let oriented = if has_true_orientations(pairs) { pairs } else { &[] };
        let spans = oriented.iter().zip(oriented.iter().skip(rpe_frames));
        let relative: Vec<Pose> =
            spans.map(|(from, to)| from[1].inv_mul(&to[1]).inv_mul(&from[0].inv_mul(&to[0]))).collect();
        let drift = kitti_drift(oriented);
        Some(Self {
            ate_m: root_mean_square(absolute()).filter(|error| error.is_finite())?,
            pairs: pairs.len(),
            ate_mean_m: absolute().sum::<f64>() / pairs.len() as f64,
            ate_max_m: absolute().fold(0.0, f64::max),
            rpe_m: root_mean_square(relative.iter().map(|error| error.translation.vector.norm())),
            rpe_deg: root_mean_square(relative.iter().map(|error| error.rotation.angle().to_degrees())),
            rpe_frames,
            drift_percent: drift.map(|drift| drift.percent),
            drift_deg_100m: drift.map(|drift| drift.deg_per_100m),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Stamp;
    use fossor_core::geometry::{planar_pose, pose_from_xyz_rpy};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(128))]

        #[test]
        fn a_change_of_frame_is_no_error_even_for_flat_or_straight_paths(
            positions in prop::collection::vec(prop::array::uniform3(-50.0..50.0), 1..20),
            axes in 1usize..=3,
            rpy in prop::array::uniform3(-3.0..3.0),
        ) {
            let frame = pose_from_xyz_rpy([4e5, 5e6, 100.0], rpy);
            let pair = |mut xyz: [f64; 3]| {
                xyz[axes..].fill(0.0);
                [pose_from_xyz_rpy(xyz, rpy), frame * pose_from_xyz_rpy(xyz, rpy)]
            };
            let errors = Errors::of(&positions.into_iter().map(pair).collect::<Vec<_>>(), 1).unwrap();
            prop_assert!(errors.ate_m < 1e-6 && errors.rpe_m.unwrap_or(0.0) < 1e-6);
        }
    }

    #[test]
    fn scale_and_mirroring_are_not_aligned_away() {
        let stretched = [-1.0, 1.0].map(|x| [planar_pose(1.1 * x, 0.0, 0.0), planar_pose(x, 0.0, 0.0)]);
        let errors = Errors::of(&stretched, 1).unwrap();
        assert!((errors.ate_m - 0.1).abs() < 1e-12 && (errors.rpe_m.unwrap() - 0.2).abs() < 1e-12);
        let corners = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 3.0]];
        let mirrored = corners.map(|[x, y, z]| [Pose::translation(-x, y, z), Pose::translation(x, y, z)]);
        assert!(Errors::of(&mirrored, 1).unwrap().ate_m > 0.3);
        assert!(Errors::of(&[], 1).is_none());
    }

    #[test]
    fn poses_pair_with_the_nearest_stamp_within_the_gap() {
        let path = |seconds: &[f64]| -> Vec<_> {
            seconds.iter().map(|&s| StampedPose::new(Stamp::from_seconds(s), planar_pose(s, 0.0, 0.0))).collect()
        };
        let pairs = pair_by_time(&path(&[0.994, 1.002, 1.5, 3.0]), &path(&[1.0, 2.0, 2.995]), 0.01);
        assert_eq!(
            pairs.iter().map(|pair| pair.map(|pose| pose.translation.x)).collect::<Vec<_>>(),
            [[1.002, 1.0], [3.0, 2.995]]
        );
    }
}
