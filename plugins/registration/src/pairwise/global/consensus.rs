//! Poses from matches of which nearly all may be wrong.
//!
//! Two correct matches span the same distance in both clouds. Wrong ones may too, by chance, but then
//! few others agree with both: counting those (Chen, Sun, Yang and Tao, 2022) brings out groups of
//! correct matches without any random sampling.

use fossor_core::geometry::transform;
use fossor_core::{Point, Pose};
use nalgebra::{Matrix3, Rotation3, Vector3};
use rayon::prelude::*;

/// How far the distances between two matches may differ in the two clouds, in spacings.
const DISTANCE_TOLERANCE: f32 = 1.0;
/// The maximum residual of an inlier, in spacings.
const INLIER_DISTANCE: f32 = 2.0;
/// Each of the best matches seeds a consensus set.
const MAX_SEEDS: usize = 400;
const MAX_CONSENSUS_SIZE: usize = 20;

/// The least-squares `target_from_source` of matches, each a target point and a source point (Kabsch, 1976).
fn kabsch(pairs: impl Iterator<Item = [Point; 2]> + Clone) -> Option<Pose> {
    let count = pairs.clone().count() as f64;
    if count < 3.0 {
        return None;
    }
    let [target_mean, source_mean] =
        [0, 1].map(|side| pairs.clone().map(|it| it[side].cast()).sum::<Vector3<f64>>() / count);
    let cross_covariance: Matrix3<f64> =
        pairs.map(|[to, from]| (to.cast() - target_mean) * (from.cast() - source_mean).transpose()).sum();
    let svd = cross_covariance.try_svd(true, true, 1e-12, 100)?;
    let left = svd.u?;
    let right = svd.v_t?;
    let reflection_fix = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (left * right).determinant().signum()));
    let rotation = Rotation3::from_matrix_unchecked(left * reflection_fix * right);
    Some(Pose::from_parts((target_mean - rotation * source_mean).into(), rotation.into()))
}

fn has_bit(bits: &[u64], index: usize) -> bool {
    bits[index / 64] >> (index % 64) & 1 == 1
}

/// The compatibility matrix: for each match, a bit for each other that agrees with it.
fn compatibility(matches: &[[Point; 2]], spacing_m: f32) -> Vec<Vec<u64>> {
    let row = |[to, from]: &[Point; 2]| {
        let agrees = |[other_to, other_from]: &[Point; 2]| {
            let in_target = (to - other_to).norm();
            let in_source = (from - other_from).norm();
            // Close neighbours agree whether they are right or not.
            ((in_target - in_source).abs() < DISTANCE_TOLERANCE * spacing_m) & (in_source > INLIER_DISTANCE * spacing_m)
        };
        let word = |some: &[[Point; 2]]| some.iter().rev().fold(0, |word, other| word << 1 | u64::from(agrees(other)));
        matches.chunks(64).map(word).collect()
    };
    matches.par_iter().map(row).collect()
}

/// A seed and matches that are all compatible with each other, taken greedily by their second-order compatibility.
fn consensus_set(seed: usize, compatible: &[Vec<u64>]) -> Vec<usize> {
    let second_order =
        |other: usize| compatible[seed].iter().zip(&compatible[other]).map(|(a, b)| (a & b).count_ones()).sum();
    let mut candidates: Vec<(u32, usize)> = (0..compatible.len())
        .filter(|&other| has_bit(&compatible[seed], other))
        .map(|other| (second_order(other), other))
        .collect();
    candidates.sort_unstable_by(|a, b| b.cmp(a));
    let mut members = vec![seed];
    for (_, candidate) in candidates {
        if members.len() < MAX_CONSENSUS_SIZE && members.iter().all(|&member| has_bit(&compatible[candidate], member)) {
            members.push(candidate);
        }
    }
    members
}

/// Whether two poses put most of the best matches' source points in about the same places.
fn is_duplicate(pose: &Pose, other: &Pose, matches: &[[Point; 2]], spacing_m: f32) -> bool {
    let lands_alike = |point: &Point| (transform(pose, point) - transform(other, point)).norm() < 5.0 * spacing_m;
    matches.iter().take(20).filter(|[_, from]| lands_alike(from)).count() > 15
}

/// Up to `count` different poses, those with the most inliers first.
pub(super) fn proposals(matches: &[[Point; 2]], spacing_m: f32, count: usize) -> Vec<Pose> {
    let compatible = compatibility(matches, spacing_m);
    let inliers = |pose: Pose| {
        let pose = pose.cast::<f32>();
        let residual = move |[to, from]: &[Point; 2]| pose.rotation * from + pose.translation.vector - to;
        matches
            .iter()
            .copied()
            .filter(move |pair| residual(pair).norm_squared() < (INLIER_DISTANCE * spacing_m).powi(2))
    };
    let propose = |seed: usize| {
        let initial = kabsch(consensus_set(seed, &compatible).iter().map(|&member| matches[member]))?;
        let pose = kabsch(inliers(initial).collect::<Vec<_>>().into_iter())?;
        Some((inliers(pose).count(), pose))
    };
    let mut found: Vec<(usize, Pose)> = (0..matches.len().min(MAX_SEEDS)).into_par_iter().filter_map(propose).collect();
    found.sort_by_key(|(num_inliers, _)| std::cmp::Reverse(*num_inliers));

    let mut poses: Vec<Pose> = Vec::new();
    for (_, pose) in found {
        if poses.len() < count && !poses.iter().any(|other| is_duplicate(&pose, other, matches, spacing_m)) {
            poses.push(pose);
        }
    }
    poses
}
