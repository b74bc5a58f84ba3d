//! A model of surfels that frames are merged into (Serafin, 2017).
//!
//! A model point that a frame sees through is removed, one that it confirms is averaged with it, and
//! a pixel that confirms none is added. Averaging moves a point only across its surface, so that its
//! brightness stays in place. The thesis clears only the front layer a frame; all are cleared here.

use super::{LEVELS, Pyramid, View};
use crate::surface::Surfel;
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;

/// Depths agree within this, or within three deviations if that is more.
const AGREEING_M: f32 = 0.05;
/// A point remembers about so many frames, so that old ones do not outvote the present for ever.
const MOST_WEIGHT: f32 = 50.0;
const SHADE_WEIGHT: f32 = 10.0;
/// So many points may share a pixel. The oldest stay.
const CROWD: u8 = 2;
/// The model holds so many points for each pixel of a frame. Those that were seen longest ago go first.
const ROOM: usize = 6;

/// A point of a model.
#[derive(Clone, Copy)]
pub(crate) struct Speck {
    pub surfel: Surfel,
    /// Its brightness at each level's blur; NaN if unknown.
    pub shades: [f32; LEVELS],
    /// How many measurements it stands for.
    pub weight: f32,
    /// The last merge that confirmed it.
    seen: u32,
}

#[derive(Default)]
pub(crate) struct Model {
    specks: Vec<Speck>,
    merges: u32,
}

/// The brightness of each level at a place in the finest.
fn shades(views: &Pyramid, at: [f32; 2]) -> [f32; LEVELS] {
    let shade = |view: &View| {
        let scaled = |axis: usize| (at[axis] + 0.5) * (view.size[axis] as f32 / views[0].size[axis] as f32) - 0.5;
        Some(view.shade.as_ref()?.at([scaled(0), scaled(1)])[0])
    };
    std::array::from_fn(|level| views.get(level).and_then(shade).unwrap_or(f32::NAN))
}

impl Model {
    pub fn specks(&self) -> &[Speck] {
        &self.specks
    }

    /// The points that some sensor of a rig could see from about `model_from_base`, in that base frame.
    pub fn near_view(&self, rig: &[Pyramid], model_from_base: &Pose) -> Vec<Speck> {
        let base_from_model = model_from_base.inverse().cast();
        let in_view = |speck: &Speck| {
            let surfel = speck.surfel.moved(&base_from_model);
            let sees = |views: &Pyramid| {
                let (view, ray) = (&views[0], surfel.point - views[0].origin);
                // Pulled towards the camera's axis, which widens the view.
                let widened = surfel.point + view.to_sensor.row(2).transpose() * (0.15 * ray.norm());
                surfel.normal.dot(&ray) < 0.0 && (!view.is_camera() || view.locate(&widened).is_some())
            };
            rig.iter().any(sees).then_some(Speck { surfel, ..*speck })
        };
        self.specks.iter().filter_map(in_view).collect()
    }

    /// Takes in one sensor's frame.
    pub fn merge(&mut self, views: &Pyramid, model_from_base: &Pose) {
        let (view, there, here) = (&views[0], model_from_base.cast::<f32>(), model_from_base.inverse().cast::<f32>());
        // A lidar's pixels are large, so a surface changes its range much within one.
        let noise = if view.is_camera() { DepthNoise::Holzer } else { DepthNoise::Constant(0.05) };
        let mut crowds = vec![0u8; view.surfels.len()];
        self.merges += 1;
        self.specks.retain_mut(|speck| {
            let ours = speck.surfel.moved(&here);
            let Some((at, pixel)) = view.locate(&ours.point) else { return true };
            let (theirs, ray) = (&view.surfels[pixel], ours.point - view.origin);
            if !theirs.has_normal() || ours.normal.dot(&ray) > 0.0 {
                return true;
            }
            let (range, gap) = (ray.norm(), theirs.normal.dot(&(theirs.point - ours.point)));
            let (beyond, tolerance) =
                ((theirs.point - view.origin).norm() - range, AGREEING_M.max(3.0 * noise.sigma_m(range)));
            if gap.abs() > tolerance || beyond.abs() > 4.0 * tolerance {
                return beyond < 0.0;
            }
            crowds[pixel] = crowds[pixel].saturating_add(1);
            let share = (speck.weight + 1.0).recip();
            let normal =
                (ours.normal + (theirs.normal - ours.normal) * share).try_normalize(1e-6).unwrap_or(theirs.normal);
            // Only the change is carried back, so that rounding cannot walk a point away.
            speck.surfel.point += there.rotation * (theirs.normal * (gap * share));
            speck.surfel.normal = there.rotation * normal;
            speck.surfel.curvature += (theirs.curvature - ours.curvature) * share;
            if view.shade.is_some() {
                for (old, new) in speck.shades.iter_mut().zip(shades(views, at)).filter(|(_, new)| !new.is_nan()) {
                    *old = if old.is_nan() { new } else { *old + (new - *old) * share.max(SHADE_WEIGHT.recip()) };
                }
            }
            (speck.weight, speck.seen) = ((speck.weight + 1.0).min(MOST_WEIGHT), self.merges);
            crowds[pixel] <= CROWD
        });
        for (surfel, _) in view.surfels.iter().zip(crowds).filter(|(surfel, crowd)| *crowd == 0 && surfel.has_normal())
        {
            let shades = view.locate(&surfel.point).map_or([f32::NAN; LEVELS], |(at, _)| shades(views, at));
            self.specks.push(Speck { surfel: surfel.moved(&there), shades, weight: 1.0, seen: self.merges });
        }
    }

    /// Forgets what has long been out of sight, if the model has outgrown a rig of so many pixels.
    pub fn trim(&mut self, pixels: usize) {
        if self.specks.len() > ROOM * pixels {
            let mut seen: Vec<u32> = self.specks.iter().map(|speck| speck.seen).collect();
            let oldest = *seen.select_nth_unstable(self.specks.len() / 4).1;
            self.specks.retain(|speck| speck.seen > oldest || speck.seen == self.merges);
        }
    }
}
