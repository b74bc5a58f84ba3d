//! A truncated signed distance field in hashed blocks of 8³ voxels (Nießner et al., 2013; Palazzolo, 2019).
//!
//! Distances are positive in free space. A voxel without weight is unknown, and never part of a surface.

mod depth;
mod meshing;
mod points;

pub use depth::DepthIntegration;

use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

const SIDE: i32 = 8;
const VOXELS: usize = 512;
/// The stored numbers of the truncation distance, of a weight of 1, and of a step of 8-bit colour.
const FULL: f32 = 32767.0;
const UNIT_WEIGHT: f32 = 16.0;
const UNIT_SHADE: f32 = 256.0;

/// One number for each voxel of a block, with x running fastest.
type Plane = [u16; VOXELS];
const DISTANCE: usize = 0;
const WEIGHT: usize = 1;
const SHADES: usize = 2;

/// The low bits of a float to which this is added are that float, rounded. Unlike a cast, that vectorises.
const ROUNDER: f32 = 12_582_912.0;

#[inline(always)]
fn stored(value: f32) -> u16 {
    (value + ROUNDER).to_bits() as u16
}

#[inline(always)]
fn signed(stored: u16) -> f32 {
    f32::from(stored as i16)
}

/// What a volume keeps of colour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColorChannels {
    /// Nothing.
    #[default]
    None = 0,
    /// Brightness.
    Grey = 1,
    /// Red, green and blue.
    Color = 3,
}

struct Block {
    key: Voxel,
    /// Whether it has changed since its mesh was last asked for.
    is_new: bool,
    planes: Box<[Plane]>,
}

/// The volume. Voxel (i, j, k) samples the field at that many times the voxel size.
pub struct Tsdf {
    voxel_m: f32,
    truncation_m: f32,
    shades: ColorChannels,
    max_blocks: usize,
    is_full: bool,
    index: FxHashMap<Voxel, u32>,
    blocks: Vec<Block>,
}

/// A value of the field, and its gradient per metre.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FieldValue {
    pub value: f32,
    pub gradient: Point,
}

/// The field between voxels.
pub(crate) struct FieldSample {
    /// In metres.
    pub distance: FieldValue,
    /// From 0 to 1, if the volume keeps it.
    pub brightness: FieldValue,
    /// The minimum weight of the eight voxels.
    pub weight: f32,
    /// Whether some corner lies beyond the truncation, where distances no longer grow.
    pub is_saturated: bool,
}

fn split(Voxel([x, y, z]): Voxel) -> (Voxel, usize) {
    (Voxel([x >> 3, y >> 3, z >> 3]), ((x & 7) | (y & 7) << 3 | (z & 7) << 6) as usize)
}

fn trilinear(corners: [f32; 8], within: Point, scale: f32, per_metre: f32) -> FieldValue {
    let mix = |a: f32, b: f32, fraction: f32| a + (b - a) * fraction;
    let edges =
        [0, 2, 4, 6].map(|low| (mix(corners[low], corners[low + 1], within.x), corners[low + 1] - corners[low]));
    let [bottom, top] = [0, 2].map(|low| {
        let near = edges[low];
        let far = edges[low + 1];
        Point::new(mix(near.1, far.1, within.y), far.0 - near.0, mix(near.0, far.0, within.y))
    });
    let middle = bottom.lerp(&top, within.z);
    FieldValue {
        value: middle.z * scale,
        gradient: Point::new(middle.x, middle.y, top.z - bottom.z) * (scale * per_metre),
    }
}

impl Tsdf {
    /// An empty volume without a limit.
    pub fn new(voxel_m: f32, truncation_m: f32, shades: ColorChannels) -> Self {
        Self {
            voxel_m,
            truncation_m,
            shades,
            max_blocks: u32::MAX as usize,
            is_full: false,
            index: FxHashMap::default(),
            blocks: Vec::new(),
        }
    }

    /// The same, but it stops growing at this many megabytes.
    pub fn limited(self, megabytes: f64) -> Self {
        Self { max_blocks: ((megabytes * 1e6) as usize / self.block_bytes()).min(self.max_blocks), ..self }
    }

    /// Whether something was left out, because of the limit.
    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    /// The distance between voxels.
    pub fn voxel_m(&self) -> f32 {
        self.voxel_m
    }

    /// How many voxels are allocated.
    pub fn voxels(&self) -> usize {
        self.blocks.len() * VOXELS
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        self.blocks.len() * self.block_bytes()
    }

    fn block_bytes(&self) -> usize {
        (SHADES + self.shades as usize) * size_of::<Plane>() + size_of::<Block>() + size_of::<(Voxel, u32)>()
    }

    fn block_m(&self) -> f32 {
        self.voxel_m * SIDE as f32
    }

    /// Begins to keep colour, with all that is known so far grey.
    pub(crate) fn add_colors(&mut self) {
        let bytes = self.max_blocks * self.block_bytes();
        let grey = [stored(128.0 * UNIT_SHADE); VOXELS];
        self.shades = ColorChannels::Color;
        self.max_blocks = bytes / self.block_bytes();
        for Block { planes, .. } in &mut self.blocks {
            *planes = [planes[DISTANCE], planes[WEIGHT], grey, grey, grey].into();
        }
    }

    /// Forgets everything.
    pub fn clear(&mut self) {
        self.index = FxHashMap::default();
        self.blocks = Vec::new();
        self.is_full = false;
    }

    /// Forgets the blocks that are farther than `radius_m` from a point.
    pub(crate) fn keep_near(&mut self, centre: &Point, radius_m: f32) {
        let count = self.blocks.len();
        let block_m = self.block_m();
        self.blocks.retain(|block| (block.key.corner(block_m) - centre).norm() < radius_m);
        if self.blocks.len() < count {
            self.index = self.blocks.iter().map(|block| block.key).zip(0..).collect();
        }
    }

    fn block(&self, key: Voxel) -> Option<&Block> {
        self.index.get(&key).map(|&slot| &self.blocks[slot as usize])
    }

    fn allocate(&mut self, key: Voxel) -> Option<&mut Block> {
        let slot = match self.index.get(&key) {
            Some(&slot) => slot as usize,
            None if self.blocks.len() >= self.max_blocks => {
                self.is_full = true;
                return None;
            }
            None => {
                let planes = vec![[0; VOXELS]; SHADES + self.shades as usize].into();
                self.index.insert(key, self.blocks.len() as u32);
                self.blocks.push(Block { key, is_new: true, planes });
                self.blocks.len() - 1
            }
        };
        self.blocks.get_mut(slot)
    }

    /// The field at a point, unless one of the eight voxels around it is unknown.
    #[inline]
    pub(crate) fn sample(&self, point: &Point) -> Option<FieldSample> {
        let per_metre = self.voxel_m.recip();
        let low = Voxel::of(point, per_metre);
        let (first_key, first_slot) = split(low);
        let first = self.block(first_key)?;
        let is_inside = low.0.iter().all(|at| at & 7 != 7);
        let mut distances = [0.0; 8];
        let mut shades = [0.0; 8];
        let mut weight = u16::MAX;
        for corner in 0..8 {
            let (block, slot) = if is_inside {
                (first, first_slot + [0, 1, 8, 9, 64, 65, 72, 73][corner])
            } else {
                let (key, slot) = split(low.in_block(corner));
                (if key == first_key { first } else { self.block(key)? }, slot)
            };
            weight = weight.min(block.planes[WEIGHT][slot]);
            if weight == 0 {
                return None;
            }
            distances[corner] = signed(block.planes[DISTANCE][slot]);
            shades[corner] = block.planes.get(SHADES).map_or(0.0, |plane| plane[slot].into());
        }
        let within = point * per_metre - low.corner(1.0);
        Some(FieldSample {
            distance: trilinear(distances, within, self.truncation_m / FULL, per_metre),
            brightness: trilinear(shades, within, (255.0 * UNIT_SHADE).recip(), per_metre),
            weight: f32::from(weight) / UNIT_WEIGHT,
            is_saturated: distances.iter().any(|distance| distance.abs() > 0.99 * FULL),
        })
    }

    /// Casts a ray: how many times `step` lies between `from` and the first surface that faces it, up to `max_steps`.
    pub(crate) fn cast(&self, from: &Point, step: &Point, max_steps: f32) -> Option<f32> {
        let stride = 0.5 * self.truncation_m / step.norm();
        let mut at = 0.0;
        let mut last: Option<f32> = None;
        while at < max_steps {
            let distance_m = self.sample(&(from + step * at)).map(|it| it.distance.value);
            if let Some(before) = last
                && let Some(after) = distance_m
                && before > 0.0
                && after <= 0.0
            {
                return Some(at - stride * after / (after - before));
            }
            at += stride;
            last = distance_m;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_linear_field_is_interpolated_exactly(slope in prop::array::uniform3(-5f32..5.0), within in prop::array::uniform3(0f32..1.0)) {
            let slope = Point::from(slope);
            let within = Point::from(within);
            let corners = std::array::from_fn(|corner| 1.0 + slope.dot(&Voxel([0; 3]).in_block(corner).corner(1.0)));
            let found = trilinear(corners, within, 2.0, 10.0);
            prop_assert!((found.value - 2.0 * (1.0 + slope.dot(&within))).abs() < 1e-4 && (found.gradient - slope * 20.0).norm() < 1e-3);
        }
    }
}
