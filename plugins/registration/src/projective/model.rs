//! A model of surfels that frames are merged into (Serafin, 2017).
//!
//! A model point that a frame sees through is removed, one that it confirms is averaged with it, and
//! a pixel that confirms none is added. Averaging moves a point only across its surface, so that its
//! intensity stays in place. The thesis clears only the front layer a frame; all are cleared here.

use super::{LEVELS, Pyramid, SensorView};
use crate::rigid::RigidTransform;
use crate::surface::{Surfel, subsample_indices};
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// Depths agree within this, or within three standard deviations if that is more.
const MIN_DEPTH_TOLERANCE_M: f32 = 0.05;
/// A surfel averages about this many frames, so that old ones do not outweigh the present for ever.
const MAX_WEIGHT: f32 = 50.0;
const MAX_INTENSITY_WEIGHT: f32 = 10.0;
/// At most this many surfels may fall in one pixel. The oldest stay.
const MAX_SURFELS_IN_PIXEL: u8 = 2;
/// The model holds this many surfels for each pixel of a frame. Those that were seen longest ago go first.
const CAPACITY_PER_PIXEL: usize = 6;
/// This many surfels estimate which fraction of the model is in view.
const VISIBILITY_SAMPLES: usize = 500;

/// How a frame observes a surfel of the model.
enum SurfelObservation {
    Unseen,
    SeenThrough,
    /// By this pixel.
    Confirmed(u32),
}

/// A surfel of a model, with what fusion keeps about it.
#[derive(Clone, Copy)]
pub(crate) struct ModelSurfel {
    pub surfel: Surfel,
    /// Its intensity at each level's blur; NaN if unknown.
    pub intensities: [f32; LEVELS],
    /// How many measurements it stands for.
    pub weight: f32,
    /// The last merge that confirmed it.
    last_seen: u32,
}

#[derive(Default)]
pub(crate) struct SurfelModel {
    surfels: Vec<ModelSurfel>,
    merges: u32,
}

/// The intensity of each level at a place in the finest.
#[inline]
fn intensities_at(views: &Pyramid, at: [f32; 2]) -> [f32; LEVELS] {
    let intensity = |view: &SensorView| {
        let scaled = |axis: usize| (at[axis] + 0.5) * (view.size[axis] as f32 / views[0].size[axis] as f32) - 0.5;
        Some(view.intensity.as_ref()?.at([scaled(0), scaled(1)])[0])
    };
    std::array::from_fn(|level| views.get(level).and_then(intensity).unwrap_or(f32::NAN))
}

impl ModelSurfel {
    /// Averages in a measured surfel, whose plane lies `gap_m` away along its `normal`. Returns the gain.
    #[inline]
    fn fuse(&mut self, normal: Point, curvature: f32, gap_m: f32) -> f32 {
        let gain = (self.weight + 1.0).recip();
        let surfel = &mut self.surfel;
        surfel.point += normal * (gap_m * gain);
        surfel.normal = (surfel.normal + (normal - surfel.normal) * gain).try_normalize(1e-6).unwrap_or(normal);
        surfel.curvature += (curvature - surfel.curvature) * gain;
        self.weight = (self.weight + 1.0).min(MAX_WEIGHT);
        gain
    }

    #[inline]
    fn fuse_intensities(&mut self, measured: [f32; LEVELS], gain: f32) {
        for (old, new) in self.intensities.iter_mut().zip(measured).filter(|(_, new)| !new.is_nan()) {
            *old = if old.is_nan() { new } else { *old + (new - *old) * gain.max(MAX_INTENSITY_WEIGHT.recip()) };
        }
    }
}

impl SurfelModel {
    pub fn surfels(&self) -> &[ModelSurfel] {
        &self.surfels
    }

    /// About `wanted` of the points that a rig could see from near `model_from_base`, in that base frame.
    pub fn near_view(&self, rig: &[Pyramid], model_from_base: &Pose, wanted: usize) -> Vec<ModelSurfel> {
        let base_from_model = RigidTransform::of(&model_from_base.inverse());
        let in_view = |model_surfel: &ModelSurfel| {
            let surfel = model_surfel.surfel.moved(&base_from_model);
            let sees = |views: &Pyramid| {
                let view = &views[0];
                let ray = surfel.point - views[0].origin;
                // Pulled towards the camera's axis, which widens the view.
                let widened = || surfel.point + view.base_from_sensor.column(2) * (0.15 * ray.norm());
                surfel.normal.dot(&ray) < 0.0 && (!view.is_camera() || view.locate(&widened()).is_some())
            };
            rig.iter().any(sees).then_some(ModelSurfel { surfel, ..*model_surfel })
        };
        let visible_sample =
            |count: usize| subsample_indices(self.surfels.len(), count).filter_map(|pick| in_view(&self.surfels[pick]));
        visible_sample(
            wanted * self.surfels.len().min(VISIBILITY_SAMPLES) / visible_sample(VISIBILITY_SAMPLES).count().max(1),
        )
        .collect()
    }

    /// Takes in one sensor's frame.
    pub fn merge(&mut self, views: &Pyramid, model_from_base: &Pose) {
        self.merges += 1;
        let observations = self.fuse_confirmed(views, model_from_base);
        let pixel_counts = self.remove_contradicted(observations, views[0].surfels.len());
        self.add_unexplained(views, model_from_base, &pixel_counts);
    }

    /// Compares each surfel with the pixel that it falls in, and averages the two where they agree.
    fn fuse_confirmed(&mut self, views: &Pyramid, model_from_base: &Pose) -> Vec<SurfelObservation> {
        let view = &views[0];
        let base_from_model = RigidTransform::of(&model_from_base.inverse());
        let model_from_base = RigidTransform::of(model_from_base);
        // A lidar's pixels are large, so a surface changes its range much within one.
        let noise = if view.is_camera() { DepthNoise::Holzer } else { DepthNoise::Constant(0.05) };
        let compare = |model_surfel: &mut ModelSurfel| {
            let point = base_from_model.transform_point(&model_surfel.surfel.point);
            let Some((at, pixel)) = view.locate(&point) else { return SurfelObservation::Unseen };
            let measured = &view.surfels[pixel];
            let ray = point - view.origin;
            if !measured.has_normal() || base_from_model.rotate(&model_surfel.surfel.normal).dot(&ray) > 0.0 {
                return SurfelObservation::Unseen;
            }
            let range_m = ray.norm();
            let gap_m = measured.normal.dot(&(measured.point - point));
            let beyond_m = (measured.point - view.origin).norm() - range_m;
            let tolerance_m = MIN_DEPTH_TOLERANCE_M.max(3.0 * noise.sigma_m(range_m));
            if gap_m.abs() > tolerance_m || beyond_m.abs() > 4.0 * tolerance_m {
                return if beyond_m < 0.0 { SurfelObservation::Unseen } else { SurfelObservation::SeenThrough };
            }
            let gain = model_surfel.fuse(model_from_base.rotate(&measured.normal), measured.curvature, gap_m);
            if view.intensity.is_some() {
                model_surfel.fuse_intensities(intensities_at(views, at), gain);
            }
            model_surfel.last_seen = self.merges;
            SurfelObservation::Confirmed(pixel as u32)
        };
        self.surfels.par_iter_mut().with_min_len(2048).map(compare).collect()
    }

    /// Removes the surfels that were seen through, or that overfill a pixel. Returns how many each pixel confirmed.
    fn remove_contradicted(&mut self, observations: Vec<SurfelObservation>, num_pixels: usize) -> Vec<u8> {
        let mut pixel_counts = vec![0u8; num_pixels];
        let mut observations = observations.into_iter();
        self.surfels.retain(|_| match observations.next() {
            Some(SurfelObservation::Confirmed(pixel)) => {
                let count = &mut pixel_counts[pixel as usize];
                *count = count.saturating_add(1);
                *count <= MAX_SURFELS_IN_PIXEL
            }
            Some(SurfelObservation::Unseen) => true,
            Some(SurfelObservation::SeenThrough) | None => false,
        });
        pixel_counts
    }

    /// Adds a surfel for each pixel that confirmed none.
    fn add_unexplained(&mut self, views: &Pyramid, model_from_base: &Pose, pixel_counts: &[u8]) {
        let view = &views[0];
        let model_from_base = RigidTransform::of(model_from_base);
        for (surfel, &count) in view.surfels.iter().zip(pixel_counts) {
            if count == 0 && surfel.has_normal() {
                let intensities =
                    view.locate(&surfel.point).map_or([f32::NAN; LEVELS], |(at, _)| intensities_at(views, at));
                self.surfels.push(ModelSurfel {
                    surfel: surfel.moved(&model_from_base),
                    intensities,
                    weight: 1.0,
                    last_seen: self.merges,
                });
            }
        }
    }

    /// Forgets what has long been out of sight, if the model has outgrown a rig of this many pixels.
    pub fn trim(&mut self, pixels: usize) {
        if self.surfels.len() > CAPACITY_PER_PIXEL * pixels {
            let mut last_seen: Vec<u32> = self.surfels.iter().map(|model_surfel| model_surfel.last_seen).collect();
            let oldest = *last_seen.select_nth_unstable(self.surfels.len() / 4).1;
            self.surfels
                .retain(|model_surfel| model_surfel.last_seen > oldest || model_surfel.last_seen == self.merges);
        }
    }
}
