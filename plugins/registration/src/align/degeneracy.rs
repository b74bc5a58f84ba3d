//! Degenerate directions, which the data does not constrain, and steps that leave them unchanged.
//!
//! A small eigenvalue alone cannot tell: along a smooth corridor, the noise of thousands of normals
//! adds up to as much information as a door frame gives. So a direction counts as constrained only
//! if enough surfaces really face it.

use super::equations::{JacobianRow, hessian_of};
use super::{Prior, motion_between};
use fossor_core::Pose;
use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};

/// A surface faces a motion if the cosine between its normal and the point's displacement exceeds this.
const MIN_FACING_COSINE: f32 = 0.5;
/// A point that a motion displaces by less than this fraction of the mean, as on its axis, does not constrain it.
const MIN_DISPLACEMENT: f32 = 0.1;
/// A direction is degenerate unless this fraction of all points faces it.
const MIN_FACING_FRACTION: f32 = 0.003;

/// Multiplies rotations by `factor`. With the points' mean range, all six numbers are in metres.
pub(super) fn scaling(factor: f64) -> Matrix6<f64> {
    Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, factor, factor, factor))
}

/// The degenerate subspace of a registration.
pub(super) struct Degeneracy {
    pub directions: Vec<Vector6<f64>>,
    /// The points' mean distance from the source's origin.
    mean_range_m: f64,
    /// Projects onto the degenerate directions, in metres.
    projector: Matrix6<f64>,
}

impl Degeneracy {
    pub fn new(mean_range_m: f64) -> Self {
        Self { directions: Vec::new(), mean_range_m, projector: Matrix6::zeros() }
    }

    pub fn in_metres(&self, motion: &Vector6<f64>) -> Vector6<f64> {
        scaling(self.mean_range_m) * motion
    }

    /// Finds the directions that fewer than `min_facing` constraint rows face.
    pub fn detect(&mut self, constraints: &[Vec<JacobianRow>], min_facing: usize) {
        let count: usize = constraints.iter().map(Vec::len).sum();
        let needed = min_facing.max((count as f32 * MIN_FACING_FRACTION) as usize).max(1);
        let is_degenerate = |motion: &Vector6<f64>| {
            let motion = motion.cast::<f32>();
            let faces = |JacobianRow { arm, row, .. }: &&JacobianRow| {
                let displacement = motion.fixed_rows::<3>(0) + motion.fixed_rows::<3>(3).cross(arm);
                let jacobian = Vector6::from(row.jacobian);
                let max_squared = displacement.norm_squared().max(MIN_DISPLACEMENT * MIN_DISPLACEMENT)
                    * jacobian.fixed_rows::<3>(0).norm_squared();
                jacobian.dot(&motion).powi(2) > MIN_FACING_COSINE * MIN_FACING_COSINE * max_squared
            };
            constraints.iter().flatten().filter(faces).nth(needed - 1).is_none()
        };
        let motions = self.principal_motions(constraints);
        let from_metres = scaling(self.mean_range_m.recip());
        self.directions = Vec::new();
        self.projector = Matrix6::zeros();
        for motion in motions.column_iter().map(|column| column.into_owned()).filter(is_degenerate) {
            let orthogonal = ((Matrix6::identity() - self.projector) * self.in_metres(&motion)).normalize();
            self.projector += orthogonal * orthogonal.transpose();
            self.directions.push((from_metres * orthogonal).normalize());
        }
    }

    /// The generalised eigenvectors of the Hessian and the mean squared displacement. Each moves the points by a
    /// metre. They do not depend on where the origin is, so the tilt of a wall is about the wall's own middle, and
    /// not about a camera that is far from it.
    fn principal_motions(&self, constraints: &[Vec<JacobianRow>]) -> Matrix6<f64> {
        let mut total = 0.0;
        let mut first_moment = Vector3::zeros();
        let mut second_moment = Matrix3::zeros();
        for JacobianRow { arm, row, weight } in constraints.iter().flatten() {
            let arm = arm.cast::<f64>();
            let information = f64::from(row.jacobian[..3].iter().map(|it| it * it).sum::<f32>() * weight);
            let weighted = arm * information;
            total += information;
            first_moment += weighted;
            second_moment += weighted * arm.transpose();
        }
        let first_moment = first_moment / total;
        let second_moment = second_moment / total;
        // The mean squared displacement of the points, as a quadratic form of the motion.
        let mut displacements = Matrix6::identity();
        displacements.fixed_view_mut::<3, 3>(3, 0).copy_from(&first_moment.cross_matrix());
        displacements.fixed_view_mut::<3, 3>(0, 3).copy_from(&-first_moment.cross_matrix());
        displacements
            .fixed_view_mut::<3, 3>(3, 3)
            .copy_from(&(Matrix3::identity() * second_moment.trace() - second_moment));
        let principal = || {
            let whiten =
                (displacements + scaling(self.mean_range_m).map(|it| 1e-6 * it * it)).cholesky()?.l().try_inverse()?;
            let eigen =
                (whiten * hessian_of(constraints) * whiten.transpose() / total).try_symmetric_eigen(1e-12, 200)?;
            Some(whiten.transpose() * eigen.eigenvectors)
        };
        if total > 0.0
            && let Some(motions) = principal()
        {
            motions
        } else {
            Matrix6::identity()
        }
    }

    /// Removes the degenerate part of a motion.
    fn projection(&self) -> Matrix6<f64> {
        scaling(self.mean_range_m.recip()) * (Matrix6::identity() - self.projector) * scaling(self.mean_range_m)
    }

    /// The information that is left when the degenerate directions have none.
    pub fn constrained_part(&self, information: &Matrix6<f64>) -> Matrix6<f64> {
        if self.directions.len() == 6 {
            Matrix6::zeros()
        } else {
            self.projection().transpose() * information * self.projection()
        }
    }

    /// The Gauss-Newton step from `pose`. It leaves the degenerate directions alone, or to the prior.
    pub fn step(
        &self,
        hessian: &Matrix6<f64>,
        gradient: &Vector6<f64>,
        prior: Option<&Prior>,
        pose: &Pose,
    ) -> Option<Vector6<f64>> {
        if self.directions.len() == 6 {
            return None;
        }
        let hessian = self.constrained_part(hessian);
        let gradient = self.projection().tr_mul(gradient);
        let (prior_hessian, prior_gradient) = match prior {
            Some(prior) => (prior.information, prior.information * motion_between(&prior.target_from_source, pose)),
            None => {
                let to_metres = scaling(self.mean_range_m);
                let from_metres = scaling(self.mean_range_m.recip());
                (
                    to_metres * self.projector * to_metres * (from_metres * hessian * from_metres).trace(),
                    Vector6::zeros(),
                )
            }
        };
        let step = -(hessian + prior_hessian).cholesky()?.solve(&(gradient + prior_gradient));
        step.iter().all(|value| value.is_finite()).then_some(step)
    }
}
