//! Multi-cue photometric registration (Bogoslavskyi, 2018): each model point predicts the intensity,
//! range and normal of the pixel that it falls in, and the images' gradients say which way to move.
//!
//! Range stands in for a camera's depth too, so that both lenses share one cue. The thesis damps its
//! steps; the loop holds degenerate directions instead.

use super::Registration;
use super::validation::validated_on_scans;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{
    Cue, LEVELS, ModelSurfel, PixelHit, PointImage, Prediction, ProjectiveAssociation, ProjectiveMatcher, Pyramid,
    SensorView,
};
use crate::surface::{Surfel, ToPlane};
use fossor_core::geometry::{PointGrid, normals};
use fossor_core::prelude::*;

/// A smaller intensity gradient, per pixel, is noise rather than texture.
const MIN_TEXTURE_GRADIENT: f32 = 0.02;

/// The index of the range image among a view's cues. The three components of the normal come before it.
const RANGE_CUE: usize = 3;

settings! {
    /// Photometric registration. A cue whose standard deviation is `None` is not used.
    pub struct Photometric {
        /// The standard deviation of intensity, where white is 1.
        intensity_sigma: Option<f32> = Some(0.05), 1e-4..=100.0;
        /// The standard deviation of range.
        range_sigma_m: Option<f32> = Some(0.02), 1e-4..=100.0;
        /// The standard deviation of each component of a unit normal.
        normal_sigma: Option<f32> = Some(0.2), 1e-4..=100.0;
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// How many resolutions are used, each half the one before.
        levels: usize = 3, 1.0..=3.0;
        /// The maximum number of iterations at each level.
        iterations: usize = 30, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = false;
    }
}

/// The row of the intensity at one level, unless it is unknown or its gradient is below `min_gradient`.
#[inline(always)]
pub(super) fn intensity_row(hit: &PixelHit, moved: &Moved, level: usize, sigma: f32, min_gradient: f32) -> Option<Row> {
    let varies = |[_, across, down]: [f32; 3]| across * across + down * down > min_gradient * min_gradient;
    let intensity =
        hit.view.intensity.as_ref().filter(|intensity| min_gradient == 0.0 || varies(intensity.at(hit.at)))?;
    hit.compare(
        intensity,
        Prediction::constant(hit.model_surfel.intensities[level]),
        &hit.gradients(moved),
        moved,
        sigma,
    )
}

struct PhotometricCost<'a> {
    settings: &'a Photometric,
    level: usize,
}

impl PhotometricCost<'_> {
    /// A coarse level starts farther off, and its pixels span more range.
    fn range_sigma_m(&self, hit: &PixelHit) -> Option<f32> {
        Some(self.settings.range_sigma_m? * (1 << self.level) as f32 * if hit.view.is_camera() { 1.0 } else { 2.0 })
    }
}

impl Cost<PixelHit<'_>> for PhotometricCost<'_> {
    #[inline]
    fn rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let gradients = hit.gradients(moved);
        let cues = &hit.view.cues;
        let mut compare = |cue, expected, sigma: Option<f32>| {
            if let Some(sigma) = sigma
                && let Some(row) = hit.compare(cue, expected, &gradients, moved, sigma)
            {
                emit(row);
            }
        };
        if let Some(intensity) = &hit.view.intensity {
            compare(
                intensity,
                Prediction::constant(hit.model_surfel.intensities[self.level]),
                self.settings.intensity_sigma,
            );
        }
        let ray = moved.point - hit.view.origin;
        let range = Prediction { by_position: ray.normalize(), ..Prediction::constant(ray.norm()) };
        compare(&cues[RANGE_CUE], range, self.range_sigma_m(hit));
        let normal = hit.pair.normal;
        for axis in 0..3 {
            let component =
                Prediction { by_rotation: normal.cross(&Point::ith(axis, 1.0)), ..Prediction::constant(normal[axis]) };
            compare(&cues[axis], component, self.settings.normal_sigma);
        }
    }

    fn constraint_rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        if let Some(sigma_m) = self.range_sigma_m(hit).or(self.settings.normal_sigma) {
            ToPlane(sigma_m).rows(&hit.pair, moved, emit);
        }
        if let Some(sigma) = self.settings.intensity_sigma
            && let Some(row) = intensity_row(hit, moved, self.level, sigma, MIN_TEXTURE_GRADIENT)
        {
            emit(row);
        }
    }
}

/// The images of the normal's three components and of range. No gradient may be taken across a range discontinuity,
/// so the pixels behind one are masked.
fn geometric_cues(grid: &PointGrid, surfels: &[Surfel]) -> Vec<Cue> {
    let max_ratios = grid.pitch().map(|pitch| 1.03 + 6.0 * pitch);
    let is_smooth = |pixel: usize| {
        let is_occluder = |step: [i32; 2]| {
            let neighbour = grid.beside(pixel, step).and_then(|other| grid.get(other));
            neighbour
                .is_some_and(|point| point.norm() * max_ratios[usize::from(step[0] == 0)] < grid.points[pixel].norm())
        };
        surfels[pixel].has_normal() && ![[1, 0], [-1, 0], [0, 1], [0, -1]].into_iter().any(is_occluder)
    };
    let channels = |pixel: usize| {
        if is_smooth(pixel) { surfels[pixel].normal.push(grid.points[pixel].norm()).into() } else { [f32::NAN; 4] }
    };
    let pixels: Vec<[f32; 4]> = (0..grid.points.len()).map(channels).collect();
    (0..4).map(|cue| Cue::new(grid, &pixels.iter().map(|it| it[cue]).collect::<Vec<_>>())).collect()
}

impl ProjectiveMatcher for Photometric {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn uses_intensities(&self) -> bool {
        self.intensity_sigma.is_some()
    }

    fn views(&self, image: PointImage, base_from_sensor: &Pose) -> Pyramid {
        let view = |image: &PointImage| {
            let grid = &image.grid;
            let mut view = SensorView::new(image, normals::of_differences(grid, 1, 1), base_from_sensor);
            view.cues = geometric_cues(grid, &view.surfels);
            view
        };
        SensorView::pyramid(image, self.levels.min(LEVELS), view)
    }

    fn align_model(&self, rig: &[Pyramid], model: &[ModelSurfel], guess: &Pose, calibrate: bool) -> Alignment {
        let gate_m = if rig[0][0].is_camera() { 1.0 } else { 3.0 };
        (0..rig[0].len()).rev().fold(Alignment::failed(guess), |before, level| {
            let (model_surfels, source) = ProjectiveAssociation::sample(rig, level, model, 1.0);
            let mut association = ProjectiveAssociation::new(rig, level, &model_surfels, gate_m, 0.0);
            association.occlusion_passes = 2;
            let mut aligner = Aligner::new(association, PhotometricCost { settings: self, level }, Kernel::cauchy(3.0));
            aligner.calibrate = calibrate && level == 0;
            aligner.until(self.iterations, 5e-4 * (1 << level) as f32).align(&source, &before.target_from_source)
        })
    }
}

impl Registration for Photometric {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        validated_on_scans(self.pair(target, source, guess), target, source)
    }
}
