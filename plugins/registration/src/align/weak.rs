//! Directions of motion that the data does not constrain.
//!
//! A small eigenvalue alone cannot tell: along a smooth corridor, the noise of thousands of normals
//! adds up to as much information as a door frame gives. So a direction counts as constrained only
//! if enough surfaces really face it.

use super::Row;
use fossor_core::Point;
use nalgebra::{Matrix6, Vector6};

/// A surface faces a motion if the cosine between its normal and the point's path exceeds this.
const FACING: f32 = 0.5;
/// A direction needs so many facing points, and such a share of all.
const LEAST_FACING: usize = 10;
const LEAST_FACING_SHARE: f32 = 0.003;

/// Multiplies rotations by `factor`. With the points' reach, all six numbers are in metres.
fn scaling(factor: f64) -> Matrix6<f64> {
    Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, factor, factor, factor))
}

pub(super) fn directions<'a>(
    hessian: &Matrix6<f64>,
    rows: impl Iterator<Item = &'a (Point, Row)> + Clone,
    reach: f64,
) -> Vec<Vector6<f64>> {
    let from_metres = scaling(reach.recip());
    let Some(eigen) = (from_metres * hessian * from_metres).try_symmetric_eigen(1e-9, 100) else {
        return Vec::new();
    };
    let needed = LEAST_FACING.max((rows.clone().count() as f32 * LEAST_FACING_SHARE) as usize);
    let is_weak = |motion: &Vector6<f64>| {
        let motion = motion.cast::<f32>();
        let faces = |(arm, row): &&(Point, Row)| {
            let path = motion.fixed_rows::<3>(0) + motion.fixed_rows::<3>(3).cross(arm);
            let jacobian = Vector6::from(row.jacobian);
            jacobian.dot(&motion).powi(2)
                > FACING * FACING * path.norm_squared() * jacobian.fixed_rows::<3>(0).norm_squared()
        };
        rows.clone().filter(faces).nth(needed - 1).is_none()
    };
    eigen.eigenvectors.column_iter().map(|motion| (from_metres * motion).normalize()).filter(is_weak).collect()
}

/// The Gauss-Newton step that leaves the `weak` directions alone, and the information of the rest.
pub(super) fn solve(
    hessian: &Matrix6<f64>,
    gradient: &Vector6<f64>,
    weak: &[Vector6<f64>],
    reach: f64,
) -> Option<(Vector6<f64>, Matrix6<f64>)> {
    if weak.len() == 6 {
        return None;
    }
    let (to_metres, from_metres) = (scaling(reach), scaling(reach.recip()));
    let held: Matrix6<f64> =
        weak.iter().map(|motion| (to_metres * motion).normalize()).map(|it| it * it.transpose()).sum();
    let free = from_metres * (Matrix6::identity() - held);
    let reduced = free.transpose() * hessian * free;
    let step = -free * (reduced + held * reduced.trace()).cholesky()?.solve(&(free.transpose() * gradient));
    step.iter().all(|value| value.is_finite()).then(|| (step, to_metres * reduced * to_metres))
}
