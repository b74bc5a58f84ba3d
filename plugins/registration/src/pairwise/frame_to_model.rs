//! Our own matcher for depth cameras: distances to planes, and local contrast, which holds the pose
//! where the surfaces would let it slide.
//!
//! Many recordings come with colour that is not registered to depth, and do not say so. Contrast
//! therefore has a strong say only while its edges lie on those of depth.

use super::Registration;
use super::photometric::shade_row;
use super::verdict::judged_on;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{LEVELS, Matcher, Picture, Pyramid, Sight, Sighting, Speck, View};
use fossor_core::geometry::normals;
use fossor_core::prelude::*;

/// Contrast deviates so many times more if the edges agree by less than the first figure, and as set
/// from the second on.
const DISTRUST: f32 = 8.0;
const AGREEMENT: [f32; 2] = [1.1, 1.3];
/// With less texture than this, as on plaster, contrast deviates less too, down to the second figure's share.
const RICH: f32 = 0.04;
const FAINTEST: f32 = 0.1;
/// It must change by so much from pixel to pixel to count as texture, and not as noise.
const TEXTURE: f32 = 0.002;

settings! {
    /// Depth and contrast together. As odometry, it matches each frame to a model of fused surfels.
    pub struct FrameToModel {
        /// The width at which a camera's image is used.
        width_px: usize = 160, 16.0..=4096.0;
        /// How far a surface at one metre deviates. That grows with the square of the range.
        noise_m: f32 = 0.0003, 1e-5..=1.0;
        /// How far a surface deviates at any range.
        floor_m: f32 = 0.008, 1e-5..=1.0;
        /// How far contrast deviates; `None` leaves colour out.
        contrast_sigma: Option<f32> = Some(0.02), 1e-3..=100.0;
        /// How many model points are used for each pixel.
        density: f32 = 0.3, 0.01..=4.0;
    }
}

struct Blend<'a> {
    settings: &'a FrameToModel,
    level: usize,
}

impl Blend<'_> {
    #[inline(always)]
    fn all(&self, seen: &Sighting, moved: &Moved, is_evidence: bool, emit: &mut impl FnMut(Row)) {
        let FrameToModel { noise_m, floor_m, contrast_sigma, .. } = *self.settings;
        // A coarse level starts farther off.
        let coarseness = [1.0, 2.0, 4.0][self.level];
        let squared_m = (seen.pair.target.point - seen.view.origin).norm_squared();
        let sigma_m = if seen.view.is_camera() { floor_m + noise_m * squared_m } else { 3.0 * floor_m };
        emit(seen.pair.row((seen.pair.normal + seen.pair.target.normal) * (0.5 / (sigma_m * coarseness)), moved));
        if let Some(row) = contrast_sigma.and_then(|sigma| {
            shade_row(seen, moved, self.level, sigma * seen.view.distrust, if is_evidence { TEXTURE } else { 0.0 })
        }) {
            // Tamed on its own, so that a glint does not cost the surface its say.
            let scale = (1.0 + row.error * row.error).sqrt().recip();
            emit(Row { jacobian: row.jacobian.map(|it| it * scale), error: row.error * scale });
        }
    }
}

impl Cost<Sighting<'_>> for Blend<'_> {
    #[inline]
    fn rows(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.all(seen, moved, false, emit);
    }

    fn evidence(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.all(seen, moved, true, emit);
    }
}

impl Matcher for FrameToModel {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn density(&self) -> f32 {
        self.density
    }

    fn uses_shades(&self) -> bool {
        self.contrast_sigma.is_some()
    }

    fn views(&self, mut picture: Picture, base_from_sensor: &Pose) -> Pyramid {
        let mut distrust = 1.0;
        if !picture.shades.is_empty() {
            picture.keep_contrast();
            let agreement = if picture.grid.wraps { 0.0 } else { picture.edge_agreement() };
            distrust = DISTRUST.powf(((AGREEMENT[1] - agreement) / (AGREEMENT[1] - AGREEMENT[0])).clamp(0.0, 1.0));
            distrust *= (picture.texture() / RICH).clamp(FAINTEST, 1.0);
        }
        let view = |it: &Picture| View {
            distrust,
            ..View::new(it, normals::of_differences(&it.grid, 1, 1), base_from_sensor)
        };
        View::pyramid(picture, LEVELS, view)
    }

    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose, calibrate: bool) -> Alignment {
        let reach = if rig[0][0].is_camera() { 1.0 } else { 8.0 };
        (0..LEVELS).rev().fold(Alignment::failed(guess), |before, level| {
            let (specks, source) = Sight::sample(rig, level, model, self.density);
            let sight = Sight::new(rig, level, &specks, reach * [0.1, 0.2, 0.4][level], 0.7);
            let mut aligner = Aligner::new(sight, Blend { settings: self, level }, Kernel::cauchy(2.0));
            aligner.calibrate = calibrate && level == 0;
            aligner.until(15, [3e-4, 1e-3, 3e-3][level]).align(&source, &before.target_from_source)
        })
    }
}

impl Registration for FrameToModel {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        judged_on(self.pair(target, source, guess), target, source)
    }
}
