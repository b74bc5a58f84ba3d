//! How well a map agrees with itself where the robot came by twice. It needs no ground truth.

use super::{SurfelFit, Verifier};
use crate::Atlas;
use crate::surfels::IndexedSurfels;
use fossor_core::Result;
use fossor_core::geometry::{KdTree, position};

/// This many revisits are sampled.
const SAMPLES: usize = 16;
/// Two visits are at least this many keyframes apart.
const MIN_GAP: usize = 10;

impl Atlas {
    /// The root mean square distance between the surfaces of two visits of a place, where they overlap.
    /// Surfaces over ten voxels apart are not seen as the same. `None` if no place was visited twice.
    pub fn revisit_error_m(&self) -> Result<Option<f64>> {
        let places: Vec<_> = self.keyframes.iter().map(|it| position(&it.map_from_keyframe)).collect();
        let tree = KdTree::new(&places);
        let mut near = Vec::new();
        let radius_m = self.voxel_m().unwrap_or(0.0) * if self.is_planar() { 40.0 } else { 15.0 };
        let earlier = |b: usize| {
            tree.k_nearest(&places[b], 32, radius_m, &mut near);
            near.iter().find(|it| it.index + MIN_GAP <= b).map(|it| [it.index, b])
        };
        let revisits: Vec<_> = (self.stored()..places.len()).filter_map(earlier).collect();
        let mut verifier = Verifier::new(Default::default());
        let mut squares = Vec::new();
        for &[a, b] in revisits.iter().step_by(revisits.len().div_ceil(SAMPLES).max(1)) {
            let target = IndexedSurfels::new((*verifier.surfels(self, a)?).clone());
            let source = verifier.surfels(self, b)?;
            let fit = SurfelFit::of(&target, &source, &self.relative([a, b]));
            if fit.distance_m > 0.0 {
                squares.push(f64::from(fit.distance_m).powi(2));
            }
        }
        Ok((!squares.is_empty()).then(|| (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()))
    }
}
