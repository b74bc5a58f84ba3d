//! Validation: whether two aligned clouds show the same place.
//!
//! The inlier fraction cannot tell: any two streets agree on their ground, and any two galleries on their walls. So
//! the fraction is taken for each direction, among the surfaces that face it, and the worst direction decides.

use super::free_space::free_space_violations;
use crate::align::Alignment;
use crate::rigid::RigidTransform;
use crate::surface::{Surface, Surfel, subsample};
use fossor_core::prelude::*;
use nalgebra::Matrix3;
use rayon::prelude::*;

const SAMPLE_SIZE: usize = 2000;
/// In spacings.
const MAX_CORRESPONDENCE_DISTANCE: f32 = 2.5;
/// The point-to-plane distance, in spacings.
const MAX_INLIER_RESIDUAL: f32 = 0.4;
/// Between an inlier's normal and its partner's.
const MIN_NORMAL_COSINE: f32 = 0.8;
/// How much a point with no partner counts against the match. The target may not have seen it.
const UNMATCHED_WEIGHT: f32 = 0.5;
/// This fraction of the surface is presumed to agree in every direction, so one that hardly any surface faces passes.
const PRIOR_FRACTION: f32 = 0.005;
const MIN_OVERLAP: f32 = 0.4;
const MIN_INLIERS: f32 = 0.1;
/// Of points in the other cloud's free space. Things move, so there are always some.
const MAX_CONFLICTS_PER_INLIER: f32 = 0.15;
/// The typical ranges that a depth camera measures.
pub(super) const CAMERA_RANGES_M: std::ops::Range<f32> = 0.3..8.0;
/// Beyond this depth, the quantisation of a camera's disparity looks like surfaces that face it.
const MAX_CAMERA_DEPTH_M: f32 = 3.2;

/// How far along z a cloud can be judged: without limit, unless it looks like a depth camera's.
fn trusted_depth_m(surface: &Surface) -> f32 {
    let points: Vec<Point> = subsample(&surface.surfels, 200).iter().map(|surfel| surfel.point).collect();
    let mut depths: Vec<f32> = points.iter().map(|point| point.z).collect();
    depths.sort_unstable_by(f32::total_cmp);
    let is_ahead = points.iter().all(|point| point.xy().amax() < 2.0 * point.z);
    let near_m = depths.get(depths.len() / 3).filter(|&depth_m| is_ahead && CAMERA_RANGES_M.contains(depth_m));
    near_m.map_or(f32::INFINITY, |near_m| near_m.max(MAX_CAMERA_DEPTH_M))
}

/// A sample of the source's surfels in the target's frame, without those too deep for either cloud to be trusted.
fn trusted_sample(target: &Surface, source: &Surface, target_from_source: &Pose) -> Vec<Surfel> {
    let pose = RigidTransform::of(target_from_source);
    let [target_depth_m, source_depth_m] = [target, source].map(trusted_depth_m);
    let mut sample = subsample(&source.surfels, SAMPLE_SIZE);
    sample.retain(|surfel| surfel.has_normal() && surfel.point.z < source_depth_m);
    for surfel in &mut sample {
        *surfel = surfel.moved(&pose);
    }
    sample.retain(|surfel| surfel.point.z < target_depth_m);
    sample
}

/// The inlier fraction in the worst direction, from the scatter matrices of the inliers' normals and of all `count`.
fn worst_overlap(inlier_scatter: &Matrix3<f32>, total_scatter: &Matrix3<f32>, count: f32) -> f32 {
    let prior = Matrix3::identity() * (PRIOR_FRACTION * count);
    let whiten = (total_scatter + prior).cholesky().and_then(|cholesky| cholesky.l().try_inverse()).unwrap_or_default();
    let fractions = (whiten * (inlier_scatter + prior) * whiten.transpose()).symmetric_eigenvalues();
    fractions.min().clamp(0.0, 1.0)
}

pub(super) struct FitMetrics {
    matched: f32,
    inliers: f32,
    rmse_m: f32,
    overlap: f32,
    /// The larger fraction of either cloud that the other saw through.
    conflicts: f32,
}

impl FitMetrics {
    pub fn of(target: &Surface, source: &Surface, target_from_source: &Pose) -> Self {
        let spacing_m = target.spacing_m.max(source.spacing_m);
        let sample = trusted_sample(target, source, target_from_source);
        let nearest = sample
            .par_iter()
            .with_min_len(256)
            .map(|surfel| target.tree.nearest(&surfel.point, MAX_CORRESPONDENCE_DISTANCE * spacing_m));
        let mut num_correspondences = 0.0f32;
        let mut num_inliers = 0.0f32;
        let mut squared_residuals = 0.0f32;
        let mut total_scatter = Matrix3::zeros();
        let mut inlier_scatter = Matrix3::zeros();
        for (surfel, found) in sample.iter().zip(nearest.collect::<Vec<_>>()) {
            let scatter = surfel.normal * surfel.normal.transpose();
            total_scatter += scatter * if found.is_some() { 1.0 } else { UNMATCHED_WEIGHT };
            let Some(partner) = found.map(|found| target.surfels[found.index]) else { continue };
            let normal = if partner.has_normal() { partner.normal } else { surfel.normal };
            let residual_m = normal.dot(&(surfel.point - partner.point));
            num_correspondences += 1.0;
            if residual_m.abs() < MAX_INLIER_RESIDUAL * spacing_m
                && normal.dot(&surfel.normal).abs() > MIN_NORMAL_COSINE
            {
                num_inliers += 1.0;
                squared_residuals += residual_m * residual_m;
                inlier_scatter += scatter;
            }
        }
        let count = sample.len().max(1) as f32;
        let source_conflicts = free_space_violations(target, source, target_from_source);
        let target_conflicts = free_space_violations(source, target, &target_from_source.inverse());
        Self {
            matched: num_correspondences / count,
            inliers: num_inliers / count,
            conflicts: source_conflicts.max(target_conflicts),
            rmse_m: (squared_residuals / num_inliers.max(1.0)).sqrt(),
            overlap: if num_inliers > 0.0 { worst_overlap(&inlier_scatter, &total_scatter, count) } else { 0.0 },
        }
    }

    /// Ranks poses of the same two clouds.
    pub fn score(&self) -> f32 {
        self.overlap * (self.inliers - self.conflicts)
    }

    fn is_valid(&self) -> bool {
        self.overlap >= MIN_OVERLAP
            && self.inliers >= MIN_INLIERS
            && self.conflicts <= MAX_CONFLICTS_PER_INLIER * self.inliers
    }
}

/// A result with its fit measured alike for every method, and `converged` only if the clouds agree.
pub(super) fn validated(found: Alignment, target: &Surface, source: &Surface) -> Alignment {
    let forward = FitMetrics::of(target, source, &found.target_from_source);
    // The source may be far larger than the target.
    let backward = if forward.is_valid() {
        None
    } else {
        Some(FitMetrics::of(source, target, &found.target_from_source.inverse()))
    };
    let best = backward.as_ref().filter(|it| it.is_valid()).unwrap_or(&forward);
    let FitMetrics { matched, inliers, rmse_m, conflicts, .. } = forward;
    Alignment {
        converged: found.converged && best.is_valid(),
        matched,
        inliers,
        rmse_m,
        overlap: best.overlap,
        conflicts,
        ..found
    }
}

/// [`validated`], for a method that has not downsampled the clouds itself.
pub(super) fn validated_on_scans(found: Alignment, target: &Scan, source: &Scan) -> Alignment {
    let [target, source] = [target, source].map(|scan| subsample(&scan.cloud().points, 30_000));
    let [target, source] = Surface::downsampled_pair([&target, &source], None, 3000, 10);
    validated(found, &target, &source)
}
