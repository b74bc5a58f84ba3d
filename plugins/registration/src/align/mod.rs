//! The one registration loop: iteratively reweighted Gauss-Newton over a swappable association,
//! cost and weighting.
//!
//! Motions are six numbers in the target's axes: a translation, then a rotation about the source's
//! origin. Directions that the data does not constrain keep the value of the guess.

mod parts;
mod weak;

pub use parts::{Association, Cauchy, Cost, Plane, PointToPlane, Row, Weighting};

use fossor_core::{Point, Pose};
use nalgebra::{Matrix6, UnitQuaternion, Vector6};
use rayon::prelude::*;

/// Points are summed in chunks of this size, and the chunks in order, whatever the thread count.
const CHUNK: usize = 1024;
/// A row counts as an inlier up to this many standard deviations.
const INLIER_SIGMAS: f32 = 3.0;

/// A source point, and how many measurements it is the mean of.
pub type SourcePoint = (Point, f32);

/// What a registration found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Alignment {
    /// The transform.
    pub target_from_source: Pose,
    /// Its inverse covariance, if the cost's variances are right. Zero along weak directions.
    pub information: Matrix6<f64>,
    /// Whether the steps became small before the iterations ran out.
    pub converged: bool,
    /// The share of source points that found a partner.
    pub matched: f32,
    /// The share of source points that found one and agree with it.
    pub inliers: f32,
    /// Unit motions that the data does not constrain, and that were held to the guess.
    pub weak: Vec<Vector6<f64>>,
}

/// The loop, with its parts and limits.
#[non_exhaustive]
pub struct Aligner<A, C, W> {
    /// Finds each source point's partner.
    pub association: A,
    /// Turns a pair into rows.
    pub cost: C,
    /// Tames outliers.
    pub weighting: W,
    /// The most steps.
    pub iterations: usize,
    /// It has converged when a step moves typical points by less.
    pub tolerance_m: f64,
}

/// The normal equations at one pose.
#[derive(Default)]
struct Equations {
    hessian: Matrix6<f64>,
    gradient: Vector6<f64>,
    matched: usize,
    inliers: usize,
    /// For each chunk, every row with its source point in the target's axes.
    rows: Vec<Vec<(Point, Row)>>,
}

impl<A: Association, C: Cost<A::Partner>, W: Weighting> Aligner<A, C, W> {
    /// A loop of at most 30 steps, to a tolerance of 0.5 mm.
    pub fn new(association: A, cost: C, weighting: W) -> Self {
        Self { association, cost, weighting, iterations: 30, tolerance_m: 5e-4 }
    }

    /// Aligns `source` to the association's target, starting from `guess`.
    pub fn align(&self, source: &[SourcePoint], guess: &Pose) -> Alignment {
        let count = source.len().max(1) as f32;
        let reach = f64::from(source.iter().map(|(point, _)| point.norm()).sum::<f32>() / count).max(1e-3);
        let mut found = Alignment {
            target_from_source: *guess,
            information: Matrix6::zeros(),
            converged: false,
            matched: 0.0,
            inliers: 0.0,
            weak: Vec::new(),
        };
        for iteration in 0..self.iterations {
            let equations = self.linearise(source, &found.target_from_source);
            (found.matched, found.inliers) = (equations.matched as f32 / count, equations.inliers as f32 / count);
            // Surfaces that face a weak direction may come into reach as the others converge.
            if iteration == 0 || !found.weak.is_empty() {
                found.weak = weak::directions(&equations.hessian, equations.rows.iter().flatten(), reach);
            }
            let Some((step, information)) = weak::solve(&equations.hessian, &equations.gradient, &found.weak, reach)
            else {
                break;
            };
            let (shift, turn) = (step.fixed_rows::<3>(0), step.fixed_rows::<3>(3));
            let pose = &mut found.target_from_source;
            pose.translation.vector += shift;
            pose.rotation = UnitQuaternion::new(turn) * pose.rotation;
            found.information = information;
            if shift.norm() + turn.norm() * reach < self.tolerance_m {
                found.converged = true;
                break;
            }
        }
        found.target_from_source.rotation.renormalize();
        found
    }

    fn linearise(&self, source: &[SourcePoint], pose: &Pose) -> Equations {
        let rotation = pose.rotation.to_rotation_matrix().cast::<f32>();
        let translation = pose.translation.vector.cast::<f32>();
        let sum_chunk = |(chunk, points): (usize, &[SourcePoint])| {
            let mut sums = Equations::default();
            let mut rows = Vec::with_capacity(points.len());
            // Padded to eight columns, the last two being the error and nothing, so that it vectorises.
            let mut products = [[0.0f32; 8]; 6];
            for (index, &(point, count)) in (chunk * CHUNK..).zip(points) {
                let arm = rotation * point;
                let moved = arm + translation;
                let Some(partner) = self.association.partner(index, &moved) else { continue };
                let first = rows.len();
                self.cost.rows(&partner, &moved, &arm, count, &mut |row| rows.push((arm, row)));
                let squared = rows[first..].iter().map(|(_, row)| row.error * row.error).sum();
                let weight = self.weighting.weight(squared);
                for (_, Row { jacobian: j, error }) in &rows[first..] {
                    let padded = [j[0], j[1], j[2], j[3], j[4], j[5], *error, 0.0];
                    for (sums, entry) in products.iter_mut().zip(j) {
                        sums.iter_mut().zip(padded).for_each(|(sum, other)| *sum += weight * entry * other);
                    }
                }
                sums.matched += 1;
                sums.inliers += usize::from(squared < INLIER_SIGMAS * INLIER_SIGMAS);
            }
            sums.hessian = Matrix6::from_fn(|row, column| products[row][column].into());
            sums.gradient = Vector6::from_fn(|row, _| products[row][6].into());
            sums.rows.push(rows);
            sums
        };
        let chunks: Vec<Equations> = source.par_chunks(CHUNK).enumerate().map(sum_chunk).collect();
        chunks.into_iter().fold(Equations::default(), |mut total, chunk| {
            total.hessian += chunk.hessian;
            total.gradient += chunk.gradient;
            total.matched += chunk.matched;
            total.inliers += chunk.inliers;
            total.rows.extend(chunk.rows);
            total
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PlaneMap;
    use fossor_core::Random;
    use fossor_core::geometry::{planar_pose, pose_from_xyz_rpy};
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

    fn register(target: &[Point], source: &[Point], guess: &Pose, weighting: impl Weighting) -> Alignment {
        let mut map = PlaneMap::new(0.125);
        map.insert(target);
        let source: Vec<_> = source.iter().map(|&point| (point, 1.0)).collect();
        Aligner::new(map.from_level(0), PointToPlane, weighting).align(&source, guess)
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(16))]

        #[test]
        fn a_room_is_found_from_any_nearby_guess(xyz in prop::array::uniform3(-0.2..0.2), rpy in prop::array::uniform3(-0.08..0.08)) {
            let found = register(&box_points(1, 0), &box_points(2, 0), &pose_from_xyz_rpy(xyz, rpy), Cauchy(2.0));
            prop_assert!(found.converged && found.weak.is_empty() && found.inliers > 0.7);
            prop_assert!(found.target_from_source.translation.vector.norm() < 0.004);
            prop_assert!(found.target_from_source.rotation.angle() < 0.002);
        }
    }

    #[test]
    fn along_a_corridor_the_guess_is_kept_and_the_direction_named() {
        let found = register(&box_points(1, 1), &box_points(2, 1), &planar_pose(0.3, 0.05, 0.0), Cauchy(2.0));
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
            register(&box_points(1, 0), &source, &Pose::identity(), Cauchy(width)).target_from_source.translation.y
        };
        assert!(error(2.0).abs() < 0.5 * error(1e3).abs());
    }

    #[test]
    fn clouds_that_are_empty_or_do_not_overlap_do_not_converge() {
        let room = box_points(1, 0);
        assert!(!register(&room, &room, &planar_pose(50.0, 0.0, 0.0), Cauchy(2.0)).converged);
        assert!(!register(&room, &[], &Pose::identity(), Cauchy(2.0)).converged);
        assert!(!register(&[], &room, &Pose::identity(), Cauchy(2.0)).converged);
    }
}
