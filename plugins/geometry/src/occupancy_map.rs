//! 3D occupancy in log-odds, stored in blocks of voxels.

use crate::{Occupancy, Voxel};
use rustc_hash::FxHashMap;

/// How views change a voxel's log-odds, in any unit. A voxel is occupied from zero up.
#[derive(Clone, Copy, Debug)]
pub struct LogOddsModel {
    /// The value of a voxel before its first update.
    pub prior: i8,
    /// What a view adds to a voxel in which a ray ends.
    pub hit: i8,
    /// What it adds to one that a ray passes.
    pub miss: i8,
    /// The lower clamping bound.
    pub min: i8,
    /// The upper clamping bound.
    pub max: i8,
}

#[derive(Clone, Copy, Debug)]
struct VoxelState {
    log_odds: i8,
    /// The last view that updated it, counted from 1.
    view: u16,
}

impl VoxelState {
    fn occupancy(self) -> Occupancy {
        if self.view == 0 {
            Occupancy::Unknown
        } else if self.log_odds >= 0 {
            Occupancy::Occupied
        } else {
            Occupancy::Free
        }
    }
}

/// Eight voxels to a side.
type BlockVoxels = [VoxelState; 512];

#[derive(Clone, Debug)]
struct Block {
    /// Its coordinates in the grid of blocks.
    key: Voxel,
    voxels: Box<BlockVoxels>,
}

/// What is known about each voxel of space. A view updates a voxel only once, so give its hits first: they then
/// take precedence over the rays that graze them.
#[derive(Clone, Debug)]
pub struct OccupancyMap {
    model: LogOddsModel,
    slots: FxHashMap<Voxel, usize>,
    blocks: Vec<Block>,
    /// The block that was updated last.
    current: usize,
    view: u16,
}

/// The key of a voxel's block, and its index in that block.
#[inline]
fn locate(Voxel([x, y, z]): Voxel) -> (Voxel, usize) {
    (Voxel([x >> 3, y >> 3, z >> 3]), (x & 7 | (y & 7) << 3 | (z & 7) << 6) as usize)
}

impl OccupancyMap {
    /// Space of which nothing is known.
    pub fn new(model: LogOddsModel) -> Self {
        Self { model, slots: FxHashMap::default(), blocks: Vec::new(), current: 0, view: 1 }
    }

    /// Begins the next view.
    pub fn begin_view(&mut self) {
        self.view = self.view % u16::MAX + 1;
    }

    /// Counts a ray that ends in a voxel. Returns whether it is this view's first update there.
    #[inline]
    pub fn hit(&mut self, voxel: Voxel) -> bool {
        self.update(voxel, self.model.hit).is_some()
    }

    /// Counts a ray that passes a voxel. Returns whether that has freed an occupied one.
    #[inline]
    pub fn miss(&mut self, voxel: Voxel) -> bool {
        self.update(voxel, self.model.miss) == Some([Occupancy::Occupied, Occupancy::Free])
    }

    /// Returns the occupancy before and after, unless this view has updated the voxel already.
    #[inline]
    fn update(&mut self, voxel: Voxel, change: i8) -> Option<[Occupancy; 2]> {
        let (key, within) = locate(voxel);
        if self.blocks.get(self.current).is_none_or(|block| block.key != key) {
            self.current = *self.slots.entry(key).or_insert_with(|| {
                let voxels = Box::new([VoxelState { log_odds: self.model.prior, view: 0 }; _]);
                self.blocks.push(Block { key, voxels });
                self.blocks.len() - 1
            });
        }
        let state = &mut self.blocks[self.current].voxels[within];
        if state.view == self.view {
            return None;
        }
        let before = state.occupancy();
        state.view = self.view;
        state.log_odds = state.log_odds.saturating_add(change).clamp(self.model.min, self.model.max);
        Some([before, state.occupancy()])
    }

    /// What is known about a voxel.
    #[inline]
    pub fn at(&self, voxel: Voxel) -> Occupancy {
        let (key, within) = locate(voxel);
        self.slots.get(&key).map_or(Occupancy::Unknown, |&slot| self.blocks[slot].voxels[within].occupancy())
    }

    /// Every known voxel, and whether it is occupied.
    pub fn known(&self) -> impl Iterator<Item = (Voxel, bool)> + '_ {
        self.blocks.iter().flat_map(|Block { key, voxels }| {
            let voxel = move |within: i32| Voxel([0, 1, 2].map(|axis| key.0[axis] << 3 | within >> (3 * axis) & 7));
            let known = (0..).zip(voxels.iter()).filter(|(_, state)| state.view != 0);
            known.map(move |(within, state)| (voxel(within), state.log_odds >= 0))
        })
    }

    /// The memory that the voxels take.
    pub fn bytes(&self) -> usize {
        self.blocks.len() * size_of::<BlockVoxels>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(64))]

        #[test]
        fn a_view_counts_once_and_later_views_free_a_voxel(at in prop::array::uniform3(-999..999)) {
            let voxel = Voxel(at);
            let mut map = OccupancyMap::new(LogOddsModel { prior: 0, hit: 3, miss: -2, min: -4, max: 9 });
            prop_assert_eq!(map.at(voxel), Occupancy::Unknown);
            prop_assert!(map.hit(voxel) && !map.hit(voxel) && !map.miss(voxel));
            prop_assert_eq!(map.known().collect::<Vec<_>>(), [(voxel, true)]);
            for frees in [false, true, false] {
                map.begin_view();
                prop_assert_eq!(map.miss(voxel), frees);
            }
            prop_assert_eq!(map.at(voxel), Occupancy::Free);
        }
    }
}
