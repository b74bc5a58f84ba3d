//! The information of a result, from the scatter of its residuals.
//!
//! The covariance of a minimum is `A⁻¹ B A⁻¹`, with `A` the Hessian and `B` the covariance of the
//! gradient (Censi, 2007, as Teniente, 2015, and Holz, 2016, apply it). They take `B` from a noise
//! model and count every pair as independent, which real pairs are not: neighbours share a partner,
//! a misfitted plane or a bent scan. So `B` is measured here, from the gradients of whole patches of
//! the cloud. The residuals hold the noise of both clouds, and no model is needed.

use super::degeneracy::scaling;
use super::equations::{JacobianRow, hessian_of};
use fossor_core::geometry::Voxel;
use nalgebra::{Matrix6, Vector6};
use rustc_hash::FxHashMap;

/// The edge of a patch, as a fraction of the points' mean range.
const PATCH_SIZE: f64 = 0.4;
/// The part of `B` that comes from single pairs, which keeps it of full rank where patches are few.
const PER_PAIR_FRACTION: f64 = 0.25;
/// Noise also biases all pairs alike, which no residual shows. So the per-pair term counts once more for every this
/// many pairs, up to [`MAX_COMMON_BIAS`]. Both figures are fitted to simulated lidars and cameras.
const PAIRS_PER_COMMON_BIAS: f64 = 3000.0;
const MAX_COMMON_BIAS: f64 = 2.5;
/// Residuals count as no smaller than this fraction of the variance that the cost expects.
const MIN_VARIANCE_FRACTION: f64 = 1e-4;

pub(super) fn empirical_information(constraints: &[Vec<JacobianRow>], mean_range_m: f64) -> Matrix6<f64> {
    let from_metres = scaling(mean_range_m.recip());
    let mut patches = FxHashMap::<Voxel, Vector6<f64>>::default();
    let mut per_pair = Matrix6::zeros();
    for JacobianRow { arm, row, weight } in constraints.iter().flatten() {
        let gradient = (Vector6::from(row.jacobian) * (row.residual * weight)).cast::<f64>();
        *patches.entry(Voxel::of(arm, (PATCH_SIZE * mean_range_m).recip() as f32)).or_default() += gradient;
        per_pair += gradient * gradient.transpose();
    }
    // The fit has taken six degrees of freedom out of the patches' gradients.
    let dof_correction = patches.len() as f64 / (patches.len() as f64 - 6.0).max(1.0);
    let per_patch: Matrix6<f64> = patches.values().map(|gradient| gradient * gradient.transpose()).sum();
    let count = constraints.iter().map(Vec::len).sum::<usize>() as f64;
    let hessian = hessian_of(constraints);
    // The gradient that remains is balanced by the rest of the cost, which thus biases the pose.
    let bias: Vector6<f64> = patches.values().sum();
    let gradient_covariance = per_patch * (dof_correction * (1.0 - PER_PAIR_FRACTION))
        + per_pair * (PER_PAIR_FRACTION + (count / PAIRS_PER_COMMON_BIAS).min(MAX_COMMON_BIAS));
    let gradient_covariance = gradient_covariance + bias * bias.transpose() + hessian * MIN_VARIANCE_FRACTION;
    let hessian = from_metres * hessian * from_metres;
    let gradient_covariance = from_metres * gradient_covariance * from_metres;
    let solved = (gradient_covariance + Matrix6::identity() * (1e-9 * gradient_covariance.trace()))
        .cholesky()
        .map(|cholesky| cholesky.solve(&hessian));
    let information =
        solved.map_or(Matrix6::zeros(), |solved| scaling(mean_range_m) * hessian * solved * scaling(mean_range_m));
    (information + information.transpose()) / 2.0
}
