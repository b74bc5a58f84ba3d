//! Directions of motion that the data does not constrain, and steps that leave them alone.
//!
//! A small eigenvalue alone cannot tell: along a smooth corridor, the noise of thousands of normals
//! adds up to as much information as a door frame gives. So a direction counts as constrained only
//! if enough surfaces really face it.

use super::equations::{Witness, hessian_of};
use super::{Prior, motion_between};
use fossor_core::Pose;
use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};

/// A surface faces a motion if the cosine between its normal and the point's path exceeds this.
const FACING: f32 = 0.5;
/// A point that a motion moves by less than this share of the usual, as on its axis, says nothing about it.
const LEAST_PATH: f32 = 0.1;
/// A direction needs such a share of all points to face it.
const LEAST_FACING_SHARE: f32 = 0.003;

/// Multiplies rotations by `factor`. With the points' reach, all six numbers are in metres.
pub(super) fn scaling(factor: f64) -> Matrix6<f64> {
    Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, factor, factor, factor))
}

/// Which motions are left to the data.
pub(super) struct Freedom {
    pub weak: Vec<Vector6<f64>>,
    /// The points' mean distance from the source's origin.
    reach: f64,
    /// Projects onto the weak directions, in metres.
    held: Matrix6<f64>,
}

impl Freedom {
    pub fn new(reach: f64) -> Self {
        Self { weak: Vec::new(), reach, held: Matrix6::zeros() }
    }

    pub fn in_metres(&self, motion: &Vector6<f64>) -> Vector6<f64> {
        scaling(self.reach) * motion
    }

    /// Finds the directions that fewer than `least_facing` witnesses face.
    pub fn examine(&mut self, evidence: &[Vec<Witness>], least_facing: usize) {
        let count: usize = evidence.iter().map(Vec::len).sum();
        let needed = least_facing.max((count as f32 * LEAST_FACING_SHARE) as usize).max(1);
        let is_weak = |motion: &Vector6<f64>| {
            let motion = motion.cast::<f32>();
            let faces = |Witness { arm, row, .. }: &&Witness| {
                let path = motion.fixed_rows::<3>(0) + motion.fixed_rows::<3>(3).cross(arm);
                let jacobian = Vector6::from(row.jacobian);
                let most =
                    path.norm_squared().max(LEAST_PATH * LEAST_PATH) * jacobian.fixed_rows::<3>(0).norm_squared();
                jacobian.dot(&motion).powi(2) > FACING * FACING * most
            };
            evidence.iter().flatten().filter(faces).nth(needed - 1).is_none()
        };
        let (motions, from_metres) = (self.principal_motions(evidence), scaling(self.reach.recip()));
        (self.weak, self.held) = (Vec::new(), Matrix6::zeros());
        for motion in motions.column_iter().map(|it| it.into_owned()).filter(is_weak) {
            let apart = ((Matrix6::identity() - self.held) * self.in_metres(&motion)).normalize();
            self.held += apart * apart.transpose();
            self.weak.push((from_metres * apart).normalize());
        }
    }

    /// Six motions, from the one that slides most along the surfaces to the one that slides least. Each
    /// moves the points by a metre. They do not depend on where the origin is, so the tilt of a wall
    /// is about the wall's own middle, and not about a camera that is far from it.
    fn principal_motions(&self, evidence: &[Vec<Witness>]) -> Matrix6<f64> {
        let (mut total, mut first, mut second) = (0.0, Vector3::zeros(), Matrix3::zeros());
        for Witness { arm, row, weight } in evidence.iter().flatten() {
            let (arm, firmness) = (arm.cast::<f64>(), row.jacobian[..3].iter().map(|it| it * it).sum::<f32>() * weight);
            let weighted = arm * f64::from(firmness);
            (total, first, second) =
                (total + f64::from(firmness), first + weighted, second + weighted * arm.transpose());
        }
        // The mean square of the points' paths, as a quadratic form of the motion.
        let (mut paths, first, second) = (Matrix6::identity(), first / total, second / total);
        paths.fixed_view_mut::<3, 3>(3, 0).copy_from(&first.cross_matrix());
        paths.fixed_view_mut::<3, 3>(0, 3).copy_from(&-first.cross_matrix());
        paths.fixed_view_mut::<3, 3>(3, 3).copy_from(&(Matrix3::identity() * second.trace() - second));
        let principal = || {
            let whiten = (paths + scaling(self.reach).map(|it| 1e-6 * it * it)).cholesky()?.l().try_inverse()?;
            let eigen = (whiten * hessian_of(evidence) * whiten.transpose() / total).try_symmetric_eigen(1e-12, 200)?;
            Some(whiten.transpose() * eigen.eigenvectors)
        };
        (total > 0.0).then(principal).flatten().unwrap_or_else(Matrix6::identity)
    }

    /// Takes the weak part out of a motion.
    fn projection(&self) -> Matrix6<f64> {
        scaling(self.reach.recip()) * (Matrix6::identity() - self.held) * scaling(self.reach)
    }

    /// The information that is left when the weak directions have none.
    pub fn without_weak(&self, information: &Matrix6<f64>) -> Matrix6<f64> {
        if self.weak.len() == 6 {
            Matrix6::zeros()
        } else {
            self.projection().transpose() * information * self.projection()
        }
    }

    /// The Gauss-Newton step from `pose`. It leaves the weak directions alone, or to the prior.
    pub fn step(
        &self,
        hessian: &Matrix6<f64>,
        gradient: &Vector6<f64>,
        prior: Option<&Prior>,
        pose: &Pose,
    ) -> Option<Vector6<f64>> {
        if self.weak.len() == 6 {
            return None;
        }
        let (hessian, gradient) = (self.without_weak(hessian), self.projection().tr_mul(gradient));
        let (stiffness, pull) = match prior {
            Some(prior) => (prior.information, prior.information * motion_between(&prior.target_from_source, pose)),
            None => {
                let (to_metres, from_metres) = (scaling(self.reach), scaling(self.reach.recip()));
                (to_metres * self.held * to_metres * (from_metres * hessian * from_metres).trace(), Vector6::zeros())
            }
        };
        let step = -(hessian + stiffness).cholesky()?.solve(&(gradient + pull));
        step.iter().all(|value| value.is_finite()).then_some(step)
    }
}
