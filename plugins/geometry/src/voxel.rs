//! Voxel keys, and voxel-grid downsampling.

use super::{Point, VoxelMap};
use std::hash::{Hash, Hasher};

/// `value.floor() as i32`, without the library call that `floor` is on baseline x86-64.
#[inline]
pub fn floor_to_int(value: f32) -> i32 {
    let truncated = value as i32;
    truncated.saturating_sub(i32::from(truncated as f32 > value))
}

/// The integer coordinates of a cube of a regular grid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Voxel(pub [i32; 3]);

impl Voxel {
    /// The cube that holds `point`, in a grid with `per_metre` cubes to the metre.
    #[inline]
    pub fn of(point: &Point, per_metre: f32) -> Self {
        Self([floor_to_int(point.x * per_metre), floor_to_int(point.y * per_metre), floor_to_int(point.z * per_metre)])
    }

    /// The cube's lowest corner, in a grid of `size` metres.
    #[inline]
    pub fn corner(self, size: f32) -> Point {
        Point::new(self.0[0] as f32, self.0[1] as f32, self.0[2] as f32) * size
    }

    /// The cube at a corner of the 2×2×2 block that starts here. Bits 0, 1 and 2 step x, y and z.
    #[inline]
    pub fn in_block(self, corner: usize) -> Self {
        Self(std::array::from_fn(|axis| self.0[axis].wrapping_add((corner >> axis & 1) as i32)))
    }
}

impl Hash for Voxel {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let [x, y, z] = self.0.map(|coordinate| coordinate as u32 as u64);
        state.write_u64(x ^ y.rotate_left(21) ^ z.rotate_left(42));
    }
}

/// The indices of the first point in each voxel of `size` metres, in input order.
pub fn voxel_sample(points: &[Point], size: f32) -> Vec<u32> {
    let per_metre = size.recip();
    let mut firsts = VoxelMap::<u32>::with_capacity(points.len() / 8);
    // Complements are kept, so that the first index is the greatest, and any is greater than the default.
    for (index, point) in (0u32..).zip(points) {
        let first = firsts.at(Voxel::of(point, per_metre));
        *first = (*first).max(!index);
    }
    firsts.values().iter().map(|first| !first).collect()
}

/// The mean of the points in each voxel, in the order in which the voxels were first hit.
#[derive(Clone, Debug)]
pub struct VoxelMeans {
    per_metre: f32,
    means: VoxelMap<(Point, f32)>,
}

impl VoxelMeans {
    /// An empty grid of `size` metres.
    pub fn new(size: f32) -> Self {
        Self { per_metre: size.recip(), means: VoxelMap::with_capacity(4096) }
    }

    /// Averages one more point in, and returns the number of its voxel.
    #[inline]
    pub fn add(&mut self, point: Point) -> usize {
        let slot = self.means.slot(Voxel::of(&point, self.per_metre));
        let (mean, count) = &mut self.means.values_mut()[slot];
        *count += 1.0;
        *mean += (point - *mean) / *count;
        slot
    }

    /// Each voxel's mean, and how many points it stands for.
    pub fn counted(&self) -> &[(Point, f32)] {
        self.means.values()
    }

    /// One point a voxel.
    pub fn points(&self) -> Vec<Point> {
        self.counted().iter().map(|&(mean, _)| mean).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use rustc_hash::FxHashSet;

    proptest! {
        #![proptest_config(crate::seeded_cases!(128))]

        #[test]
        fn flooring_matches_the_library(value in prop::num::f32::ANY, small in -9.0f32..9.0) {
            prop_assert_eq!(floor_to_int(value), value.floor() as i32);
            prop_assert_eq!(floor_to_int(small), small.floor() as i32);
        }

        #[test]
        fn downsampling_keeps_one_point_in_every_voxel(raw in prop::collection::vec(prop::array::uniform3(-2.0f32..2.0), 0..200)) {
            let points: Vec<Point> = raw.into_iter().map(Point::from).collect();
            let voxels: FxHashSet<Voxel> = points.iter().map(|point| Voxel::of(point, 1.0)).collect();
            let mut means = VoxelMeans::new(1.0);
            for &point in &points {
                means.add(point);
            }
            let sampled = voxel_sample(&points, 1.0).iter().map(|&index| points[index as usize]).collect();
            for downsampled in [means.points(), sampled] {
                prop_assert_eq!(downsampled.len(), voxels.len());
                prop_assert_eq!(&downsampled.iter().map(|point| Voxel::of(point, 1.0)).collect::<FxHashSet<_>>(), &voxels);
            }
        }
    }
}
