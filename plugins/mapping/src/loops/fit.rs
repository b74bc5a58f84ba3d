//! How well two surfel maps agree at a pose, and how well that constrains it.

use crate::surfels::{IndexedSurfels, SurfelMap};
use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_graph::with_noise_floor;
use nalgebra::{Matrix6, Vector6};

/// A surfel is an inlier within this many spacings, plus this fraction of its range.
const TOLERANCE_SPACINGS: f32 = 0.25;
const TOLERANCE_BY_RANGE: f32 = 0.005;
/// The errors of neighbouring surfels are correlated, so all inliers together count as this many.
const INDEPENDENT_SURFELS: f64 = 100.0;
/// No registration is trusted to less than this many spacings.
const MIN_SIGMA_SPACINGS: f64 = 0.03;
/// A direction is constrained if this many surfels, and such a fraction of all, face it.
const MIN_FACING: usize = 5;
const MIN_FACING_FRACTION: f64 = 0.015;

#[derive(Clone, Copy)]
pub(super) struct Surfel {
    pub point: Point,
    pub normal: Point,
}

pub(crate) struct SurfelFit {
    /// The surfels of the source that lie on the target's surfaces.
    inliers: Vec<Surfel>,
    /// Their fraction of all.
    pub overlap: f32,
    /// Of the surfels that lie where the target has a surface, the fraction that are off it.
    pub conflict: f32,
    /// How many those are.
    pub conflicts: usize,
    /// The root mean square distance of all those surfels from the surface.
    pub distance_m: f32,
    /// The same of the inliers.
    noise_m: f64,
}

impl SurfelFit {
    pub fn of(target: &IndexedSurfels, source: &SurfelMap, target_from_source: &Pose) -> Self {
        let spacing_m = target.surfels.spacing_m;
        let rotation = target_from_source.rotation.cast::<f32>();
        let mut inliers = Vec::new();
        let mut conflicts = 0;
        let mut inlier_squares = 0.0f32;
        let mut conflict_squares = 0.0f32;
        for (point, source_normal) in source.points.iter().zip(&source.normals) {
            let moved = transform(target_from_source, point);
            let normal = rotation * source_normal;
            let correspondence = target.partner(&moved, &normal, 1.5 * spacing_m);
            let Some(found) = correspondence.or_else(|| Some(target.tree.nearest(&moved, 4.0 * spacing_m)?.index))
            else {
                continue;
            };
            let offset = moved - target.surfels.points[found];
            let target_normal = target.surfels.normals[found];
            let residual = offset
                .dot(&if correspondence.is_some() { (target_normal + normal).normalize() } else { target_normal })
                .abs();
            let is_near = residual < TOLERANCE_SPACINGS * spacing_m + TOLERANCE_BY_RANGE * point.norm();
            // Beyond the target's rim, or on the far side of its wall, a surfel contradicts nothing.
            let is_over_it = offset.norm_squared() - residual * residual < (0.7 * spacing_m).powi(2)
                && target_normal.dot(&normal) > -0.5;
            if is_near && correspondence.is_some() {
                inliers.push(Surfel { point: *point, normal: *source_normal });
                inlier_squares += residual * residual;
            } else if !is_near && is_over_it && (correspondence.is_some() || residual > spacing_m) {
                conflicts += 1;
                conflict_squares += residual * residual;
            }
        }
        let judged = (inliers.len() + conflicts).max(1) as f32;
        Self {
            overlap: inliers.len() as f32 / source.points.len().max(1) as f32,
            conflict: conflicts as f32 / judged,
            conflicts,
            distance_m: ((inlier_squares + conflict_squares) / judged).sqrt(),
            noise_m: f64::from(inlier_squares / inliers.len().max(1) as f32).sqrt(),
            inliers,
        }
    }

    /// The information of the pose, in the source's axes. `None` if the inliers leave a direction degenerate.
    pub fn information(&self, source: &SurfelMap) -> Option<Matrix6<f64>> {
        degenerate_direction(&self.inliers, source.is_planar).is_none().then(|| self.partial_information(source))
    }

    /// The same in any case, with none along the degenerate direction.
    pub fn partial_information(&self, source: &SurfelMap) -> Matrix6<f64> {
        let spacing_m = f64::from(source.spacing_m);
        let mean_range_m = f64::from(source.mean_range_m());
        let fraction = (INDEPENDENT_SURFELS / self.inliers.len() as f64).min(1.0);
        let mut information = hessian(&self.inliers, 1.0) * (fraction / self.noise_m.max(0.05 * spacing_m).powi(2));
        if let Some(mut degenerate) = degenerate_direction(&self.inliers, source.is_planar) {
            degenerate.fixed_rows_mut::<3>(3).unscale_mut(mean_range_m);
            let weighted = information * degenerate;
            information -= weighted * weighted.transpose() / weighted.dot(&degenerate).max(1e-12);
        }
        if source.is_planar {
            for axis in 2..5 {
                information[(axis, axis)] = 1e4;
            }
        }
        with_noise_floor(&information, MIN_SIGMA_SPACINGS * spacing_m, MIN_SIGMA_SPACINGS * spacing_m / mean_range_m)
    }
}

/// The Jacobian of a surfel's point-to-plane residual, with rotations divided by `mean_range_m`.
fn jacobian(Surfel { point, normal }: &Surfel, mean_range_m: f32) -> Vector6<f64> {
    let rotation = point.cross(normal) / mean_range_m;
    Vector6::new(normal.x, normal.y, normal.z, rotation.x, rotation.y, rotation.z).cast()
}

fn hessian(surfels: &[Surfel], mean_range_m: f32) -> Matrix6<f64> {
    surfels.iter().map(|surfel| jacobian(surfel, mean_range_m)).map(|row| row * row.transpose()).sum()
}

/// A degenerate direction: a unit motion, with its rotation times the mean range, that too few surfels face.
///
/// The noise of many normals adds up to as much information as a door frame gives, so surfels are counted.
pub(super) fn degenerate_direction(surfels: &[Surfel], is_planar: bool) -> Option<Vector6<f64>> {
    let mean_range_m = (surfels.iter().map(|it| it.point.norm()).sum::<f32>() / surfels.len().max(1) as f32).max(1e-3);
    let mut hessian = hessian(surfels, mean_range_m);
    if is_planar {
        for axis in 2..5 {
            hessian[(axis, axis)] = 1e3 * (1.0 + surfels.len() as f64);
        }
    }
    let Some(eigen) = hessian.try_symmetric_eigen(1e-9, 100) else { return Some(Vector6::x()) };
    let needed = MIN_FACING.max((surfels.len() as f64 * MIN_FACING_FRACTION) as usize);
    let is_degenerate = |motion: &Vector6<f64>| {
        let translation = motion.xyz().cast::<f32>();
        let rotation = motion.fixed_rows::<3>(3).into_owned().cast::<f32>() / mean_range_m;
        let faces = |Surfel { point, normal }: &&Surfel| {
            let displacement = translation + rotation.cross(point);
            displacement.dot(normal).abs() > 0.5 * displacement.norm()
        };
        !(is_planar && motion.fixed_rows::<3>(2).norm() > 0.5) && surfels.iter().filter(faces).nth(needed - 1).is_none()
    };
    eigen.eigenvectors.column_iter().map(|motion| motion.into_owned()).find(is_degenerate)
}
