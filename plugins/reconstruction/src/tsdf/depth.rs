//! Fusing a depth image: each voxel in view is projected, and takes the running mean of its distance along z.

use super::*;
use crate::Mask;
use crate::frames::grey;
use fearless_simd::{Level, dispatch};
use fossor_core::sensing::DepthFrame;
use nalgebra::{Isometry3, Matrix3};
use rayon::prelude::*;

/// Nothing is fused nearer to the camera.
const NEAR_M: f32 = 0.1;
/// Blocks are culled against the greatest depth in squares of so many pixels.
const TILE: usize = 16;
/// The voxels that are worked on together.
const SLAB: usize = 64;

/// How a depth image is fused.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Exposure<'a> {
    /// Greater depths only show that the way there is free.
    pub range_m: f32,
    /// What this frame counts.
    pub weight: f32,
    /// What all earlier frames count at most.
    pub most_weight: f32,
    /// Whether to wear away the surfaces that the camera sees through. If not, only voxels near its depths change.
    pub carves: bool,
    /// Whether to allocate all that is in view, and so to remember where there was nothing.
    pub keeps_free_space: bool,
    /// The pixels to leave out.
    pub without: Option<&'a Mask>,
}

impl Default for Exposure<'_> {
    fn default() -> Self {
        Self { range_m: 5.0, weight: 1.0, most_weight: 64.0, carves: true, keeps_free_space: false, without: None }
    }
}

/// A depth, and the shades in the low bytes.
#[derive(Clone, Copy, Default)]
struct Texel(f32, u32);

/// A frame as the voxels see it.
struct View {
    /// With an empty border of one pixel, on which all that is out of view falls.
    texels: Vec<Texel>,
    size: [usize; 2],
    deepest: Vec<f32>,
    /// From the volume to a column and a row of `texels` times the depth, and the depth.
    matrix: Matrix3<f32>,
    shift: Point,
    /// Each voxel's way from its block's corner, through `matrix`.
    offsets: [[f32; VOXELS]; 3],
    range_m: f32,
    truncation_m: f32,
    /// The greatest distance that changes a voxel.
    ahead_m: f32,
    /// As stored.
    weight: f32,
    most_weight: f32,
}

impl View {
    fn new(volume: &Tsdf, frame: &DepthFrame, camera_from_volume: &Isometry3<f32>, exposure: &Exposure) -> Self {
        let ([width, height], [fx, fy], [cx, cy]) = (frame.camera.size, frame.camera.focal, frame.camera.centre);
        let (size, tiles) = ([width + 2, height + 2], (width + 2).div_ceil(TILE));
        let (mut texels, mut deepest) =
            (vec![Texel(0.0, 0x80_8080); size[0] * size[1]], vec![0.0; tiles * size[1].div_ceil(TILE)]);
        let bands = texels.par_chunks_mut(TILE * size[0]).zip(deepest.par_chunks_mut(tiles)).enumerate();
        bands.with_min_len(8).for_each(|(band, (texels, deepest))| {
            let rows = (band * TILE..).zip(texels.chunks_mut(size[0])).filter(|(row, _)| (1..=height).contains(row));
            for (first, texels) in rows.map(|(row, texels)| ((row - 1) * width, texels)) {
                let inner = &mut texels[1..=width];
                inner.iter_mut().zip(&frame.depths[first..]).for_each(|(texel, &depth)| texel.0 = depth);
                let colored = inner.iter_mut().zip(frame.color.as_ref().map_or(&[][..], |it| &it.pixels[first..]));
                match volume.shades {
                    Shades::None => {}
                    Shades::Grey => colored.for_each(|(texel, &color)| texel.1 = grey(color).into()),
                    Shades::Color => colored.for_each(|(texel, &[r, g, b])| texel.1 = u32::from_le_bytes([r, g, b, 0])),
                }
                let masked = inner.iter_mut().zip(exposure.without.map_or(&[][..], |mask| &mask.pixels[first..]));
                masked.for_each(|(texel, &is_masked)| texel.0 = if is_masked { 0.0 } else { texel.0 });
                for (deepest, tile) in deepest.iter_mut().zip(texels.chunks(TILE)) {
                    *deepest = tile.iter().fold(*deepest, |most, it| if it.0 > most { it.0 } else { most });
                }
            }
        });
        let lens = Matrix3::new(fx, 0.0, cx + 1.0, 0.0, fy, cy + 1.0, 0.0, 0.0, 1.0).cast::<f32>();
        let matrix = lens * camera_from_volume.rotation.to_rotation_matrix().into_inner();
        let offset =
            |slot: usize| matrix * Voxel([0, 3, 6].map(|bits| (slot >> bits) as i32 & 7)).corner(volume.voxel_m);
        Self {
            texels,
            size,
            deepest,
            matrix,
            shift: lens * camera_from_volume.translation.vector,
            offsets: [0, 1, 2].map(|axis| std::array::from_fn(|slot| offset(slot)[axis])),
            range_m: exposure.range_m + volume.truncation_m,
            truncation_m: volume.truncation_m,
            ahead_m: if exposure.carves { f32::INFINITY } else { volume.truncation_m },
            weight: exposure.weight * UNIT_WEIGHT,
            most_weight: (exposure.most_weight * UNIT_WEIGHT).min(u16::MAX.into()),
        }
    }

    /// Whether any voxel of a block may change, from its projected corner.
    fn may_see(&self, corner: &Point) -> bool {
        let corners =
            [0, 7, 56, 63, 448, 455, 504, 511].map(|slot| corner + Point::from_fn(|axis, _| self.offsets[axis][slot]));
        let (nearest, farthest) = corners.iter().fold((f32::MAX, f32::MIN), |it, at| (it.0.min(at.z), it.1.max(at.z)));
        if farthest < NEAR_M || nearest > self.range_m {
            return false;
        } else if nearest < NEAR_M / 2.0 {
            let is_beyond = |axis: usize| {
                corners.iter().all(|it| it[axis] < 0.0)
                    || corners.iter().all(|it| it[axis] > it.z * self.size[axis] as f32)
            };
            return !is_beyond(0) && !is_beyond(1);
        }
        let pixels = corners.map(|it| it.xy() / it.z);
        let (low, high) = pixels.iter().fold((pixels[0], pixels[0]), |(low, high), it| (low.inf(it), high.sup(it)));
        let [columns, rows] = [0, 1].map(|axis| {
            let end =
                if high[axis] < 0.0 { 0 } else { ((high[axis] + 0.5) as usize).min(self.size[axis] - 1) / TILE + 1 };
            low[axis] as usize / TILE..end
        });
        let tiles = self.size[0].div_ceil(TILE);
        let reaches = |depth: f32| depth > 0.0 && depth + self.truncation_m > nearest;
        rows.into_iter().any(|row| columns.clone().any(|column| reaches(self.deepest[row * tiles + column])))
    }

    /// Plain loops over arrays, which the compiler vectorises for the instructions that are dispatched to.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn update(&self, block: &mut Block, corner: &Point) {
        let [distances, weights, shades @ ..] = &mut *block.planes else { return };
        let ([width, height], last) = (self.size, self.texels.len().saturating_sub(1));
        let (right, bottom, per_metre) = ((width - 1) as f32, (height - 1) as f32, FULL / self.truncation_m);
        for first in (0..VOXELS).step_by(SLAB) {
            let (mut pixels, mut gaps, mut colors) = ([0u32; SLAB], [0f32; SLAB], [0u32; SLAB]);
            let [xs, ys, zs] = [
                &self.offsets[0][first..][..SLAB],
                &self.offsets[1][first..][..SLAB],
                &self.offsets[2][first..][..SLAB],
            ];
            for at in 0..SLAB {
                let depth = corner.z + zs[at];
                let is_in_range = (depth > NEAR_M) & (depth < self.range_m);
                let nearness = if is_in_range { 1.0 / depth } else { 0.0 };
                let (column, row) =
                    (rounded((corner.x + xs[at]) * nearness, right), rounded((corner.y + ys[at]) * nearness, bottom));
                (pixels[at], gaps[at]) = (row * width as u32 + column, depth);
            }
            for at in 0..SLAB {
                let Texel(depth, color) = self.texels[(pixels[at] as usize).min(last)];
                (pixels[at], colors[at]) = (depth.to_bits(), color);
            }
            let (distances, weights) = (&mut distances[first..][..SLAB], &mut weights[first..][..SLAB]);
            let (mut rates, mut changed) = ([0f32; SLAB], 0);
            for at in 0..SLAB {
                let (depth, weight, old) = (f32::from_bits(pixels[at]), f32::from(weights[at]), signed(distances[at]));
                let gap = depth - gaps[at];
                let is_seen = (depth > 0.0) & (gap > -self.truncation_m) & (gap < self.ahead_m);
                let (new, total) = (if gap < self.truncation_m { gap * per_metre } else { FULL }, weight + self.weight);
                rates[at] = if is_seen { self.weight / total } else { 0.0 };
                distances[at] = stored(old + (new - old) * rates[at]);
                weights[at] = stored(if is_seen {
                    if total < self.most_weight { total } else { self.most_weight }
                } else {
                    weight
                });
                changed |= u32::from(is_seen);
            }
            if changed == 0 {
                continue;
            }
            block.is_new = true;
            for (channel, plane) in shades.iter_mut().enumerate() {
                let shades = &mut plane[first..][..SLAB];
                for at in 0..SLAB {
                    let (old, new) =
                        (f32::from(shades[at]), (colors[at] >> (8 * channel) & 255) as i32 as f32 * UNIT_SHADE);
                    shades[at] = stored(old + (new - old) * rates[at]);
                }
            }
        }
    }
}

/// The nearest whole number from 0 to `most`.
#[inline(always)]
fn rounded(value: f32, most: f32) -> u32 {
    let value = if value > 0.0 { value } else { 0.0 };
    ((if value < most { value } else { most }) + ROUNDER).to_bits() & 0x3f_ffff
}

impl Tsdf {
    /// Allocates the blocks that the pixels' rays cross near their depths, at two rays or more a block.
    fn allocate_for(
        &mut self,
        frame: &DepthFrame,
        volume_from_camera: &Isometry3<f32>,
        view: &View,
        exposure: &Exposure,
    ) {
        let (camera, block_m) = (&frame.camera, self.block_m());
        let deepest = view.deepest.iter().fold(NEAR_M, |most, it| it.max(most)).min(exposure.range_m);
        let stride = ((0.5 * block_m * camera.focal[0].abs() as f32 / deepest) as usize).clamp(1, TILE);
        // Voxels sample their block's low corner, so that the block reaches half a voxel beyond it.
        let eye = volume_from_camera.translation.vector.add_scalar(self.voxel_m / 2.0);
        let (rotation, mut recent) = (volume_from_camera.rotation.to_rotation_matrix(), [None; 256]);
        for row in (stride / 2..camera.size[1]).step_by(stride) {
            for column in (stride / 2..camera.size[0]).step_by(stride) {
                let Texel(depth, _) = view.texels[(row + 1) * view.size[0] + column + 1];
                if depth <= 0.0 || depth > exposure.range_m && !exposure.keeps_free_space {
                    continue;
                }
                let ray = rotation * Point::new(camera.slope(0, column as f32), camera.slope(1, row as f32), 1.0);
                let from = if exposure.keeps_free_space { NEAR_M } else { depth - self.truncation_m };
                let length = depth.min(exposure.range_m) + self.truncation_m - from;
                let steps = (length / (0.6 * block_m)) as usize + 1;
                for step in 0..=steps {
                    let key = Voxel::of(&(eye + ray * (from + length * step as f32 / steps as f32)), block_m.recip());
                    let [x, y, z] = key.0;
                    if recent[((x & 7) | (y & 7) << 3 | (z & 3) << 6) as usize].replace(key) != Some(key) {
                        self.allocate(key);
                    }
                }
            }
        }
    }

    /// Fuses a frame.
    pub fn add_depth(&mut self, frame: &DepthFrame, volume_from_camera: &Pose, exposure: &Exposure) {
        let pose = volume_from_camera.cast::<f32>();
        let (view, level, block_m) =
            (View::new(self, frame, &volume_from_camera.inverse().cast(), exposure), Level::new(), self.block_m());
        self.allocate_for(frame, &pose, &view, exposure);
        self.blocks.par_iter_mut().with_min_len(64).for_each(|block| {
            let corner = view.matrix * block.key.corner(block_m) + view.shift;
            if (-2.0 * block_m..view.range_m + 2.0 * block_m).contains(&corner.z) && view.may_see(&corner) {
                dispatch!(level, _simd => view.update(block, &corner));
            }
        });
    }
}
