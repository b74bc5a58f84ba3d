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
/// Blocks are culled against the maximum depth in squares of this many pixels.
const TILE: usize = 16;
/// The voxels that are worked on together.
const SLAB: usize = 64;

/// How a depth image is fused.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DepthIntegration<'a> {
    /// Greater depths only show that the way there is free.
    pub range_m: f32,
    /// The weight of this frame.
    pub weight: f32,
    /// The maximum weight of a voxel.
    pub max_weight: f32,
    /// Whether to carve away the surfaces that the camera sees through. If not, only voxels near its depths change.
    pub carves: bool,
    /// Whether to allocate all that is in view, and so to remember where there was nothing.
    pub keeps_free_space: bool,
    /// The pixels to leave out.
    pub without: Option<&'a Mask>,
}

impl Default for DepthIntegration<'_> {
    fn default() -> Self {
        Self { range_m: 5.0, weight: 1.0, max_weight: 64.0, carves: true, keeps_free_space: false, without: None }
    }
}

#[derive(Clone, Copy, Default)]
struct Texel {
    depth: f32,
    /// One channel in each of the low bytes.
    color: u32,
}

/// A frame as the voxels see it.
struct ProjectedFrame {
    /// With an empty border of one pixel, on which all that is out of view falls.
    texels: Vec<Texel>,
    size: [usize; 2],
    /// The maximum depth in each tile.
    max_depths: Vec<f32>,
    /// From the volume to a column and a row of `texels` times the depth, and the depth.
    matrix: Matrix3<f32>,
    translation: Point,
    /// Each voxel's offset from its block's corner, through `matrix`.
    offsets: [[f32; VOXELS]; 3],
    range_m: f32,
    truncation_m: f32,
    /// The maximum distance that changes a voxel.
    ahead_m: f32,
    /// As stored.
    weight: f32,
    max_weight: f32,
}

/// Copies the frame's pixels from index `first` on into one row of texels. Masked pixels get no depth.
#[inline]
fn fill_row(row: &mut [Texel], frame: &DepthFrame, first: usize, shades: ColorChannels, without: Option<&Mask>) {
    for (texel, &depth) in row.iter_mut().zip(&frame.depths[first..]) {
        texel.depth = depth;
    }
    let colored = row.iter_mut().zip(frame.color.as_ref().map_or(&[][..], |it| &it.pixels[first..]));
    match shades {
        ColorChannels::None => {}
        ColorChannels::Grey => {
            for (texel, &color) in colored {
                texel.color = grey(color).into();
            }
        }
        ColorChannels::Color => {
            for (texel, &[r, g, b]) in colored {
                texel.color = u32::from_le_bytes([r, g, b, 0]);
            }
        }
    }
    for (texel, &is_masked) in row.iter_mut().zip(without.map_or(&[][..], |mask| &mask.pixels[first..])) {
        texel.depth = if is_masked { 0.0 } else { texel.depth };
    }
}

impl ProjectedFrame {
    fn new(
        volume: &Tsdf,
        frame: &DepthFrame,
        camera_from_volume: &Isometry3<f32>,
        exposure: &DepthIntegration,
    ) -> Self {
        let [width, height] = frame.camera.size;
        let size = [width + 2, height + 2];
        let tiles = size[0].div_ceil(TILE);
        let mut texels = vec![Texel { depth: 0.0, color: 0x80_8080 }; size[0] * size[1]];
        let mut max_depths = vec![0.0; tiles * size[1].div_ceil(TILE)];
        let bands = texels.par_chunks_mut(TILE * size[0]).zip(max_depths.par_chunks_mut(tiles)).enumerate();
        bands.with_min_len(8).for_each(|(band, (texels, max_depths))| {
            let rows = (band * TILE..).zip(texels.chunks_mut(size[0])).filter(|(row, _)| (1..=height).contains(row));
            for (row, texels) in rows {
                fill_row(&mut texels[1..=width], frame, (row - 1) * width, volume.shades, exposure.without);
                for (max_depth, tile) in max_depths.iter_mut().zip(texels.chunks(TILE)) {
                    *max_depth = tile.iter().fold(*max_depth, |max, it| if it.depth > max { it.depth } else { max });
                }
            }
        });
        let [fx, fy] = frame.camera.focal;
        let [cx, cy] = frame.camera.centre;
        let intrinsics = Matrix3::new(fx, 0.0, cx + 1.0, 0.0, fy, cy + 1.0, 0.0, 0.0, 1.0).cast::<f32>();
        let matrix = intrinsics * camera_from_volume.rotation.to_rotation_matrix().into_inner();
        let offset =
            |slot: usize| matrix * Voxel([0, 3, 6].map(|bits| (slot >> bits) as i32 & 7)).corner(volume.voxel_m);
        Self {
            texels,
            size,
            max_depths,
            matrix,
            translation: intrinsics * camera_from_volume.translation.vector,
            offsets: [0, 1, 2].map(|axis| std::array::from_fn(|slot| offset(slot)[axis])),
            range_m: exposure.range_m + volume.truncation_m,
            truncation_m: volume.truncation_m,
            ahead_m: if exposure.carves { f32::INFINITY } else { volume.truncation_m },
            weight: exposure.weight * UNIT_WEIGHT,
            max_weight: (exposure.max_weight * UNIT_WEIGHT).min(u16::MAX.into()),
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
        rows.into_iter().any(|row| columns.clone().any(|column| reaches(self.max_depths[row * tiles + column])))
    }

    /// The texel index and the depth of each voxel in the slab that begins at slot `first` of a block.
    #[inline(always)]
    fn project_slab(&self, corner: &Point, first: usize) -> ([u32; SLAB], [f32; SLAB]) {
        let [width, height] = self.size;
        let right = (width - 1) as f32;
        let bottom = (height - 1) as f32;
        let xs = &self.offsets[0][first..][..SLAB];
        let ys = &self.offsets[1][first..][..SLAB];
        let zs = &self.offsets[2][first..][..SLAB];
        let mut pixels = [0u32; SLAB];
        let mut depths = [0f32; SLAB];
        for at in 0..SLAB {
            let depth = corner.z + zs[at];
            let is_in_range = (depth > NEAR_M) & (depth < self.range_m);
            let inverse_depth = if is_in_range { 1.0 / depth } else { 0.0 };
            let column = rounded((corner.x + xs[at]) * inverse_depth, right);
            let row = rounded((corner.y + ys[at]) * inverse_depth, bottom);
            pixels[at] = row * width as u32 + column;
            depths[at] = depth;
        }
        (pixels, depths)
    }

    /// Plain loops over arrays, which the compiler vectorises for the instructions that are dispatched to.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn update(&self, block: &mut Block, corner: &Point) {
        let [distances, weights, shades @ ..] = &mut *block.planes else { return };
        let last = self.texels.len().saturating_sub(1);
        let per_metre = FULL / self.truncation_m;
        for first in (0..VOXELS).step_by(SLAB) {
            let (mut pixels, voxel_depths) = self.project_slab(corner, first);
            let mut colors = [0u32; SLAB];
            for at in 0..SLAB {
                let Texel { depth, color } = self.texels[(pixels[at] as usize).min(last)];
                pixels[at] = depth.to_bits();
                colors[at] = color;
            }
            let distances = &mut distances[first..][..SLAB];
            let weights = &mut weights[first..][..SLAB];
            let mut rates = [0f32; SLAB];
            let mut changed = 0;
            for at in 0..SLAB {
                let depth = f32::from_bits(pixels[at]);
                let weight = f32::from(weights[at]);
                let old = signed(distances[at]);
                let distance_m = depth - voxel_depths[at];
                let is_seen = (depth > 0.0) & (distance_m > -self.truncation_m) & (distance_m < self.ahead_m);
                let new = if distance_m < self.truncation_m { distance_m * per_metre } else { FULL };
                let total = weight + self.weight;
                rates[at] = if is_seen { self.weight / total } else { 0.0 };
                distances[at] = stored(old + (new - old) * rates[at]);
                weights[at] = stored(if is_seen {
                    if total < self.max_weight { total } else { self.max_weight }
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
                    let old = f32::from(shades[at]);
                    let new = (colors[at] >> (8 * channel) & 255) as i32 as f32 * UNIT_SHADE;
                    shades[at] = stored(old + (new - old) * rates[at]);
                }
            }
        }
    }
}

/// The nearest whole number from 0 to `max`.
#[inline(always)]
fn rounded(value: f32, max: f32) -> u32 {
    let value = if value > 0.0 { value } else { 0.0 };
    ((if value < max { value } else { max }) + ROUNDER).to_bits() & 0x3f_ffff
}

impl Tsdf {
    /// Allocates the blocks that the pixels' rays cross near their depths, at two rays or more a block.
    fn allocate_for(
        &mut self,
        frame: &DepthFrame,
        volume_from_camera: &Isometry3<f32>,
        view: &ProjectedFrame,
        exposure: &DepthIntegration,
    ) {
        let camera = &frame.camera;
        let block_m = self.block_m();
        let max_depth = view.max_depths.iter().fold(NEAR_M, |max, it| it.max(max)).min(exposure.range_m);
        let stride = ((0.5 * block_m * camera.focal[0].abs() as f32 / max_depth) as usize).clamp(1, TILE);
        // Voxels sample their block's low corner, so that the block reaches half a voxel beyond it.
        let eye = volume_from_camera.translation.vector.add_scalar(self.voxel_m / 2.0);
        let rotation = volume_from_camera.rotation.to_rotation_matrix();
        let mut recent = [None; 256];
        for row in (stride / 2..camera.size[1]).step_by(stride) {
            for column in (stride / 2..camera.size[0]).step_by(stride) {
                let Texel { depth, .. } = view.texels[(row + 1) * view.size[0] + column + 1];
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
    pub fn add_depth(&mut self, frame: &DepthFrame, volume_from_camera: &Pose, exposure: &DepthIntegration) {
        let pose = volume_from_camera.cast::<f32>();
        let view = ProjectedFrame::new(self, frame, &volume_from_camera.inverse().cast(), exposure);
        let level = Level::new();
        let block_m = self.block_m();
        self.allocate_for(frame, &pose, &view, exposure);
        self.blocks.par_iter_mut().with_min_len(64).for_each(|block| {
            let corner = view.matrix * block.key.corner(block_m) + view.translation;
            if (-2.0 * block_m..view.range_m + 2.0 * block_m).contains(&corner.z) && view.may_see(&corner) {
                dispatch!(level, _simd => view.update(block, &corner));
            }
        });
    }
}
