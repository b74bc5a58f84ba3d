//! How well a map agrees with itself where the robot came by twice. It needs no truth.

use super::{Fit, Verifier};
use crate::Atlas;
use crate::patch::Target;
use fossor_core::Result;
use fossor_core::geometry::{KdTree, position};

/// So many revisits are sampled.
const SAMPLES: usize = 16;
/// Two visits are at least so many keyframes apart.
const LEAST_GAP: usize = 10;

impl Atlas {
    /// The root mean square distance between the surfaces of two visits of a place, where they overlap.
    /// Surfaces over ten voxels apart are not seen as the same. `None` if no place was visited twice.
    pub fn revisit_error_m(&self) -> Result<Option<f64>> {
        let places: Vec<_> = self.keyframes.iter().map(|it| position(&it.map_from_keyframe)).collect();
        let (tree, mut near) = (KdTree::new(&places), Vec::new());
        let radius_m = self.voxel_m().unwrap_or(0.0) * if self.is_planar() { 40.0 } else { 15.0 };
        let earlier = |b: usize| {
            tree.k_nearest(&places[b], 32, radius_m, &mut near);
            near.iter().find(|it| it.index + LEAST_GAP <= b).map(|it| [it.index, b])
        };
        let revisits: Vec<_> = (self.stored()..places.len()).filter_map(earlier).collect();
        let (mut verifier, mut squares) = (Verifier::new(Default::default()), Vec::new());
        for &[a, b] in revisits.iter().step_by(revisits.len().div_ceil(SAMPLES).max(1)) {
            let (target, source) = (Target::new((*verifier.patch(self, a)?).clone()), verifier.patch(self, b)?);
            let fit = Fit::of(&target, &source, &self.relative([a, b]));
            squares.extend((fit.distance_m > 0.0).then(|| f64::from(fit.distance_m).powi(2)));
        }
        Ok((!squares.is_empty()).then(|| (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()))
    }
}
