//! Single-linkage clustering in space.
//!
//! Instead of searching round every point, we gather the points in cubes of half the radius, and join
//! cubes whose points' bounding boxes come within it. So no gap narrower than the radius ever divides a
//! cluster, and one that is a little wider may be bridged where a surface runs askew through its cubes.

use super::{Clusters, min_cluster_points};
use crate::View;
use crate::fitting::Bounds;
use crate::neighbours::group_by_set;
use fossor_core::geometry::UnionFind;
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

const NONE: u32 = u32::MAX;

settings! {
    /// Settings of `euclidean`.
    pub struct Euclidean {
        /// The cluster tolerance: the maximum gap within an object. Without one it follows the median range: 0.5 m in a street.
        radius_m: Option<f32> = None, 0.001..=100.0;
        /// The minimum number of points of a cluster. Without a number, one for each 6,000 of the scan, from 5 to 50.
        min_points: Option<usize> = None, 1.0..=1e7;
    }
}

impl Clusters for Euclidean {
    fn find(&mut self, view: &View, ground: &[bool]) -> Result<Vec<Vec<u32>>> {
        let range = view.scan.median_range_m();
        let usual = || (0.1 + 0.045 * range).min(0.5);
        let mut free = Vec::with_capacity(ground.len());
        free.extend((0..).zip(ground).filter(|(_, is_ground)| !**is_ground).map(|(point, _)| point));
        Ok(euclidean_clusters(
            view.points(),
            &free,
            self.radius_m.unwrap_or_else(usual),
            min_cluster_points(self.min_points, view),
        ))
    }
}

/// A cube of the radius: the halves along each axis that hold points.
struct Block {
    key: Voxel,
    cubes: [u32; 8],
}

/// Rounds by way of a sum whose low bits are the whole part, which is quicker than a checked cast.
#[inline]
fn nearest_whole(value: f32) -> i32 {
    (f64::from(value) + 6_755_399_441_055_744.0).to_bits() as i32
}

impl Block {
    /// Its occupied cubes, once they have been sorted to the front.
    #[inline]
    fn used(&self) -> impl Iterator<Item = usize> + use<> {
        self.cubes.into_iter().take_while(|&cube| cube != NONE).map(|cube| cube as usize)
    }
}

/// Points binned into cubes of half the radius, and those into blocks of 2 × 2 × 2.
struct CubeGrid {
    /// Each block's index in `blocks`.
    slots: FxHashMap<Voxel, u32>,
    blocks: Vec<Block>,
    /// The bounding box of each cube's points.
    bounds: Vec<Bounds>,
    /// Each member's cube.
    cube_of: Vec<u32>,
}

impl CubeGrid {
    fn new(points: &[Point], members: &[u32], radius: f32) -> Self {
        let mut slots = FxHashMap::<Voxel, u32>::with_capacity_and_hasher(members.len() / 8, Default::default());
        let mut blocks = Vec::<Block>::new();
        let mut bounds = Vec::<Bounds>::new();
        let mut last_key = Voxel([i32::MAX; 3]);
        let mut last_slot = 0;
        let per_metre = 2.0 / radius;
        let insert = |&member: &u32| {
            let point = points[member as usize];
            let [x, y, z] = [point.x, point.y, point.z].map(|at| nearest_whole(at * per_metre));
            let key = Voxel([x >> 1, y >> 1, z >> 1]);
            if key != last_key {
                last_key = key;
                last_slot = *slots.entry(key).or_insert_with(|| {
                    blocks.push(Block { key, cubes: [NONE; 8] });
                    blocks.len() as u32 - 1
                });
            }
            let cube = &mut blocks[last_slot as usize].cubes[(x & 1 | (y & 1) << 1 | (z & 1) << 2) as usize];
            match bounds.get_mut(*cube as usize) {
                Some(held) => *held = held.with(&point),
                None => {
                    *cube = bounds.len() as u32;
                    bounds.push(Bounds::EMPTY.with(&point));
                }
            }
            *cube
        };
        let cube_of = members.iter().map(insert).collect();
        // The cubes in use come first.
        for block in &mut blocks {
            block.cubes.sort_unstable();
        }
        Self { slots, blocks, bounds, cube_of }
    }

    /// The sets of cubes whose bounding boxes are chained by gaps of at most `radius`.
    fn connected_components(&self, radius: f32) -> UnionFind {
        let mut sets = UnionFind::new(self.bounds.len());
        let are_near = |a: usize, b: usize| self.bounds[a].squared_gap(&self.bounds[b]) <= radius * radius;
        // Whether all of a block's cubes are in one set. One link then joins it to another such block.
        let mut is_whole = Vec::with_capacity(self.blocks.len());
        for block in &self.blocks {
            for (index, a) in block.used().enumerate() {
                for b in block.used().take(index) {
                    if are_near(a, b) {
                        sets.union(a, b);
                    }
                }
            }
            is_whole.push(block.used().all(|cube| sets.find(cube) == block.cubes[0] as usize));
        }
        for (slot, block) in self.blocks.iter().enumerate() {
            // Half of the 26 neighbours; the others come here in their turn.
            for step in (14..27).map(|index| [index % 3 - 1, index / 3 % 3 - 1, index / 9 - 1]) {
                let key = Voxel(std::array::from_fn(|axis| block.key.0[axis].wrapping_add(step[axis])));
                let Some(&other) = self.slots.get(&key) else { continue };
                let next = &self.blocks[other as usize];
                let are_whole = is_whole[slot] && is_whole[other as usize];
                if are_whole && sets.find(block.cubes[0] as usize) == sets.find(next.cubes[0] as usize) {
                    continue;
                }
                'pairs: for a in block.used() {
                    for b in next.used().filter(|&b| are_near(a, b)) {
                        sets.union(a, b);
                        if are_whole {
                            break 'pairs;
                        }
                    }
                }
            }
        }
        sets
    }
}

/// The clusters of at least `min_points` among `members` that no gap of `radius` divides.
pub(crate) fn euclidean_clusters(points: &[Point], members: &[u32], radius: f32, min_points: usize) -> Vec<Vec<u32>> {
    let grid = CubeGrid::new(points, members, radius);
    group_by_set(
        grid.connected_components(radius),
        members.iter().copied().zip(grid.cube_of.iter().copied()),
        min_points,
    )
}
