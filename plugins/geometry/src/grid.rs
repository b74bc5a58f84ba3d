//! An unbounded 2D grid that stores only the tiles in use.

use super::{Point, floor_to_int};
use rustc_hash::FxHashMap;

const TILE_BITS: i32 = 5;
const TILE_MASK: i32 = (1 << TILE_BITS) - 1;
const TILE_CELLS: usize = 1 << (2 * TILE_BITS);

/// The integer coordinates of a cell of a horizontal grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell {
    /// Along the map's x.
    pub x: i32,
    /// Along the map's y.
    pub y: i32,
}

impl Cell {
    /// Steps to the eight neighbours: the four sides first, and each next to its opposite.
    pub const NEIGHBOURS: [(i32, i32); 8] = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)];

    /// The cell under `point`, in a grid of `size` metres.
    #[inline]
    pub fn of(point: &Point, size: f32) -> Self {
        Self { x: floor_to_int(point.x / size), y: floor_to_int(point.y / size) }
    }

    /// The cell's centre at height `z`, in a grid of `size` metres.
    #[inline]
    pub fn centre(self, size: f32, z: f32) -> Point {
        Point::new((self.x as f32 + 0.5) * size, (self.y as f32 + 0.5) * size, z)
    }

    /// The cell at an offset from this one.
    #[inline]
    pub fn step(self, (dx, dy): (i32, i32)) -> Self {
        Self { x: self.x.wrapping_add(dx), y: self.y.wrapping_add(dy) }
    }

    fn tile(self) -> Self {
        Self { x: self.x >> TILE_BITS, y: self.y >> TILE_BITS }
    }

    fn within_tile(self) -> usize {
        ((self.y & TILE_MASK) << TILE_BITS | self.x & TILE_MASK) as usize
    }
}

/// A value for every cell of the plane; the default until it is written.
#[derive(Clone, Debug, Default)]
pub struct SparseGrid<T> {
    tiles: FxHashMap<Cell, Box<[T; TILE_CELLS]>>,
}

impl<T: Copy + Default> SparseGrid<T> {
    /// The value of a cell.
    #[inline]
    pub fn get(&self, cell: Cell) -> T {
        self.tiles.get(&cell.tile()).map_or_else(T::default, |tile| tile[cell.within_tile()])
    }

    /// The value of a cell, to change it.
    #[inline]
    pub fn get_mut(&mut self, cell: Cell) -> &mut T {
        let blank = || Box::new([T::default(); TILE_CELLS]);
        &mut self.tiles.entry(cell.tile()).or_insert_with(blank)[cell.within_tile()]
    }

    /// Every cell of the tiles in use, in an order that depends only on what was written.
    pub fn iter(&self) -> impl Iterator<Item = (Cell, T)> + '_ {
        self.tiles.iter().flat_map(|(tile, values)| {
            let corner = Cell { x: tile.x << TILE_BITS, y: tile.y << TILE_BITS };
            (0..).zip(values.iter()).map(move |(i, &value)| (corner.step((i & TILE_MASK, i >> TILE_BITS)), value))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(crate::seeded_cases!(64))]

        #[test]
        fn the_grid_behaves_like_a_map(writes in prop::collection::vec((-70..70, -70..70, 1u8..), 0..100)) {
            let mut grid = SparseGrid::<u8>::default();
            let mut expected = BTreeMap::new();
            for (x, y, value) in writes {
                *grid.get_mut(Cell { x, y }) = value;
                expected.insert(Cell { x, y }, value);
            }
            prop_assert!(expected.iter().all(|(&cell, &value)| grid.get(cell) == value));
            prop_assert_eq!(grid.iter().filter(|&(_, value)| value != 0).collect::<BTreeMap<_, _>>(), expected);
        }
    }
}
