//! Directions of motion that the data does not constrain, and steps that leave them alone.
//!
//! A small eigenvalue alone cannot tell: along a smooth corridor, the noise of thousands of normals
//! adds up to as much information as a door frame gives. So a direction counts as constrained only
//! if enough surfaces really face it.

use super::equations::{Witness, hessian_of};
use super::{Prior, motion_between};
use fossor_core::Pose;
use nalgebra::{Matrix6, Vector6};

/// A surface faces a motion if the cosine between its normal and the point's path exceeds this.
const FACING: f32 = 0.5;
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
        let from_metres = scaling(self.reach.recip());
        let eigen = (from_metres * hessian_of(evidence) * from_metres).try_symmetric_eigen(1e-12, 200);
        let axes = eigen.map_or(Matrix6::identity(), |eigen| eigen.eigenvectors);
        let count: usize = evidence.iter().map(Vec::len).sum();
        let needed = least_facing.max((count as f32 * LEAST_FACING_SHARE) as usize).max(1);
        let is_weak = |motion: &Vector6<f64>| {
            let motion = motion.cast::<f32>();
            // A point that the motion hardly moves, as on its axis, says nothing about it.
            let least_path = 0.01 * self.in_metres(&motion.cast()).norm_squared() as f32;
            let faces = |Witness { arm, row, .. }: &&Witness| {
                let path = motion.fixed_rows::<3>(0) + motion.fixed_rows::<3>(3).cross(arm);
                let jacobian = Vector6::from(row.jacobian);
                let most = path.norm_squared().max(least_path) * jacobian.fixed_rows::<3>(0).norm_squared();
                jacobian.dot(&motion).powi(2) > FACING * FACING * most
            };
            evidence.iter().flatten().filter(faces).nth(needed - 1).is_none()
        };
        self.weak = axes.column_iter().map(|motion| (from_metres * motion).normalize()).filter(is_weak).collect();
        self.held = self.weak.iter().map(|it| self.in_metres(it).normalize()).map(|it| it * it.transpose()).sum();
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
