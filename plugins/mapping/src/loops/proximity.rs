//! Candidates by proximity, after J. Serafin's thesis (Sapienza University of Rome, 2017).
//!
//! The thesis takes all local maps within a fixed distance. Here the distance follows the uncertainty
//! of the pose, because in a maze of galleries a few metres too many are a false loop.

use super::{Candidate, Loops, Reach, Rules, Search};
use fossor_core::Pose;

/// A keyframe is near within so many squared deviations.
const NEAR: f64 = 9.0;

/// The `proximity` method.
pub struct Proximity(pub Rules);

/// The keyframes that may be near, nearest first. Where nothing is known, the estimate stands in.
pub(super) fn nearby(search: &Search) -> Vec<Candidate> {
    let (atlas, radius_m, narrowness) = (search.atlas, search.radius_m(), search.patch.narrowness());
    let near = |keyframe: usize| {
        let place = atlas.relative([search.keyframe, keyframe]);
        let offset = place.translation.vector;
        let (sigma_m, (distance, correction)) = match search.doubts[keyframe] {
            Some(doubt) if offset.norm() > 3.0 * (doubt.sigma_m() + radius_m) => return None,
            Some(doubt) => (doubt.sigma_m(), doubt.towards(&offset, radius_m / 2.0)),
            None => (f64::INFINITY, (4.0 * offset.norm_squared() / radius_m.powi(2), Pose::identity())),
        };
        let is_sure = sigma_m < 2.0 * f64::from(search.patch.spacing_m);
        let (correction, reaches) =
            if is_sure { (Pose::identity(), &[Reach::Near]) } else { (correction, &[Reach::Far]) };
        // A keyframe that faces the same way sees more of the same, above all with a camera.
        let rank = distance + place.rotation.angle().powi(2) * narrowness;
        (distance < NEAR).then(|| (rank, Candidate::new(keyframe, place.inv_mul(&correction), reaches)))
    };
    let mut found: Vec<_> = (0..search.doubts.len()).filter_map(near).collect();
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    found.into_iter().map(|(_, candidate)| candidate).collect()
}

impl Loops for Proximity {
    fn rules(&self) -> &Rules {
        &self.0
    }

    fn propose(&mut self, search: &Search) -> Vec<Candidate> {
        nearby(search)
    }
}
