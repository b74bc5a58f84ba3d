//! The information of a result, from how its errors scatter.
//!
//! The covariance of a minimum is `A⁻¹ B A⁻¹`, with `A` the Hessian and `B` the covariance of the
//! gradient (Censi, 2007, as Teniente, 2015, and Holz, 2016, apply it). They take `B` from a noise
//! model and count every pair as independent, which real pairs are not: neighbours share a partner,
//! a misfitted plane or a bent scan. So `B` is measured here, from the gradients of whole patches of
//! the cloud. The errors hold the noise of both clouds, and no model is needed.

use super::equations::{Witness, hessian_of};
use super::weak::scaling;
use fossor_core::geometry::Voxel;
use nalgebra::{Matrix6, Vector6};
use rustc_hash::FxHashMap;

/// The edge of a patch, as a share of the points' reach.
const PATCH: f64 = 0.4;
/// The part of `B` that comes from single pairs, which keeps it of full rank where patches are few.
const SINGLE_SHARE: f64 = 0.25;
/// Noise also biases all pairs alike, which no residual shows. So the single pairs' part counts once
/// more for every so many of them, up to a limit. Both figures are fitted to simulated lidars and cameras.
const INDEPENDENT: f64 = 3000.0;
const MOST_SHARED: f64 = 2.5;
/// Errors count as no smaller than this share of the variance that the cost expects.
const FLOOR: f64 = 1e-4;

pub(super) fn information(evidence: &[Vec<Witness>], reach: f64) -> Matrix6<f64> {
    let from_metres = scaling(reach.recip());
    let (mut patches, mut singles) = (FxHashMap::<Voxel, Vector6<f64>>::default(), Matrix6::zeros());
    for Witness { arm, row, weight } in evidence.iter().flatten() {
        let pull = (Vector6::from(row.jacobian) * (row.error * weight)).cast::<f64>();
        *patches.entry(Voxel::of(arm, (PATCH * reach).recip() as f32)).or_default() += pull;
        singles += pull * pull.transpose();
    }
    // The fit has taken six degrees of freedom out of the patches' pulls.
    let unbias = patches.len() as f64 / (patches.len() as f64 - 6.0).max(1.0);
    let together: Matrix6<f64> = patches.values().map(|pull| pull * pull.transpose()).sum();
    let count = evidence.iter().map(Vec::len).sum::<usize>() as f64;
    let hessian = hessian_of(evidence);
    // What the evidence still pulls for, the rest of the cost has held the pose back from: a bias.
    let bias: Vector6<f64> = patches.values().sum();
    let scatter =
        together * (unbias * (1.0 - SINGLE_SHARE)) + singles * (SINGLE_SHARE + (count / INDEPENDENT).min(MOST_SHARED));
    let scatter = scatter + bias * bias.transpose() + hessian * FLOOR;
    let (hessian, scatter) = (from_metres * hessian * from_metres, from_metres * scatter * from_metres);
    let solved = (scatter + Matrix6::identity() * (1e-9 * scatter.trace())).cholesky().map(|it| it.solve(&hessian));
    let information = solved.map_or(Matrix6::zeros(), |solved| scaling(reach) * hessian * solved * scaling(reach));
    (information + information.transpose()) / 2.0
}
