//! The one registration loop: iteratively reweighted Gauss-Newton over a swappable association,
//! cost and robust kernel.
//!
//! Motions are six numbers in the target's axes: a translation, then a rotation about the source's
//! origin. Directions that the data does not constrain keep the value of the guess.

mod alignment;
mod equations;
mod parts;
mod scatter;
mod weak;

pub use alignment::Alignment;
pub use fossor_core::geometry::Kernel;
pub use parts::{Association, Cost, Moved, Plane, PointToPlane, Row, SourcePoint};

use fossor_core::Pose;
use nalgebra::{Matrix6, UnitQuaternion, Vector6};
use weak::Freedom;

/// What is known of the transform beforehand, as from an IMU.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    /// Its mean.
    pub target_from_source: Pose,
    /// Its inverse covariance.
    pub information: Matrix6<f64>,
}

/// The loop, with its parts and limits.
#[non_exhaustive]
pub struct Aligner<A, C> {
    /// Finds each source point's partner.
    pub association: A,
    /// Turns a pair into rows.
    pub cost: C,
    /// Tames outliers.
    pub kernel: Kernel<f32>,
    /// The most steps.
    pub iterations: usize,
    /// It has converged when a step moves typical points by less.
    pub tolerance_m: f64,
    /// A direction is weak unless so many points face it.
    pub least_facing: usize,
    /// Whether to take the information from how the errors scatter, and not from the cost's variances.
    pub calibrate: bool,
    /// Joins the data in every step, and alone decides the weak directions.
    pub prior: Option<Prior>,
}

/// The motion that carries one pose to another.
pub fn motion_between(from: &Pose, to: &Pose) -> Vector6<f64> {
    let (shift, turn) =
        (to.translation.vector - from.translation.vector, (to.rotation * from.rotation.inverse()).scaled_axis());
    Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

impl<A: Association, C: Cost<A::Partner>> Aligner<A, C> {
    /// A loop of at most 30 steps, to a tolerance of 0.5 mm.
    pub fn new(association: A, cost: C, kernel: Kernel<f32>) -> Self {
        let (iterations, tolerance_m) = (30, 5e-4);
        Self { association, cost, kernel, iterations, tolerance_m, least_facing: 10, calibrate: false, prior: None }
    }

    /// The same loop with other limits.
    pub fn until(self, iterations: usize, tolerance_m: f32) -> Self {
        Self { iterations, tolerance_m: tolerance_m.into(), ..self }
    }

    /// Aligns `source` to the association's target, starting from `guess`.
    pub fn align(&mut self, source: &[SourcePoint], guess: &Pose) -> Alignment {
        let count = source.len().max(1) as f32;
        let reach = f64::from(source.iter().map(|(point, _)| point.norm()).sum::<f32>() / count).max(1e-3);
        let (mut found, mut freedom) = (Alignment::failed(guess), Freedom::new(reach));
        let (mut pace, mut last_step) = (1.0, Vector6::zeros());
        for iteration in 0..self.iterations {
            // Surfaces that face a weak direction may come into reach as the others converge.
            let is_in_doubt = iteration == 0 || !freedom.weak.is_empty();
            self.association.prepare(source, &found.target_from_source);
            let equations = self.linearise(source, &found.target_from_source, is_in_doubt);
            (found.matched, found.inliers) = (equations.matched as f32 / count, equations.inliers as f32 / count);
            if is_in_doubt {
                freedom.examine(&equations.evidence, self.least_facing);
            }
            found.information = freedom.without_weak(&equations.hessian);
            let pose = &mut found.target_from_source;
            let Some(step) = freedom.step(&equations.hessian, &equations.gradient, self.prior.as_ref(), pose) else {
                break;
            };
            // Partners that change with every step would keep the pose swinging between two places.
            let in_metres = freedom.in_metres(&step);
            if in_metres.dot(&last_step) < -0.7 * in_metres.norm() * last_step.norm() {
                pace /= 2.0;
            }
            last_step = in_metres;
            let (shift, turn) = (step.fixed_rows::<3>(0) * pace, step.fixed_rows::<3>(3) * pace);
            pose.translation.vector += shift;
            pose.rotation = UnitQuaternion::new(turn) * pose.rotation;
            if shift.norm() + turn.norm() * reach < self.tolerance_m {
                found.converged = true;
                break;
            }
        }
        found.target_from_source.rotation.renormalize();
        if self.calibrate {
            self.association.prepare(source, &found.target_from_source);
            let evidence = self.linearise(source, &found.target_from_source, true).evidence;
            freedom.examine(&evidence, self.least_facing);
            found.information = freedom.without_weak(&scatter::information(&evidence, reach));
        }
        found.weak = freedom.weak;
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PlaneMap;
    use fossor_core::geometry::{planar_pose, pose_from_xyz_rpy};
    use fossor_core::{Point, Random};
    use proptest::prelude::*;

    /// Noisy points on the faces of a 6 × 2 × 2.4 m box; without those across x, it is a corridor.
    fn box_points(seed: u64, first_axis: usize) -> Vec<Point> {
        let (mut random, half) = (Random::new(seed), Point::new(3.0, 1.0, 1.2));
        let on_a_face = |_| {
            let mut point = half.map(|size| size * random.between(-1.0..1.0) as f32);
            let axis = first_axis + random.below(3 - first_axis);
            point[axis] = half[axis] * random.sign() as f32 + random.normal(0.02) as f32;
            point
        };
        (0..30_000).map(on_a_face).collect()
    }

    fn register(target: &[Point], source: &[Point], guess: &Pose, kernel: Kernel<f32>) -> Alignment {
        let mut map = PlaneMap::new(0.125);
        map.insert(target);
        let source: Vec<_> = source.iter().map(|&point| (point, 1.0)).collect();
        Aligner::new(map.from_level(0), PointToPlane, kernel).align(&source, guess)
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(16))]

        #[test]
        fn a_room_is_found_from_any_nearby_guess(xyz in prop::array::uniform3(-0.2..0.2), rpy in prop::array::uniform3(-0.08..0.08)) {
            let found = register(&box_points(1, 0), &box_points(2, 0), &pose_from_xyz_rpy(xyz, rpy), Kernel::cauchy(2.0));
            prop_assert!(found.converged && found.weak.is_empty() && found.inliers > 0.7);
            prop_assert!(found.target_from_source.translation.vector.norm() < 0.004);
            prop_assert!(found.target_from_source.rotation.angle() < 0.002);
        }
    }

    #[test]
    fn along_a_corridor_the_guess_is_kept_and_the_direction_named() {
        let found = register(&box_points(1, 1), &box_points(2, 1), &planar_pose(0.3, 0.05, 0.0), Kernel::cauchy(2.0));
        let shift = found.target_from_source.translation;
        assert!((shift.x - 0.3).abs() < 0.002 && shift.y.abs() < 0.003, "{shift}");
        assert!(found.weak.len() == 1 && found.weak[0].x.abs() > 0.99);
        assert!(found.information[(0, 0)] < 1e-4 * found.information[(1, 1)]);
    }

    #[test]
    fn robust_weights_ignore_what_has_moved() {
        let mut source = box_points(2, 0);
        source.iter_mut().step_by(3).filter(|point| point.y > 0.9).for_each(|point| point.y -= 0.12);
        let error = |width| {
            register(&box_points(1, 0), &source, &Pose::identity(), Kernel::cauchy(width))
                .target_from_source
                .translation
                .y
        };
        assert!(error(2.0).abs() < 0.5 * error(1e3).abs());
    }

    #[test]
    fn clouds_that_are_empty_or_do_not_overlap_do_not_converge() {
        let room = box_points(1, 0);
        assert!(!register(&room, &room, &planar_pose(50.0, 0.0, 0.0), Kernel::cauchy(2.0)).converged);
        assert!(!register(&room, &[], &Pose::identity(), Kernel::cauchy(2.0)).converged);
        assert!(!register(&[], &room, &Pose::identity(), Kernel::cauchy(2.0)).converged);
    }
}
