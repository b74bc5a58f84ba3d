//! A matcher for depth cameras: point-to-plane distances, and local contrast, which constrains the pose where the
//! geometry is degenerate.
//!
//! Many recordings come with colour that is not registered to depth, and do not say so. Contrast therefore has a high
//! weight only while its edges lie on those of depth.

use super::Registration;
use super::photometric::intensity_row;
use super::validation::validated_on_scans;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{
    LEVELS, ModelSurfel, PixelHit, PointImage, ProjectiveAssociation, ProjectiveMatcher, Pyramid, SensorView,
};
use fossor_core::geometry::normals;
use fossor_core::prelude::*;

/// The factor on the standard deviation of contrast where colour is not registered to depth.
const UNREGISTERED_SIGMA_FACTOR: f32 = 8.0;
/// The edge agreement up to which colour counts as unregistered, and that from which it counts as registered.
const UNREGISTERED_AGREEMENT: f32 = 1.1;
const REGISTERED_AGREEMENT: f32 = 1.3;
/// With less texture than this, as on plaster, the standard deviation of contrast shrinks in proportion.
const FULL_TEXTURE: f32 = 0.04;
const MIN_TEXTURE_FACTOR: f32 = 0.1;
/// A smaller contrast gradient, per pixel, is noise rather than texture.
const MIN_TEXTURE_GRADIENT: f32 = 0.002;

settings! {
    /// Depth and contrast together. As odometry, it matches each frame to a model of fused surfels.
    pub struct FrameToModel {
        /// The width at which a camera's image is used.
        width_px: usize = 160, 16.0..=4096.0;
        /// The standard deviation of depth at one metre. It grows with the square of the range.
        noise_m: f32 = 0.0003, 1e-5..=1.0;
        /// The noise floor: the standard deviation of depth that is added at any range.
        floor_m: f32 = 0.008, 1e-5..=1.0;
        /// The standard deviation of contrast; `None` leaves colour out.
        contrast_sigma: Option<f32> = Some(0.02), 1e-3..=100.0;
        /// How many model points are used for each pixel.
        density: f32 = 0.3, 0.01..=4.0;
        /// Whether the odometry also matches occluding contours, where a camera's frames lie far apart.
        contours: bool = true;
        /// Whether the odometry leaves out what stands where a camera's last frames saw free space.
        mask_movers: bool = true;
    }
}

struct DepthAndContrastCost<'a> {
    settings: &'a FrameToModel,
    level: usize,
}

impl DepthAndContrastCost<'_> {
    #[inline(always)]
    fn emit_rows(&self, hit: &PixelHit, moved: &Moved, min_gradient: f32, emit: &mut impl FnMut(Row)) {
        let FrameToModel { noise_m, floor_m, contrast_sigma, .. } = *self.settings;
        // A coarse level starts farther off.
        let coarseness = [1.0, 2.0, 4.0][self.level];
        let squared_m = (hit.pair.target.point - hit.view.origin).norm_squared();
        let sigma_m = if hit.view.is_camera() { floor_m + noise_m * squared_m } else { 3.0 * floor_m };
        emit(hit.pair.row((hit.pair.normal + hit.pair.target.normal) * (0.5 / (sigma_m * coarseness)), moved));
        if let Some(sigma) = contrast_sigma
            && let Some(row) =
                intensity_row(hit, moved, self.level, sigma * hit.view.intensity_sigma_factor, min_gradient)
        {
            // It has its own robust weight, so that a glint does not down-weight the geometric residual.
            let scale = (1.0 + row.residual * row.residual).sqrt().recip();
            emit(Row { jacobian: row.jacobian.map(|it| it * scale), residual: row.residual * scale });
        }
    }
}

impl Cost<PixelHit<'_>> for DepthAndContrastCost<'_> {
    #[inline]
    fn rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.emit_rows(hit, moved, 0.0, emit);
    }

    fn constraint_rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.emit_rows(hit, moved, MIN_TEXTURE_GRADIENT, emit);
    }
}

impl ProjectiveMatcher for FrameToModel {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn density(&self) -> f32 {
        self.density
    }

    fn uses_intensities(&self) -> bool {
        self.contrast_sigma.is_some()
    }

    fn uses_contours(&self) -> bool {
        self.contours
    }

    fn masks_movers(&self) -> bool {
        self.mask_movers
    }

    fn views(&self, mut image: PointImage, base_from_sensor: &Pose) -> Pyramid {
        let mut intensity_sigma_factor = 1.0;
        if !image.intensities.is_empty() {
            image.normalise_contrast();
            let agreement = if image.grid.wraps { 0.0 } else { image.edge_agreement() };
            let misregistration = (REGISTERED_AGREEMENT - agreement) / (REGISTERED_AGREEMENT - UNREGISTERED_AGREEMENT);
            intensity_sigma_factor = UNREGISTERED_SIGMA_FACTOR.powf(misregistration.clamp(0.0, 1.0));
            intensity_sigma_factor *= (image.texture() / FULL_TEXTURE).clamp(MIN_TEXTURE_FACTOR, 1.0);
        }
        let view = |level: &PointImage| SensorView {
            intensity_sigma_factor,
            ..SensorView::new(level, normals::of_differences(&level.grid, 1, 1), base_from_sensor)
        };
        SensorView::pyramid(image, LEVELS, view)
    }

    fn align_model(&self, rig: &[Pyramid], model: &[ModelSurfel], guess: &Pose, calibrate: bool) -> Alignment {
        let gate_scale = if rig[0][0].is_camera() { 1.0 } else { 8.0 };
        (0..LEVELS).rev().fold(Alignment::failed(guess), |before, level| {
            let (model_surfels, source) = ProjectiveAssociation::sample(rig, level, model, self.density);
            let association =
                ProjectiveAssociation::new(rig, level, &model_surfels, gate_scale * [0.1, 0.2, 0.4][level], 0.7);
            let mut aligner =
                Aligner::new(association, DepthAndContrastCost { settings: self, level }, Kernel::cauchy(2.0));
            aligner.calibrate = calibrate && level == 0;
            aligner.until(15, [3e-4, 1e-3, 3e-3][level]).align(&source, &before.target_from_source)
        })
    }
}

impl Registration for FrameToModel {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        validated_on_scans(self.pair(target, source, guess), target, source)
    }
}
