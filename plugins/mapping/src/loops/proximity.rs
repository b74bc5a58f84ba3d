//! Candidates by proximity, after J. Serafin's thesis (Sapienza University of Rome, 2017).
//!
//! The thesis takes all local maps within a fixed distance. Here the distance follows the uncertainty
//! of the pose, because in a maze of galleries a few metres too many are a false loop.

use super::{LoopCandidate, LoopQuery, LoopRules, Loops, SearchWindow};
use fossor_core::{Pose, Result};

/// A keyframe is near within this squared Mahalanobis distance.
const MAX_CHI2: f64 = 9.0;

/// The `proximity` method.
pub struct Proximity(pub LoopRules);

/// The keyframes that may be near, nearest first. Where nothing is known, the estimate stands in.
pub(super) fn nearby(query: &LoopQuery) -> Vec<LoopCandidate> {
    let atlas = query.atlas;
    let radius_m = query.radius_m();
    let rotation_sensitivity = query.surfels.rotation_sensitivity();
    let near = |keyframe: usize| {
        let place = atlas.relative([query.keyframe, keyframe]);
        let offset = place.translation.vector;
        let (sigma_m, (chi2, correction)) = match query.covariances[keyframe] {
            Some(covariance) if offset.norm() > 3.0 * (covariance.sigma_m() + radius_m) => return None,
            Some(covariance) => (covariance.sigma_m(), covariance.towards(&offset, radius_m / 2.0)),
            None => (f64::INFINITY, (4.0 * offset.norm_squared() / radius_m.powi(2), Pose::identity())),
        };
        let is_certain = sigma_m < 2.0 * f64::from(query.surfels.spacing_m);
        let correction = if is_certain { Pose::identity() } else { correction };
        let windows = if is_certain { &[SearchWindow::Near] } else { &[SearchWindow::Far] };
        // A keyframe that faces the same way sees more of the same, above all with a camera.
        let rank = chi2 + place.rotation.angle().powi(2) * rotation_sensitivity;
        (chi2 < MAX_CHI2).then(|| (rank, LoopCandidate::new(keyframe, place.inv_mul(&correction), windows)))
    };
    let mut found: Vec<_> = (0..query.covariances.len()).filter_map(near).collect();
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    found.into_iter().map(|(_, candidate)| candidate).collect()
}

impl Loops for Proximity {
    fn rules(&self) -> &LoopRules {
        &self.0
    }

    fn propose(&mut self, query: &LoopQuery) -> Result<Vec<LoopCandidate>> {
        Ok(nearby(query))
    }
}
