//! A model as Gaussian surfels at three resolutions, and its alignment by soft assignment (Holz, 2016).
//!
//! Each step is one of expectation and maximisation. A point is shared among the surfels around it by
//! their likelihood, and the product of those Gaussians is its partner in the one registration loop.

use super::model::Model;
use fossor_core::geometry::{KdTree, Voxel};
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Association, Cost, Kernel, Moved, Row};
use nalgebra::Matrix3;
use std::collections::BTreeMap;

/// The side of a surfel at each resolution, as a share of the part's length.
const SIDES: [f32; 3] = [0.32, 0.16, 0.08];
/// The likelihood of a point that belongs to no surfel, against 1 at a surfel's centre.
const OUTLIER: f32 = 0.01;

pub(super) struct Level {
    side_m: f32,
    means: Vec<Point>,
    informations: Vec<Matrix3<f32>>,
    tree: KdTree,
}

pub(super) fn levels(model: &Model) -> [Level; 3] {
    SIDES.map(|share| {
        let side_m = share * model.size.max();
        let mut cells = BTreeMap::<Voxel, Vec<Point>>::new();
        model.points.iter().for_each(|point| cells.entry(Voxel::of(point, side_m.recip())).or_default().push(*point));
        let surfel = |points: &Vec<Point>| {
            let mean = points.iter().sum::<Point>() / points.len() as f32;
            let scatter: Matrix3<f32> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
            // Surfels are widened to overlap, or points would be drawn along a face to their centres.
            let covariance = scatter * 3.0 / points.len() as f32 + Matrix3::identity() * (0.15 * side_m).powi(2);
            Some((mean, covariance.try_inverse()?))
        };
        let (means, informations): (Vec<Point>, _) = cells.values().filter_map(surfel).unzip();
        Level { side_m, tree: KdTree::new(&means), means, informations }
    })
}

/// A mean, and the square root of an information matrix, row by row.
type Blend = (Point, Matrix3<f32>);

impl Association for &Level {
    type Partner = Blend;

    fn partner(&self, moved: &Moved) -> Option<Blend> {
        let mut near = Vec::with_capacity(8);
        self.tree.k_nearest(&moved.point, 8, 2.0 * self.side_m, &mut near);
        let (mut total, mut information, mut pull) = (OUTLIER, Matrix3::zeros(), Point::zeros());
        for (mean, own) in near.iter().map(|it| (self.means[it.index], self.informations[it.index])) {
            let gap = mean - moved.point;
            let likelihood = (-0.5 * gap.dot(&(own * gap))).exp();
            (total, information, pull) =
                (total + likelihood, information + own * likelihood, pull + own * gap * likelihood);
        }
        let root = (information / total).cholesky().filter(|_| total > 1.001 * OUTLIER)?;
        Some((moved.point + root.solve(&(pull / total)), root.l().transpose()))
    }
}

struct Mahalanobis;

impl Cost<Blend> for Mahalanobis {
    fn rows(&self, (mean, root): &Blend, moved: &Moved, emit: &mut impl FnMut(Row)) {
        root.row_iter().for_each(|row| emit(Row::along(&row.transpose(), &(moved.point - mean), &moved.arm)));
    }
}

/// Aligns `points`, which lie round their origin, to the model, from coarse to fine.
pub(super) fn align(levels: &[Level], points: &[Point], part_from_points: Pose) -> Pose {
    let source: Vec<(Point, f32)> = points.iter().map(|&point| (point, 1.0)).collect();
    levels.iter().fold(part_from_points, |guess, level| {
        Aligner::new(level, Mahalanobis, Kernel::cauchy(3.0))
            .until(15, 0.004 * level.side_m)
            .align(&source, &guess)
            .target_from_source
    })
}
