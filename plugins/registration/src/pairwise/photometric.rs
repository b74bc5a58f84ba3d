//! Multi-cue photometric registration (Bogoslavskyi, 2018): each model point predicts the intensity,
//! range and normal of the pixel that it falls in, and the images' slopes say which way to move.
//!
//! Range stands in for a camera's depth too, so that both lenses share one cue. The thesis damps its
//! steps; the loop holds weak directions instead.

use super::Registration;
use super::verdict::judged_on;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{Cue, LEVELS, Matcher, Picture, Pyramid, Sight, Sighting, Speck, View};
use crate::surface::ToPlane;
use fossor_core::geometry::normals;
use fossor_core::prelude::*;

/// Brightness must change by so much from pixel to pixel to count as texture, and not as noise.
const TEXTURE: f32 = 0.02;

settings! {
    /// Photometric registration. A cue whose deviation is `None` is not used.
    pub struct Photometric {
        /// The deviation of brightness, of which white has 1.
        intensity_sigma: Option<f32> = Some(0.05), 1e-4..=100.0;
        /// The deviation of range.
        range_sigma_m: Option<f32> = Some(0.02), 1e-4..=100.0;
        /// The deviation of each part of a unit normal.
        normal_sigma: Option<f32> = Some(0.2), 1e-4..=100.0;
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// How many resolutions are used, each half the one before.
        levels: usize = 3, 1.0..=3.0;
        /// The most steps at each.
        iterations: usize = 30, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = false;
    }
}

/// The row of the brightness at one level, unless it is unknown or changes by less from pixel to pixel.
#[inline(always)]
pub(super) fn shade_row(seen: &Sighting, moved: &Moved, level: usize, sigma: f32, least_slope: f32) -> Option<Row> {
    let varies = |[_, across, down]: [f32; 3]| across * across + down * down > least_slope * least_slope;
    let shade = seen.view.shade.as_ref().filter(|shade| least_slope == 0.0 || varies(shade.at(seen.at)))?;
    seen.compare(shade, seen.speck.shades[level], [Point::zeros(); 2], &seen.gradients(moved), moved, sigma)
}

struct Cues<'a> {
    settings: &'a Photometric,
    level: usize,
}

impl Cues<'_> {
    /// A coarse level starts farther off, and its pixels span more range.
    fn range_sigma_m(&self, seen: &Sighting) -> Option<f32> {
        Some(self.settings.range_sigma_m? * (1 << self.level) as f32 * if seen.view.is_camera() { 1.0 } else { 2.0 })
    }
}

impl Cost<Sighting<'_>> for Cues<'_> {
    #[inline]
    fn rows(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let (gradients, cues) = (seen.gradients(moved), &seen.view.cues);
        let mut compare = |cue, expected, own, sigma: Option<f32>| {
            sigma
                .and_then(|sigma| seen.compare(cue, expected, own, &gradients, moved, sigma))
                .into_iter()
                .for_each(&mut *emit);
        };
        if let Some(shade) = &seen.view.shade {
            compare(shade, seen.speck.shades[self.level], [Point::zeros(); 2], self.settings.intensity_sigma);
        }
        let (ray, normal) = (moved.point - seen.view.origin, seen.pair.normal);
        compare(&cues[3], ray.norm(), [ray.normalize(), Point::zeros()], self.range_sigma_m(seen));
        for axis in 0..3 {
            let own = [Point::zeros(), normal.cross(&Point::ith(axis, 1.0))];
            compare(&cues[axis], normal[axis], own, self.settings.normal_sigma);
        }
    }

    fn evidence(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        if let Some(sigma_m) = self.range_sigma_m(seen).or(self.settings.normal_sigma) {
            ToPlane(sigma_m).rows(&seen.pair, moved, emit);
        }
        let shade = self.settings.intensity_sigma.and_then(|sigma| shade_row(seen, moved, self.level, sigma, TEXTURE));
        shade.into_iter().for_each(emit);
    }
}

impl Matcher for Photometric {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn uses_shades(&self) -> bool {
        self.intensity_sigma.is_some()
    }

    fn views(&self, picture: Picture, base_from_sensor: &Pose) -> Pyramid {
        let view = |picture: &Picture| {
            let grid = &picture.grid;
            let mut view = View::new(picture, normals::of_differences(grid, 1, 1), base_from_sensor);
            // No slope may be taken across a step in range, so the pixels behind one are masked.
            let limits = grid.pitch().map(|pitch| 1.03 + 6.0 * pitch);
            let is_smooth = |pixel: usize| {
                let is_far_before = |step: [i32; 2]| {
                    let other = grid.beside(pixel, step).and_then(|other| grid.get(other));
                    other.is_some_and(|it| it.norm() * limits[usize::from(step[0] == 0)] < grid.points[pixel].norm())
                };
                view.surfels[pixel].has_normal() && ![[1, 0], [-1, 0], [0, 1], [0, -1]].into_iter().any(is_far_before)
            };
            let parts = |pixel: usize| {
                if is_smooth(pixel) {
                    view.surfels[pixel].normal.push(grid.points[pixel].norm()).into()
                } else {
                    [f32::NAN; 4]
                }
            };
            let parts: Vec<[f32; 4]> = (0..grid.points.len()).map(parts).collect();
            view.cues = (0..4).map(|cue| Cue::new(grid, &parts.iter().map(|it| it[cue]).collect::<Vec<_>>())).collect();
            view
        };
        View::pyramid(picture, self.levels.min(LEVELS), view)
    }

    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose, calibrate: bool) -> Alignment {
        let gate_m = if rig[0][0].is_camera() { 1.0 } else { 3.0 };
        (0..rig[0].len()).rev().fold(Alignment::failed(guess), |before, level| {
            let (specks, source) = Sight::sample(rig, level, model, 1.0);
            let mut sight = Sight::new(rig, level, &specks, gate_m, 0.0);
            sight.renderings = 2;
            let mut aligner = Aligner::new(sight, Cues { settings: self, level }, Kernel::cauchy(3.0));
            aligner.calibrate = calibrate && level == 0;
            aligner.until(self.iterations, 5e-4 * (1 << level) as f32).align(&source, &before.target_from_source)
        })
    }
}

impl Registration for Photometric {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        judged_on(self.pair(target, source, guess), target, source)
    }
}
