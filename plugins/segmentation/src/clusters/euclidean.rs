//! Single-linkage clustering in space.
//!
//! Instead of searching round every point, we gather the points in cubes of half the radius, and join
//! cubes whose points' bounding boxes come within it. So no gap narrower than the radius ever divides a
//! cluster, and one that is a little wider may be bridged where a surface runs askew through its cubes.

use super::{Clusters, fewest_points};
use crate::View;
use crate::fitting::Bounds;
use crate::neighbours::gather;
use fossor_core::geometry::UnionFind;
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

const NONE: u32 = u32::MAX;

settings! {
    /// Settings of `euclidean`.
    pub struct Euclidean {
        /// The widest gap within an object. Without one it follows the median range: 0.5 m in a street.
        radius_m: Option<f32> = None, 0.001..=100.0;
        /// The fewest points of a cluster. Without a number, one for each 6,000 of the scan, from 5 to 50.
        min_points: Option<usize> = None, 1.0..=1e7;
    }
}

impl Clusters for Euclidean {
    fn find(&mut self, view: &View, ground: &[bool]) -> Vec<Vec<u32>> {
        let range = view.scan.median_range_m();
        let usual = || (0.1 + 0.045 * range).min(0.5);
        let mut free = Vec::with_capacity(ground.len());
        free.extend((0..).zip(ground).filter(|(_, is_ground)| !**is_ground).map(|(point, _)| point));
        linked(view.points(), &free, self.radius_m.unwrap_or_else(usual), fewest_points(self.min_points, view))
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

/// The groups of at least `fewest` among `members` that no gap of `radius` divides.
pub(crate) fn linked(points: &[Point], members: &[u32], radius: f32, fewest: usize) -> Vec<Vec<u32>> {
    let mut slots = FxHashMap::<Voxel, u32>::with_capacity_and_hasher(members.len() / 8, Default::default());
    let (mut blocks, mut bounds) = (Vec::<Block>::new(), Vec::<Bounds>::new());
    let (mut last, per_metre) = ((Voxel([i32::MAX; 3]), 0), 2.0 / radius);
    let cube_of = |&member: &u32| {
        let point = points[member as usize];
        let [x, y, z] = [point.x, point.y, point.z].map(|at| nearest_whole(at * per_metre));
        let key = Voxel([x >> 1, y >> 1, z >> 1]);
        if key != last.0 {
            let slot = *slots.entry(key).or_insert_with(|| {
                blocks.push(Block { key, cubes: [NONE; 8] });
                blocks.len() as u32 - 1
            });
            last = (key, slot as usize);
        }
        let cube = &mut blocks[last.1].cubes[(x & 1 | (y & 1) << 1 | (z & 1) << 2) as usize];
        match bounds.get_mut(*cube as usize) {
            Some(held) => *held = held.with(&point),
            None => {
                *cube = bounds.len() as u32;
                bounds.push(Bounds::EMPTY.with(&point));
            }
        }
        *cube
    };
    let cubes: Vec<u32> = members.iter().map(cube_of).collect();
    // The cubes in use come first.
    blocks.iter_mut().for_each(|block| block.cubes.sort_unstable());

    let mut sets = UnionFind::new(bounds.len());
    let are_near = |a: u32, b: u32| bounds[a as usize].squared_gap(&bounds[b as usize]) <= radius * radius;
    let used = |block: &Block| block.cubes.into_iter().take_while(|&cube| cube != NONE);
    let mut is_whole = Vec::with_capacity(blocks.len());
    for block in &blocks {
        for (index, a) in used(block).enumerate() {
            used(block).take(index).filter(|&b| are_near(a, b)).for_each(|b| _ = sets.union(a as usize, b as usize));
        }
        is_whole.push(used(block).all(|cube| (sets.find(cube as usize) as u32) == block.cubes[0]));
    }
    for (slot, block) in blocks.iter().enumerate() {
        // Half of the 26 neighbours; the others come here in their turn.
        for step in (14..27).map(|index| [index % 3 - 1, index / 3 % 3 - 1, index / 9 - 1]) {
            let key = Voxel(std::array::from_fn(|axis| block.key.0[axis].wrapping_add(step[axis])));
            let Some(&other) = slots.get(&key) else { continue };
            let (next, are_whole) = (&blocks[other as usize], is_whole[slot] && is_whole[other as usize]);
            if are_whole && (sets.find(block.cubes[0] as usize) as u32) == (sets.find(next.cubes[0] as usize) as u32) {
                continue;
            }
            let near = used(block).flat_map(|a| used(next).map(move |b| (a, b))).filter(|&(a, b)| are_near(a, b));
            near.take(if are_whole { 1 } else { 64 }).for_each(|(a, b)| _ = sets.union(a as usize, b as usize));
        }
    }
    gather(sets, members.iter().copied().zip(cubes.iter().copied()), fewest)
}
