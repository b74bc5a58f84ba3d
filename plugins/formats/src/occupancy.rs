//! Occupancy grids as ROS's `map_server` reads them: a PGM image, and a YAML file that places it.

use fossor_core::geometry::{Occupancy, OccupancyGrid};
use std::io::{self, Write};

/// The grid as grey values, from the row of greatest y: 0 occupied, 205 unknown, 254 free.
pub fn shades(grid: &OccupancyGrid) -> Vec<u8> {
    let shade = |cell: &Occupancy| match cell {
        Occupancy::Occupied => 0,
        Occupancy::Unknown => 205,
        Occupancy::Free => 254,
    };
    grid.cells.chunks(grid.width).rev().flatten().map(shade).collect()
}

/// Writes the image.
pub fn write_pgm(out: &mut dyn Write, grid: &OccupancyGrid) -> io::Result<()> {
    write!(out, "P5\n{} {}\n255\n", grid.width, grid.height)?;
    out.write_all(&shades(grid))
}

/// Writes the description of an image called `map.pgm`.
pub fn write_yaml(out: &mut dyn Write, grid: &OccupancyGrid) -> io::Result<()> {
    let [x, y] = grid.origin_m();
    writeln!(out, "image: map.pgm\nresolution: {:?}\norigin: [{x:?}, {y:?}, 0.0]", grid.cell_m)?;
    writeln!(out, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::Cell;

    #[test]
    fn the_image_starts_at_the_top_and_the_origin_is_its_lower_left() {
        let cells = [(Cell { x: -2, y: 1 }, Occupancy::Free), (Cell { x: -1, y: 2 }, Occupancy::Occupied)];
        let grid = OccupancyGrid::from_cells(0.5, &cells).unwrap();
        let (mut image, mut text) = (Vec::new(), Vec::new());
        write_pgm(&mut image, &grid).and(write_yaml(&mut text, &grid)).unwrap();
        assert_eq!(image, b"P5\n2 2\n255\n\xcd\x00\xfe\xcd");
        assert!(String::from_utf8(text).unwrap().contains("resolution: 0.5\norigin: [-1.0, 0.5, 0.0]"));
    }
}
