//! A multi-level surface map: a horizontal grid whose columns hold several surfaces, one for each floor.

use super::{Cell, Point, SparseGrid};
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// Names a surface of a [`SurfaceGrid`]. Surfaces are numbered as they are added, and never removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SurfaceId(NonZeroU32);

impl SurfaceId {
    /// A dense index from 0, for arrays beside the grid.
    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    /// The inverse of [`Self::index`].
    #[inline]
    pub fn from_index(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }
}

/// One cell of one floor.
#[derive(Clone, Debug)]
pub struct Surface<T> {
    /// Its height.
    pub z: f32,
    /// What is known about it.
    pub data: T,
    cell: Cell,
    next_in_column: Option<SurfaceId>,
}

impl<T> Surface<T> {
    /// Its column.
    #[inline]
    pub fn cell(&self) -> Cell {
        self.cell
    }
}

/// Surfaces by column and height.
#[derive(Clone, Debug)]
pub struct SurfaceGrid<T> {
    cell_m: f32,
    columns: SparseGrid<Option<SurfaceId>>,
    surfaces: Vec<Surface<T>>,
}

impl<T> SurfaceGrid<T> {
    /// An empty grid of square cells.
    pub fn new(cell_m: f32) -> Self {
        Self { cell_m, columns: SparseGrid::default(), surfaces: Vec::new() }
    }

    /// The edge of a cell.
    pub fn cell_m(&self) -> f32 {
        self.cell_m
    }

    /// Every surface, oldest first.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = SurfaceId> + use<T> {
        (0..self.surfaces.len()).map(SurfaceId::from_index)
    }

    /// The centre of a surface.
    #[inline]
    pub fn position(&self, id: SurfaceId) -> Point {
        self[id].cell.centre(self.cell_m, self[id].z)
    }

    /// The surface of `cell` that is nearest to height `z`, if one lies within `tolerance`.
    #[inline]
    pub fn find(&self, cell: Cell, z: f32, tolerance: f32) -> Option<SurfaceId> {
        let mut best = None;
        let mut best_gap = tolerance;
        let mut next = self.columns.get(cell);
        while let Some(id) = next {
            let gap = (self[id].z - z).abs();
            if gap <= best_gap {
                best = Some(id);
                best_gap = gap;
            }
            next = self[id].next_in_column;
        }
        best
    }

    /// For each cell whose centre lies within `radius` of `point`, what [`Self::find`] gives there.
    pub fn disc(&self, point: Point, radius: f32, tolerance: f32) -> impl Iterator<Item = Option<SurfaceId>> {
        let middle = Cell::of(&point, self.cell_m);
        let reach = (radius / self.cell_m).ceil() as i32;
        (-reach..=reach)
            .flat_map(move |dy| (-reach..=reach).map(move |dx| middle.step((dx, dy))))
            .filter(move |cell| (cell.centre(self.cell_m, point.z) - point).norm_squared() <= radius * radius)
            .map(move |cell| self.find(cell, point.z, tolerance))
    }

    /// Adds a surface to a column.
    pub fn insert(&mut self, cell: Cell, z: f32, data: T) -> SurfaceId {
        let id = SurfaceId::from_index(self.surfaces.len());
        let next_in_column = self.columns.get_mut(cell).replace(id);
        self.surfaces.push(Surface { z, data, cell, next_in_column });
        id
    }
}

impl<T> Index<SurfaceId> for SurfaceGrid<T> {
    type Output = Surface<T>;
    #[inline]
    fn index(&self, id: SurfaceId) -> &Surface<T> {
        &self.surfaces[id.index()]
    }
}

impl<T> IndexMut<SurfaceId> for SurfaceGrid<T> {
    #[inline]
    fn index_mut(&mut self, id: SurfaceId) -> &mut Surface<T> {
        &mut self.surfaces[id.index()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floors_of_one_column_stay_apart() {
        let mut grid = SurfaceGrid::new(0.1);
        let cell = Cell { x: -3, y: 40 };
        let floors = [0.0, 3.0, -3.0].map(|z| Some(grid.insert(cell, z, ())));
        assert_eq!([0.1, 2.8, -3.2].map(|z| grid.find(cell, z, 0.3)), floors);
        assert_eq!(grid.find(cell, 1.5, 0.3), None);
        let disc: Vec<_> = grid.disc(cell.centre(0.1, 3.0), 0.11, 0.3).collect();
        assert_eq!(disc, [None, None, floors[1], None, None]);
    }
}
