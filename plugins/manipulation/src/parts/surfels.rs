//! A model as Gaussian surfels at three resolutions, and its alignment by soft assignment (Holz, 2016).
//!
//! Each step is one of expectation and maximisation. A point is shared among the surfels around it by
//! their likelihood, and the product of those Gaussians is its correspondence in the one registration loop.

use super::model::PartModel;
use fossor_core::geometry::{KdTree, Voxel};
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Association, Cost, Kernel, Moved, Row};
use nalgebra::Matrix3;
use std::collections::BTreeMap;

/// The side of a surfel at each resolution, as a fraction of the part's length.
const SURFEL_SIDES: [f32; 3] = [0.32, 0.16, 0.08];
/// The likelihood of a point that belongs to no surfel, against 1 at a surfel's centre.
const OUTLIER_LIKELIHOOD: f32 = 0.01;

pub(super) struct SurfelMap {
    side_m: f32,
    means: Vec<Point>,
    informations: Vec<Matrix3<f32>>,
    tree: KdTree,
}

pub(super) fn levels(model: &PartModel) -> [SurfelMap; 3] {
    SURFEL_SIDES.map(|fraction| {
        let side_m = fraction * model.size.max();
        let mut cells = BTreeMap::<Voxel, Vec<Point>>::new();
        for point in &model.points {
            cells.entry(Voxel::of(point, side_m.recip())).or_default().push(*point);
        }
        let surfel = |points: &Vec<Point>| {
            let mean = points.iter().sum::<Point>() / points.len() as f32;
            let scatter: Matrix3<f32> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
            // Surfels are widened to overlap, or points would be drawn along a face to their centres.
            let covariance = scatter * 3.0 / points.len() as f32 + Matrix3::identity() * (0.15 * side_m).powi(2);
            Some((mean, covariance.try_inverse()?))
        };
        let (means, informations): (Vec<Point>, _) = cells.values().filter_map(surfel).unzip();
        SurfelMap { side_m, tree: KdTree::new(&means), means, informations }
    })
}

/// The product of the Gaussians that a point is assigned to.
pub(super) struct FusedGaussian {
    mean: Point,
    /// The square root of its information matrix, row by row.
    root: Matrix3<f32>,
}

impl Association for &SurfelMap {
    type Partner = FusedGaussian;

    fn partner(&self, moved: &Moved) -> Option<FusedGaussian> {
        let mut near = Vec::with_capacity(8);
        self.tree.k_nearest(&moved.point, 8, 2.0 * self.side_m, &mut near);
        let mut total = OUTLIER_LIKELIHOOD;
        let mut information = Matrix3::zeros();
        let mut information_vector = Point::zeros();
        for (mean, own) in near.iter().map(|it| (self.means[it.index], self.informations[it.index])) {
            let residual = mean - moved.point;
            let likelihood = (-0.5 * residual.dot(&(own * residual))).exp();
            total += likelihood;
            information += own * likelihood;
            information_vector += own * residual * likelihood;
        }
        let has_support = total > 1.001 * OUTLIER_LIKELIHOOD;
        if !has_support {
            return None;
        }
        let root = (information / total).cholesky()?;
        Some(FusedGaussian {
            mean: moved.point + root.solve(&(information_vector / total)),
            root: root.l().transpose(),
        })
    }
}

struct Mahalanobis;

impl Cost<FusedGaussian> for Mahalanobis {
    fn rows(&self, FusedGaussian { mean, root }: &FusedGaussian, moved: &Moved, emit: &mut impl FnMut(Row)) {
        for row in root.row_iter() {
            emit(Row::along(&row.transpose(), &(moved.point - mean), &moved.arm));
        }
    }
}

/// Aligns `points`, which lie round their origin, to the model, from coarse to fine.
pub(super) fn align(levels: &[SurfelMap], points: &[Point], part_from_points: Pose) -> Pose {
    let source: Vec<(Point, f32)> = points.iter().map(|&point| (point, 1.0)).collect();
    levels.iter().fold(part_from_points, |guess, level| {
        Aligner::new(level, Mahalanobis, Kernel::cauchy(3.0))
            .until(15, 0.004 * level.side_m)
            .align(&source, &guess)
            .target_from_source
    })
}
