//! A model of surfels that frames are merged into (Serafin, 2017).
//!
//! A model point that a frame sees through is removed, one that it confirms is averaged with it, and
//! a pixel that confirms none is added. Averaging moves a point only across its surface, so that its
//! brightness stays in place. The thesis clears only the front layer a frame; all are cleared here.

use super::{LEVELS, Pyramid, View};
use crate::rigid::Rigid;
use crate::surface::{Surfel, picks};
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// Depths agree within this, or within three deviations if that is more.
const AGREEING_M: f32 = 0.05;
/// A point remembers about so many frames, so that old ones do not outvote the present for ever.
const MOST_WEIGHT: f32 = 50.0;
const SHADE_WEIGHT: f32 = 10.0;
/// So many points may share a pixel. The oldest stay.
const CROWD: u8 = 2;
/// The model holds so many points for each pixel of a frame. Those that were seen longest ago go first.
const ROOM: usize = 6;
/// So many points tell which share of the model is in view.
const PROBES: usize = 500;

/// What a frame says about a point of the model.
enum Fate {
    Unseen,
    SeenThrough,
    /// By this pixel.
    Confirmed(u32),
}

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
#[inline]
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

    /// About `wanted` of the points that a rig could see from near `model_from_base`, in that base frame.
    pub fn near_view(&self, rig: &[Pyramid], model_from_base: &Pose, wanted: usize) -> Vec<Speck> {
        let base_from_model = Rigid::of(&model_from_base.inverse());
        let in_view = |speck: &Speck| {
            let surfel = speck.surfel.moved(&base_from_model);
            let sees = |views: &Pyramid| {
                let (view, ray) = (&views[0], surfel.point - views[0].origin);
                // Pulled towards the camera's axis, which widens the view.
                let widened = || surfel.point + view.to_base.column(2) * (0.15 * ray.norm());
                surfel.normal.dot(&ray) < 0.0 && (!view.is_camera() || view.locate(&widened()).is_some())
            };
            rig.iter().any(sees).then_some(Speck { surfel, ..*speck })
        };
        let some = |count: usize| picks(self.specks.len(), count).filter_map(|pick| in_view(&self.specks[pick]));
        some(wanted * self.specks.len().min(PROBES) / some(PROBES).count().max(1)).collect()
    }

    /// Takes in one sensor's frame.
    pub fn merge(&mut self, views: &Pyramid, model_from_base: &Pose) {
        let (view, there, here) = (&views[0], Rigid::of(model_from_base), Rigid::of(&model_from_base.inverse()));
        // A lidar's pixels are large, so a surface changes its range much within one.
        let noise = if view.is_camera() { DepthNoise::Holzer } else { DepthNoise::Constant(0.05) };
        self.merges += 1;
        let compare = |speck: &mut Speck| {
            let point = here.carry(&speck.surfel.point);
            let Some((at, pixel)) = view.locate(&point) else { return Fate::Unseen };
            let (theirs, ray) = (&view.surfels[pixel], point - view.origin);
            if !theirs.has_normal() || here.turn(&speck.surfel.normal).dot(&ray) > 0.0 {
                return Fate::Unseen;
            }
            let (range, gap) = (ray.norm(), theirs.normal.dot(&(theirs.point - point)));
            let (beyond, tolerance) =
                ((theirs.point - view.origin).norm() - range, AGREEING_M.max(3.0 * noise.sigma_m(range)));
            if gap.abs() > tolerance || beyond.abs() > 4.0 * tolerance {
                return if beyond < 0.0 { Fate::Unseen } else { Fate::SeenThrough };
            }
            let (share, normal, ours) = ((speck.weight + 1.0).recip(), there.turn(&theirs.normal), &mut speck.surfel);
            ours.point += normal * (gap * share);
            ours.normal = (ours.normal + (normal - ours.normal) * share).try_normalize(1e-6).unwrap_or(normal);
            ours.curvature += (theirs.curvature - ours.curvature) * share;
            if view.shade.is_some() {
                for (old, new) in speck.shades.iter_mut().zip(shades(views, at)).filter(|(_, new)| !new.is_nan()) {
                    *old = if old.is_nan() { new } else { *old + (new - *old) * share.max(SHADE_WEIGHT.recip()) };
                }
            }
            (speck.weight, speck.seen) = ((speck.weight + 1.0).min(MOST_WEIGHT), self.merges);
            Fate::Confirmed(pixel as u32)
        };
        let fates: Vec<Fate> = self.specks.par_iter_mut().with_min_len(2048).map(compare).collect();
        let (mut crowds, mut fates) = (vec![0u8; view.surfels.len()], fates.into_iter());
        self.specks.retain(|_| match fates.next() {
            Some(Fate::Confirmed(pixel)) => {
                crowds[pixel as usize] = crowds[pixel as usize].saturating_add(1);
                crowds[pixel as usize] <= CROWD
            }
            fate => matches!(fate, Some(Fate::Unseen)),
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
