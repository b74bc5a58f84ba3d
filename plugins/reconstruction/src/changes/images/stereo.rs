//! The pixels that fit the other photographs clearly better at some other depth than the mesh's.
//!
//! The thesis asks only whether a pixel's colour is found again. That misses most of a thing of one hue,
//! unless the photographs are so far apart that it moves by its own width against what is behind it.

use super::{ImagesSettings, Photo};
use crate::Mask;
use fossor_core::prelude::*;
use nalgebra::Isometry3;
use rayon::prelude::*;

/// The pixels of a patch, along each axis from its middle, and the side of the square that it speaks for.
const OFFSETS: [isize; 4] = [-3, -1, 1, 3];
const CELL_PX: usize = 3;
const SAMPLES: usize = OFFSETS.len() * OFFSETS.len();
/// A patch fits if its colours are off by no more on average, of 255.
const NOISE: f32 = 4.0;
/// Another depth must have less than this share of the mesh's misfit, less one level.
const BETTER: f32 = 0.75;
/// Depths are tried from this far to the horizon, in steps of so many pixels, and no more than so many.
const NEAREST_M: f32 = 0.8;
const STEP_PX: f32 = 2.0;
const MOST_STEPS: f32 = 400.0;

/// A patch's rays in another photograph: a ray at inverse depth ρ is seen at `rays[i] + ρ · origin`, in
/// homogeneous pixels.
struct Sight<'a> {
    photo: &'a Photo,
    rays: [Point; SAMPLES],
    origin: Point,
}

impl<'a> Sight<'a> {
    fn new(photo: &'a Photo, photo_from_target: &Isometry3<f32>, rays: &[Point; SAMPLES]) -> Self {
        let (focal, centre) = (photo.camera.focal.map(|it| it as f32), photo.camera.centre.map(|it| it as f32 + 0.5));
        let in_pixels =
            |it: Point| Point::new(focal[0] * it.x + centre[0] * it.z, focal[1] * it.y + centre[1] * it.z, it.z);
        let rays = rays.map(|ray| in_pixels(photo_from_target.rotation * ray));
        Self { photo, rays, origin: in_pixels(photo_from_target.translation.vector) }
    }

    /// The mean difference of colours, or `None` if the patch is out of view. It stops counting above `most`.
    fn misfit(
        &self,
        colors: &[[u8; 3]; SAMPLES],
        inverse: impl Fn(usize) -> f32,
        shift: [f32; 2],
        most: f32,
    ) -> Option<f32> {
        let ([width, height], mut sum) = (self.photo.camera.size, 0.0);
        for (sample, color) in colors.iter().enumerate() {
            let seen = self.rays[sample] + self.origin * inverse(sample);
            let (x, y) = (seen.x / seen.z + shift[0], seen.y / seen.z + shift[1]);
            (seen.z > 0.0 && x >= 0.0 && y >= 0.0 && x < width as f32 && y < height as f32).then_some(())?;
            let other = self.photo.pixels[y as usize * width + x as usize];
            sum += f32::from((0..3).map(|it| u16::from(other[it].abs_diff(color[it]))).sum::<u16>())
                / (3 * SAMPLES) as f32;
            if sum > most {
                break;
            }
        }
        Some(sum)
    }
}

/// Whether the patch around a pixel lies at another depth than the mesh says.
fn lies_elsewhere(
    target: &Photo,
    at: [usize; 2],
    others: &[(&Photo, Isometry3<f32>)],
    settings: &ImagesSettings,
) -> Option<bool> {
    let ([width, height], middle) = (target.camera.size, at[1] * target.camera.size[0] + at[0]);
    let patch = |spread: isize| -> [usize; SAMPLES] {
        let moved = |axis: usize, offset: usize, end: usize| {
            at[axis].saturating_add_signed(spread * OFFSETS[offset]).min(end - 1)
        };
        std::array::from_fn(|it| moved(1, it / OFFSETS.len(), height) * width + moved(0, it % OFFSETS.len(), width))
    };
    let pixels = patch(1);
    let (colors, rays) = (pixels.map(|it| target.pixels[it]), pixels.map(|it| target.ray(it)));
    // An edge of the mesh may lie some pixels beside the true one, so no depth that it has nearby is news.
    let [inverses, nearby] = [pixels, patch(3)].map(|pixels| pixels.map(|it| target.depths[it].recip()));
    let known = || inverses.iter().chain(&nearby);
    known().all(|&it| it > 0.0).then_some(())?;

    let (mut on_mesh, mut witnesses, mut sights) = (f32::INFINITY, 0, Vec::new());
    for (photo, pose) in others {
        let sight = Sight::new(photo, pose, &rays);
        let point = pose.rotation * target.ray(middle) * target.depths[middle] + pose.translation.vector;
        if let Some(straight) =
            photo.shows(&point).and_then(|_| sight.misfit(&colors, |it| inverses[it], [0.0; 2], on_mesh))
        {
            let (squared, least) = (photo.doubt_px2(&point, settings), on_mesh.min(straight));
            let radius = if least > NOISE { squared.sqrt() as i32 } else { 0 };
            let along = move || (-radius..=radius).step_by(radius as usize / 4 + 1).map(|it| it as f32);
            let shifts = along().flat_map(|y| along().map(move |x| [x, y]));
            on_mesh = shifts.filter(|[x, y]| x * x + y * y <= squared).fold(least, |least, shift| {
                sight.misfit(&colors, |it| inverses[it], shift, least).map_or(least, |it| it.min(least))
            });
            witnesses += 1;
        }
        (on_mesh > NOISE).then_some(())?;
        sights.push(sight);
    }
    (witnesses >= 2).then_some(())?;

    let widest_m = others.iter().map(|(_, pose)| pose.translation.vector.norm()).fold(0.0, f32::max);
    let step = (STEP_PX / (target.camera.focal[0].abs() as f32 * widest_m)).max(1.0 / (NEAREST_M * MOST_STEPS));
    let allowed = BETTER * on_mesh - 1.0;
    let fits = |inverse: f32| {
        let (mut sum, mut count) = (0.0, 0);
        for misfit in sights.iter().filter_map(|sight| sight.misfit(&colors, |_| inverse, [0.0; 2], 1.5 * allowed)) {
            if misfit > 1.5 * allowed {
                return false;
            }
            (sum, count) = (sum + misfit, count + 1);
        }
        count >= witnesses.min(3) && sum < allowed * count as f32 && known().all(|it| (inverse - it).abs() > 3.0 * step)
    };
    Some((0..(1.0 / (NEAREST_M * step)) as usize).map(|it| it as f32 * step).any(fits))
}

pub(super) fn of(target: &Photo, others: &[(&Photo, Isometry3<f32>)], settings: &ImagesSettings) -> Mask {
    let [across, down] = target.camera.size.map(|it| it / CELL_PX);
    let judge = |cell: usize| {
        let middle = [cell % across, cell / across].map(|it| it * CELL_PX + CELL_PX / 2);
        lies_elsewhere(target, middle, others, settings) == Some(true)
    };
    let (cells, width) = ((0..across * down).into_par_iter().map(judge).collect::<Vec<_>>(), target.camera.size[0]);
    Mask::of(target.camera.size, |pixel| {
        let [column, row] = [pixel % width, pixel / width].map(|it| it / CELL_PX);
        column < across && row < down && cells[row * across + column]
    })
}
