//! 3D occupancy in log-odds, with OctoMap's sensor model (A. Hornung et al., Autonomous Robots, 2013).
//!
//! Each local map votes once on a cell, and a hit beats the rays that graze it. Being made of the
//! local maps, it follows every correction of their poses.

use crate::{Atlas, LocalMap};
use fossor_core::geometry::{Occupancy, Voxel, transform, voxel_sample};
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// Log-odds in twentieths: of a hit (0.7), of a miss (0.4), and the bounds (0.12 and 0.97).
const HIT: i8 = 17;
const MISS: i8 = -8;
const BOUNDS: [i8; 2] = [-40, 70];
/// A ray clears at most so many cells.
const LONGEST_RAY: usize = 2000;
/// The most blocks: 1 GB.
const MOST_BLOCKS: usize = 500_000;

/// Eight cells to a side: their log-odds, and the last local map that voted on each, counted from 1.
type Block = [(i8, u16); 512];

/// What is known about each cell of space.
pub struct Volume {
    cell_m: f32,
    slots: FxHashMap<Voxel, usize>,
    blocks: Vec<(Voxel, Box<Block>)>,
    /// The block that was used last.
    current: usize,
    voter: u16,
}

fn locate(Voxel([x, y, z]): Voxel) -> (Voxel, usize) {
    (Voxel([x >> 3, y >> 3, z >> 3]), (x & 7 | (y & 7) << 3 | (z & 7) << 6) as usize)
}

impl Volume {
    /// Space of which nothing is known.
    pub fn new(cell_m: f32) -> Self {
        Self { cell_m, slots: FxHashMap::default(), blocks: Vec::new(), current: 0, voter: 0 }
    }

    fn vote(&mut self, cell: Voxel, vote: i8) {
        let (key, within) = locate(cell);
        if self.blocks.get(self.current).is_none_or(|(current, _)| *current != key) {
            self.current = *self.slots.entry(key).or_insert_with(|| {
                self.blocks.push((key, Box::new([(0, 0); 512])));
                self.blocks.len() - 1
            });
        }
        let (odds, voter) = &mut self.blocks[self.current].1[within];
        if std::mem::replace(voter, self.voter) != self.voter {
            *odds = (*odds + vote).clamp(BOUNDS[0], BOUNDS[1]);
        }
    }

    /// Clears the cells from one point to just short of another (J. Amanatides and A. Woo, 1987).
    fn clear(&mut self, from: &Point, to: &Point) {
        let (start, span) = (from / self.cell_m, (to - from) / self.cell_m);
        let mut cell = Voxel::of(&start, 1.0);
        let gap = |axis: usize| (cell.0[axis] as f32 + f32::from(span[axis] > 0.0) - start[axis]).abs();
        let mut next =
            Point::from_fn(|axis, _| if span[axis] == 0.0 { f32::INFINITY } else { gap(axis) / span[axis].abs() });
        for _ in 0..LONGEST_RAY {
            let axis = next.imin();
            if next[axis] >= 1.0 {
                break;
            }
            self.vote(cell, MISS);
            cell.0[axis] = cell.0[axis].wrapping_add(span[axis].signum() as i32);
            next[axis] += span[axis].abs().recip();
        }
    }

    /// Takes in a local map at its pose.
    pub fn add(&mut self, map_from_keyframe: &Pose, map: &LocalMap) -> Result<()> {
        self.voter = self.voter % u16::MAX + 1;
        let points: Vec<Point> = map.cloud.points.iter().map(|point| transform(map_from_keyframe, point)).collect();
        points.iter().for_each(|point| self.vote(Voxel::of(point, self.cell_m.recip()), HIT));
        for index in voxel_sample(&points, self.cell_m).into_iter().map(|index| index as usize) {
            self.clear(&transform(map_from_keyframe, &map.viewpoint_of(index)), &points[index]);
            if self.blocks.len() > MOST_BLOCKS {
                return Err(Error::input(format!("cells of {} m would take over 1 GB; take larger ones", self.cell_m)));
            }
        }
        Ok(())
    }

    /// What is known about the cell that holds a point.
    pub fn at(&self, point: &Point) -> Occupancy {
        let (key, within) = locate(Voxel::of(point, self.cell_m.recip()));
        match self.slots.get(&key).map(|&slot| self.blocks[slot].1[within]) {
            None | Some((_, 0)) => Occupancy::Unknown,
            Some((0.., _)) => Occupancy::Occupied,
            Some(_) => Occupancy::Free,
        }
    }

    /// Every known cell, and whether it is occupied.
    pub fn known(&self) -> impl Iterator<Item = (Voxel, bool)> + '_ {
        self.blocks.iter().flat_map(|(key, block)| {
            let cell = move |within: i32| Voxel([0, 1, 2].map(|axis| key.0[axis] << 3 | within >> (3 * axis) & 7));
            (0..)
                .zip(block.iter())
                .filter(|(_, (_, voter))| *voter != 0)
                .map(move |(at, (odds, _))| (cell(at), *odds >= 0))
        })
    }
}

impl Atlas {
    /// The occupancy of space, with the keyframes where they are now.
    pub fn volume(&self, cell_m: f32) -> Result<Volume> {
        let mut volume = Volume::new(cell_m);
        self.local_maps().try_for_each(|read| read.and_then(|(pose, map)| volume.add(pose, &map)))?;
        Ok(volume)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_ray_frees_its_way_and_later_rays_clear_what_has_gone(from in prop::array::uniform3(-9.0f32..9.0), way in prop::array::uniform3(-1.0f32..1.0)) {
            let (from, way, mut volume) = (Point::from(from), Point::from(way).normalize(), Volume::new(0.1));
            let seen = |range: f32| LocalMap::new(Cloud::from_points(vec![from + way * range]), 0.05, from);
            let along = |volume: &Volume| [0.0, 0.77, 1.53, 2.0, 4.0].map(|range| volume.at(&(from + way * range)));
            use Occupancy::*;
            volume.add(&Pose::identity(), &seen(2.0)).unwrap();
            prop_assert_eq!(along(&volume), [Free, Free, Free, Occupied, Unknown]);
            (0..3).for_each(|_| volume.add(&Pose::identity(), &seen(4.0)).unwrap());
            prop_assert_eq!(along(&volume), [Free, Free, Free, Free, Occupied]);
            let occupied: Vec<_> = volume.known().filter(|(_, is_occupied)| *is_occupied).collect();
            prop_assert_eq!(occupied, [(Voxel::of(&(from + way * 4.0), 10.0), true)]);
        }
    }
}
