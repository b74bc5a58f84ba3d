//! The pixels that fit the other photographs clearly better at some other depth than the mesh's.
//!
//! The thesis asks only whether a pixel's colour is found again. That misses most of a thing of one hue,
//! unless the photographs are so far apart that it moves by its own width against what is behind it.

use super::{ImagesSettings, Photo};
use crate::Mask;
use fossor_core::prelude::*;
use nalgebra::Isometry3;
use rayon::prelude::*;

/// The pixels of a patch, along each axis from its middle, and the side of the square that it decides.
const OFFSETS: [isize; 4] = [-3, -1, 1, 3];
const CELL_PX: usize = 3;
const SAMPLES: usize = OFFSETS.len() * OFFSETS.len();
/// A patch fits if its colours are off by no more on average, of 255.
const NOISE_LEVEL: f32 = 4.0;
/// Another depth must have less than this fraction of the mesh's photometric error, less one level.
const MAX_ERROR_RATIO: f32 = 0.75;
/// Depths are tried from this far to the horizon, in steps of this many pixels, and at most this many.
const MIN_DEPTH_M: f32 = 0.8;
const STEP_PX: f32 = 2.0;
const MAX_STEPS: f32 = 400.0;

/// A patch's rays in another photograph: a ray at inverse depth ρ is seen at `rays[i] + ρ · origin`, in
/// homogeneous pixels.
struct WarpedPatch<'a> {
    photo: &'a Photo,
    rays: [Point; SAMPLES],
    origin: Point,
}

impl<'a> WarpedPatch<'a> {
    fn new(photo: &'a Photo, photo_from_target: &Isometry3<f32>, rays: &[Point; SAMPLES]) -> Self {
        let focal = photo.camera.focal.map(|it| it as f32);
        let centre = photo.camera.centre.map(|it| it as f32 + 0.5);
        let in_pixels =
            |it: Point| Point::new(focal[0] * it.x + centre[0] * it.z, focal[1] * it.y + centre[1] * it.z, it.z);
        let rays = rays.map(|ray| in_pixels(photo_from_target.rotation * ray));
        Self { photo, rays, origin: in_pixels(photo_from_target.translation.vector) }
    }

    /// The mean absolute photometric error, or `None` if the patch is out of view. It stops counting above `max_error`.
    fn error(
        &self,
        colors: &[[u8; 3]; SAMPLES],
        inverse_depth: impl Fn(usize) -> f32,
        offset_px: [f32; 2],
        max_error: f32,
    ) -> Option<f32> {
        let [width, height] = self.photo.camera.size;
        let mut sum = 0.0;
        for (sample, color) in colors.iter().enumerate() {
            let seen = self.rays[sample] + self.origin * inverse_depth(sample);
            let x = seen.x / seen.z + offset_px[0];
            let y = seen.y / seen.z + offset_px[1];
            let is_in_view = seen.z > 0.0 && x >= 0.0 && y >= 0.0 && x < width as f32 && y < height as f32;
            if !is_in_view {
                return None;
            }
            let other = self.photo.pixels[y as usize * width + x as usize];
            sum += f32::from((0..3).map(|it| u16::from(other[it].abs_diff(color[it]))).sum::<u16>())
                / (3 * SAMPLES) as f32;
            if sum > max_error {
                break;
            }
        }
        Some(sum)
    }

    /// The minimum of `best` and the errors at pixel offsets within a squared radius.
    fn min_error_nearby(
        &self,
        colors: &[[u8; 3]; SAMPLES],
        inverse_depths: &[f32; SAMPLES],
        radius_px2: f32,
        best: f32,
    ) -> f32 {
        let radius = if best > NOISE_LEVEL { radius_px2.sqrt() as i32 } else { 0 };
        let along = move || (-radius..=radius).step_by(radius as usize / 4 + 1).map(|it| it as f32);
        let offsets = along().flat_map(|y| along().map(move |x| [x, y]));
        offsets.filter(|[x, y]| x * x + y * y <= radius_px2).fold(best, |best, offset| {
            self.error(colors, |it| inverse_depths[it], offset, best).map_or(best, |error| error.min(best))
        })
    }
}

/// Whether the patch around a pixel lies at another depth than the mesh says.
fn lies_elsewhere(
    target: &Photo,
    at: [usize; 2],
    others: &[(&Photo, Isometry3<f32>)],
    settings: &ImagesSettings,
) -> Option<bool> {
    let [width, height] = target.camera.size;
    let middle = at[1] * target.camera.size[0] + at[0];
    let patch = |spread: isize| -> [usize; SAMPLES] {
        let moved = |axis: usize, offset: usize, end: usize| {
            at[axis].saturating_add_signed(spread * OFFSETS[offset]).min(end - 1)
        };
        std::array::from_fn(|it| moved(1, it / OFFSETS.len(), height) * width + moved(0, it % OFFSETS.len(), width))
    };
    let pixels = patch(1);
    let colors = pixels.map(|it| target.pixels[it]);
    let rays = pixels.map(|it| target.ray(it));
    // An edge of the mesh may lie some pixels beside the true one, so no depth that it has nearby counts as a change.
    let [inverse_depths, nearby] = [pixels, patch(3)].map(|pixels| pixels.map(|it| target.depths[it].recip()));
    let known = || inverse_depths.iter().chain(&nearby);
    if !known().all(|&it| it > 0.0) {
        return None;
    }

    let mut mesh_error = f32::INFINITY;
    let mut views = 0;
    let mut warps = Vec::new();
    for (photo, pose) in others {
        let warped = WarpedPatch::new(photo, pose, &rays);
        let point = pose.rotation * target.ray(middle) * target.depths[middle] + pose.translation.vector;
        if photo.shows(&point).is_some()
            && let Some(unshifted) = warped.error(&colors, |it| inverse_depths[it], [0.0; 2], mesh_error)
        {
            mesh_error = warped.min_error_nearby(
                &colors,
                &inverse_depths,
                photo.search_radius_px2(&point, settings),
                mesh_error.min(unshifted),
            );
            views += 1;
        }
        if mesh_error <= NOISE_LEVEL {
            return None;
        }
        warps.push(warped);
    }
    if views < 2 {
        return None;
    }

    let baseline_m = others.iter().map(|(_, pose)| pose.translation.vector.norm()).fold(0.0, f32::max);
    let step = (STEP_PX / (target.camera.focal[0].abs() as f32 * baseline_m)).max(1.0 / (MIN_DEPTH_M * MAX_STEPS));
    let allowed = MAX_ERROR_RATIO * mesh_error - 1.0;
    let fits = |inverse_depth: f32| {
        let mut sum = 0.0;
        let mut count = 0;
        for error in warps.iter().filter_map(|warped| warped.error(&colors, |_| inverse_depth, [0.0; 2], 1.5 * allowed))
        {
            if error > 1.5 * allowed {
                return false;
            }
            sum += error;
            count += 1;
        }
        count >= views.min(3)
            && sum < allowed * count as f32
            && known().all(|it| (inverse_depth - it).abs() > 3.0 * step)
    };
    Some((0..(1.0 / (MIN_DEPTH_M * step)) as usize).map(|it| it as f32 * step).any(fits))
}

pub(super) fn of(target: &Photo, others: &[(&Photo, Isometry3<f32>)], settings: &ImagesSettings) -> Mask {
    let [across, down] = target.camera.size.map(|it| it / CELL_PX);
    let judge = |cell: usize| {
        let middle = [cell % across, cell / across].map(|it| it * CELL_PX + CELL_PX / 2);
        lies_elsewhere(target, middle, others, settings) == Some(true)
    };
    let cells = (0..across * down).into_par_iter().map(judge).collect::<Vec<_>>();
    let width = target.camera.size[0];
    Mask::of(target.camera.size, |pixel| {
        let [column, row] = [pixel % width, pixel / width].map(|it| it / CELL_PX);
        column < across && row < down && cells[row * across + column]
    })
}
