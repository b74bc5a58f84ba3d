//! The matcher of `frame-to-model`: distances to planes, weighted by the camera's noise, and local
//! contrast, which holds the pose where the surfaces would let it slide.
//!
//! Contrast is brightness over that of the surroundings, which neither a change of exposure nor a
//! moving headlamp alters much.

use crate::align::{Aligner, Alignment, Cauchy, Cost, Moved, Row};
use crate::pairwise::photometric::shade_row;
use crate::projective::{LEVELS, Matcher, Picture, Pyramid, Sight, Sighting, Speck, View};
use fossor_core::geometry::{Integral, normals};
use fossor_core::prelude::*;

/// The surroundings reach this share of the image's width to each side.
const SURROUNDINGS: f32 = 0.06;
/// Added to their brightness, so that noise in the dark does not count as contrast.
const DARK: f32 = 0.05;

settings! {
    /// Settings of the `frame-to-model` odometry.
    pub struct FrameToModel {
        /// The width at which a camera's image is used.
        width_px: usize = 160, 16.0..=4096.0;
        /// How far a surface at one metre deviates. That grows with the square of the range.
        noise_m: f32 = 0.002, 1e-5..=1.0;
        /// How far a surface deviates at any range.
        floor_m: f32 = 0.002, 1e-5..=1.0;
        /// How far contrast deviates; `None` leaves colour out.
        contrast_sigma: Option<f32> = Some(0.1), 1e-3..=100.0;
        /// How many model points are used for each pixel.
        density: f32 = 0.35, 0.01..=4.0;
    }
}

struct Blend<'a> {
    settings: &'a FrameToModel,
    level: usize,
}

impl Blend<'_> {
    #[inline]
    fn all(&self, seen: &Sighting, moved: &Moved, is_evidence: bool, emit: &mut impl FnMut(Row)) {
        let FrameToModel { noise_m, floor_m, contrast_sigma, .. } = *self.settings;
        // A coarse level starts farther off.
        let coarseness = [1.0, 2.5, 6.0][self.level];
        let squared_m = (seen.pair.target.point - seen.view.origin).norm_squared();
        let sigma_m = if seen.view.is_camera() { floor_m + noise_m * squared_m } else { 10.0 * floor_m };
        emit(seen.pair.row((seen.pair.normal + seen.pair.target.normal) * (0.5 / (sigma_m * coarseness)), moved));
        if let Some(row) = contrast_sigma.and_then(|sigma| shade_row(seen, moved, self.level, sigma, is_evidence)) {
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

fn to_contrast(picture: &mut Picture) {
    let ([width, _], shades) = (picture.grid.size, &mut picture.shades);
    let known = |[x, y]: [usize; 2]| {
        Some(shades[y * width + x]).filter(|it| !it.is_nan()).map_or([0.0; 2], |it| [it.into(), 1.0])
    };
    let (sums, reach) =
        (Integral::new(picture.grid.size, picture.grid.wraps, known), (width as f32 * SURROUNDINGS) as i32 + 1);
    for (row, shades) in (0..).zip(shades.chunks_mut(width)) {
        for (column, shade) in (0..).zip(shades) {
            let [sum, count] = sums.around([column, row], [reach; 2]).map(|it| it as f32);
            *shade = 0.5 * (*shade + DARK) * count / (sum + DARK * count);
        }
    }
}

impl Matcher for FrameToModel {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn uses_shades(&self) -> bool {
        self.contrast_sigma.is_some()
    }

    fn views(&self, mut picture: Picture, base_from_sensor: &Pose) -> Pyramid {
        if !picture.shades.is_empty() {
            to_contrast(&mut picture);
        }
        View::pyramid(picture, LEVELS, |it| View::new(it, normals::of_differences(&it.grid, 1, 1), base_from_sensor))
    }

    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose) -> Alignment {
        let reach = if rig[0][0].is_camera() { 1.0 } else { 8.0 };
        (0..LEVELS).rev().fold(Alignment::failed(guess), |before, level| {
            let (specks, source) = Sight::sample(rig, level, model, self.density / rig.len() as f32);
            let sight = Sight::new(rig, level, &specks, reach * [0.1, 0.2, 0.4][level], 0.7);
            let aligner = Aligner::new(sight, Blend { settings: self, level }, Cauchy(2.0));
            aligner.until(15, [3e-4, 1e-3, 3e-3][level]).align(&source, &before.target_from_source)
        })
    }
}
