//! Poses from matches of which nearly all may be wrong.
//!
//! Two right matches span the same distance in both clouds. Wrong ones may too, by chance, but then
//! few others agree with both: counting those (Chen, Sun, Yang and Tao, 2022) brings out groups of
//! right matches without any random sampling.

use fossor_core::geometry::transform;
use fossor_core::{Point, Pose};
use nalgebra::{Matrix3, Rotation3, Vector3};
use rayon::prelude::*;

/// In spacings: how far two distances may differ, and how far from its partner a point may land.
const TOLERANCE: f32 = 1.0;
const LANDING: f32 = 2.0;
/// So many matches each start a group of at most so many.
const SEEDS: usize = 400;
const GROUP: usize = 20;

/// The pose that carries the second points nearest to the first (Kabsch, 1976).
fn fit(pairs: impl Iterator<Item = [Point; 2]> + Clone) -> Option<Pose> {
    let count = Some(pairs.clone().count() as f64).filter(|&count| count >= 3.0)?;
    let [there, here] = [0, 1].map(|side| pairs.clone().map(|it| it[side].cast()).sum::<Vector3<f64>>() / count);
    let products: Matrix3<f64> = pairs.map(|[to, from]| (to.cast() - there) * (from.cast() - here).transpose()).sum();
    let svd = products.try_svd(true, true, 1e-12, 100)?;
    let (left, right) = (svd.u?, svd.v_t?);
    let unmirror = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (left * right).determinant().signum()));
    let rotation = Rotation3::from_matrix_unchecked(left * unmirror * right);
    Some(Pose::from_parts((there - rotation * here).into(), rotation.into()))
}

fn has(bits: &[u64], index: usize) -> bool {
    bits[index / 64] >> (index % 64) & 1 == 1
}

/// For each match, a bit for each other that agrees with it.
fn agreements(matches: &[[Point; 2]], spacing_m: f32) -> Vec<Vec<u64>> {
    let row = |[to, from]: &[Point; 2]| {
        let agrees = |[other_to, other_from]: &[Point; 2]| {
            let (there, here) = ((to - other_to).norm(), (from - other_from).norm());
            // Close neighbours agree whether they are right or not.
            ((there - here).abs() < TOLERANCE * spacing_m) & (here > LANDING * spacing_m)
        };
        let word = |some: &[[Point; 2]]| some.iter().rev().fold(0, |word, other| word << 1 | u64::from(agrees(other)));
        matches.chunks(64).map(word).collect()
    };
    matches.par_iter().map(row).collect()
}

/// Up to `count` different poses, the best supported first.
pub(super) fn proposals(matches: &[[Point; 2]], spacing_m: f32, count: usize) -> Vec<Pose> {
    let agreeing = agreements(matches, spacing_m);
    let landing = |pose: Pose| {
        let pose = pose.cast::<f32>();
        let miss = move |[to, from]: &[Point; 2]| pose.rotation * from + pose.translation.vector - to;
        matches.iter().copied().filter(move |pair| miss(pair).norm_squared() < (LANDING * spacing_m).powi(2))
    };
    let propose = |seed: usize| {
        let shared =
            |other: usize| agreeing[seed].iter().zip(&agreeing[other]).map(|(a, b)| (a & b).count_ones()).sum();
        let mut friends: Vec<(u32, usize)> =
            (0..matches.len()).filter(|&other| has(&agreeing[seed], other)).map(|it| (shared(it), it)).collect();
        friends.sort_unstable_by(|a, b| b.cmp(a));
        let mut group = vec![seed];
        for (_, friend) in friends {
            if group.len() < GROUP && group.iter().all(|&member| has(&agreeing[friend], member)) {
                group.push(friend);
            }
        }
        let pose = fit(landing(fit(group.iter().map(|&member| matches[member]))?).collect::<Vec<_>>().into_iter())?;
        Some((landing(pose).count(), pose))
    };
    let mut found: Vec<(usize, Pose)> = (0..matches.len().min(SEEDS)).into_par_iter().filter_map(propose).collect();
    found.sort_by_key(|(support, _)| std::cmp::Reverse(*support));

    let mut poses: Vec<Pose> = Vec::new();
    for (_, pose) in found {
        let lands_alike =
            |other: &Pose, point: &Point| (transform(&pose, point) - transform(other, point)).norm() < 5.0 * spacing_m;
        let is_known = |other: &Pose| matches.iter().take(20).filter(|[_, from]| lands_alike(other, from)).count() > 15;
        if poses.len() < count && !poses.iter().any(is_known) {
            poses.push(pose);
        }
    }
    poses
}
