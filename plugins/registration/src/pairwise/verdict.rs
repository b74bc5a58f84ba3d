//! Whether two aligned clouds show the same place.
//!
//! The share of inliers cannot tell: any two streets agree on their ground, and any two galleries on
//! their walls. So the share is taken for each direction, among the surfaces that face it, and the
//! worst direction decides.

use super::free_space::seen_through;
use crate::align::Alignment;
use crate::rigid::Rigid;
use crate::surface::{Surface, evenly};
use fossor_core::prelude::*;
use nalgebra::Matrix3;
use rayon::prelude::*;

const SAMPLE: usize = 2000;
/// In spacings: how far a partner may be, and how far from its plane an inlier.
const REACH: f32 = 2.5;
const CLOSE: f32 = 0.4;
/// The least cosine between an inlier's normal and its partner's.
const ALIKE: f32 = 0.8;
/// How much a point with no partner counts against the match. The target may not have seen it.
const UNSEEN: f32 = 0.5;
/// A direction that less than this share of the surface faces is given the benefit of the doubt.
const DOUBT: f32 = 0.005;
const LEAST_OVERLAP: f32 = 0.4;
const LEAST_INLIERS: f32 = 0.1;
/// The most points in the other cloud's free space, for each inlier. Things move, so some always are.
const MOST_CONFLICTS: f32 = 0.15;
/// The typical ranges that a depth camera measures.
pub(super) const CAMERA_RANGES_M: std::ops::Range<f32> = 0.3..8.0;
/// Beyond this depth, the steps of a camera's disparity look like surfaces that face it.
const TERRACES_M: f32 = 3.2;

/// How far along z a cloud can be judged: without limit, unless it looks like a depth camera's.
fn trusted_depth_m(surface: &Surface) -> f32 {
    let points: Vec<Point> = evenly(&surface.surfels, 200).iter().map(|surfel| surfel.point).collect();
    let mut depths: Vec<f32> = points.iter().map(|point| point.z).collect();
    depths.sort_unstable_by(f32::total_cmp);
    let is_ahead = points.iter().all(|point| point.xy().amax() < 2.0 * point.z);
    let near_m = depths.get(depths.len() / 3).filter(|&depth_m| is_ahead && CAMERA_RANGES_M.contains(depth_m));
    near_m.map_or(f32::INFINITY, |near_m| near_m.max(TERRACES_M))
}

#[derive(Default)]
pub(super) struct Agreement {
    matched: f32,
    inliers: f32,
    rmse_m: f32,
    overlap: f32,
    /// The larger share of either cloud that the other saw through.
    conflicts: f32,
}

impl Agreement {
    pub fn of(target: &Surface, source: &Surface, target_from_source: &Pose) -> Self {
        let (pose, spacing_m) = (Rigid::of(target_from_source), target.spacing_m.max(source.spacing_m));
        let mut sample = evenly(&source.surfels, SAMPLE);
        let [their_depth_m, our_depth_m] = [target, source].map(trusted_depth_m);
        sample.retain(|surfel| surfel.has_normal() && surfel.point.z < our_depth_m);
        sample.iter_mut().for_each(|surfel| *surfel = surfel.moved(&pose));
        sample.retain(|surfel| surfel.point.z < their_depth_m);
        let nearest = sample.par_iter().with_min_len(256).map(|it| target.tree.nearest(&it.point, REACH * spacing_m));
        let (mut sums, mut all, mut agreeing) = (Self::default(), Matrix3::zeros(), Matrix3::zeros());
        for (surfel, found) in sample.iter().zip(nearest.collect::<Vec<_>>()) {
            let facing = surfel.normal * surfel.normal.transpose();
            all += facing * if found.is_some() { 1.0 } else { UNSEEN };
            let Some(partner) = found.map(|found| target.surfels[found.index]) else { continue };
            let normal = if partner.has_normal() { partner.normal } else { surfel.normal };
            let gap_m = normal.dot(&(surfel.point - partner.point));
            sums.matched += 1.0;
            if gap_m.abs() < CLOSE * spacing_m && normal.dot(&surfel.normal).abs() > ALIKE {
                (sums.inliers, sums.rmse_m, agreeing) =
                    (sums.inliers + 1.0, sums.rmse_m + gap_m * gap_m, agreeing + facing);
            }
        }
        let count = sample.len().max(1) as f32;
        let doubt = Matrix3::identity() * (DOUBT * count);
        let whiten = (all + doubt).cholesky().and_then(|all| all.l().try_inverse()).unwrap_or_default();
        let shares = (whiten * (agreeing + doubt) * whiten.transpose()).symmetric_eigenvalues();
        Self {
            matched: sums.matched / count,
            inliers: sums.inliers / count,
            conflicts: seen_through(target, source, target_from_source).max(seen_through(
                source,
                target,
                &target_from_source.inverse(),
            )),
            rmse_m: (sums.rmse_m / sums.inliers.max(1.0)).sqrt(),
            overlap: if sums.inliers > 0.0 { shares.min().clamp(0.0, 1.0) } else { 0.0 },
        }
    }

    /// Ranks poses of the same two clouds.
    pub fn score(&self) -> f32 {
        self.overlap * (self.inliers - self.conflicts)
    }

    fn is_enough(&self) -> bool {
        self.overlap >= LEAST_OVERLAP
            && self.inliers >= LEAST_INLIERS
            && self.conflicts <= MOST_CONFLICTS * self.inliers
    }
}

/// A result with its shares measured alike for every method, and `converged` only if the clouds agree.
pub(super) fn judged(found: Alignment, target: &Surface, source: &Surface) -> Alignment {
    let forward = Agreement::of(target, source, &found.target_from_source);
    // The source may be far larger than the target.
    let backward = (!forward.is_enough()).then(|| Agreement::of(source, target, &found.target_from_source.inverse()));
    let best = backward.as_ref().filter(|it| it.is_enough()).unwrap_or(&forward);
    let Agreement { matched, inliers, rmse_m, conflicts, .. } = forward;
    Alignment {
        converged: found.converged && best.is_enough(),
        matched,
        inliers,
        rmse_m,
        overlap: best.overlap,
        conflicts,
        ..found
    }
}

/// [`judged`], for a method that has not thinned the clouds itself.
pub(super) fn judged_on(found: Alignment, target: &Scan, source: &Scan) -> Alignment {
    let [target, source] = [target, source].map(|scan| evenly(&scan.cloud().points, 30_000));
    let [target, source] = Surface::both([&target, &source], None, 3000, 10);
    judged(found, &target, &source)
}
