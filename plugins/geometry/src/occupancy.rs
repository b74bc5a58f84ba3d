//! A 2D occupancy grid.

use super::Cell;

/// The longest side of a grid, in cells. A larger plan gets larger cells.
const MAX_SIDE_CELLS: i64 = 8192;

/// What is known about a cell. When cells are merged, the greatest value wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occupancy {
    /// Nothing.
    #[default]
    Unknown,
    /// It can be entered.
    Free,
    /// It cannot.
    Occupied,
}

/// A rectangle of cells.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OccupancyGrid {
    /// The edge of a cell.
    pub cell_m: f32,
    /// The cell with the least x and y.
    pub corner: Cell,
    /// Cells along x.
    pub width: usize,
    /// Cells along y.
    pub height: usize,
    /// Row by row, from the least y.
    pub cells: Vec<Occupancy>,
}

impl OccupancyGrid {
    /// The smallest grid that holds `known`, or `None` if that is empty.
    pub fn from_cells(cell_m: f32, known: &[(Cell, Occupancy)]) -> Option<Self> {
        let extent = |axis: fn(&Cell) -> i32| {
            let values = known.iter().map(|(cell, _)| axis(cell));
            Some([values.clone().min()?, values.max()?])
        };
        let xs = extent(|cell| cell.x)?;
        let ys = extent(|cell| cell.y)?;
        let side = |[low, high]: [i32; 2]| i64::from(high) - i64::from(low);
        let factor = (side(xs).max(side(ys)) / MAX_SIDE_CELLS + 1) as i32;
        let [xs, ys] = [xs, ys].map(|ends| ends.map(|end| end.div_euclid(factor)));
        let width = side(xs) as usize + 1;
        let height = side(ys) as usize + 1;
        let corner = Cell { x: xs[0], y: ys[0] };
        let mut grid = Self {
            cell_m: cell_m * factor as f32,
            corner,
            width,
            height,
            cells: vec![Occupancy::Unknown; width * height],
        };
        for &(cell, occupancy) in known {
            let index = grid.index(Cell { x: cell.x.div_euclid(factor), y: cell.y.div_euclid(factor) })?;
            grid.cells[index] = grid.cells[index].max(occupancy);
        }
        Some(grid)
    }

    fn index(&self, cell: Cell) -> Option<usize> {
        let within =
            |at: i32, first, count| usize::try_from(at.checked_sub(first)?).ok().filter(|&offset| offset < count);
        Some(within(cell.y, self.corner.y, self.height)? * self.width + within(cell.x, self.corner.x, self.width)?)
    }

    /// What is known about a cell, inside the rectangle or not.
    pub fn at(&self, cell: Cell) -> Occupancy {
        self.index(cell).map_or(Occupancy::Unknown, |index| self.cells[index])
    }

    /// The map coordinates of the rectangle's least corner.
    pub fn origin_m(&self) -> [f32; 2] {
        [self.corner.x, self.corner.y].map(|cells| cells as f32 * self.cell_m)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_plan_gets_larger_cells_and_keeps_its_obstacles() {
        let known = [(-2, Occupancy::Occupied), (-1, Occupancy::Free), (10_000, Occupancy::Free)];
        let grid = OccupancyGrid::from_cells(0.5, &known.map(|(x, occupancy)| (Cell { x, y: 0 }, occupancy))).unwrap();
        assert_eq!((grid.cell_m, grid.width, grid.height, grid.origin_m()), (1.0, 5002, 1, [-1.0, 0.0]));
        assert_eq!(
            [-1, 0, 5000].map(|x| grid.at(Cell { x, y: 0 })),
            [Occupancy::Occupied, Occupancy::Unknown, Occupancy::Free]
        );
    }
}
