//! Occupancy grids as ROS's `map_server` reads them: an image, and a YAML file that places it.

use crate::{files, images, limits, text};
use fossor_core::geometry::{Occupancy, OccupancyGrid, planar_pose};
use fossor_core::{Error, Place, Pose, Result};
use std::io::{self, Write};
use std::path::Path;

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

/// A grid from a file, which may lie anywhere and be turned.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FloorPlan {
    /// The edge of a cell.
    pub cell_m: f32,
    /// Cells in a row.
    pub width: usize,
    /// Row by row, from the least y.
    pub cells: Vec<Occupancy>,
    /// Where the least corner of the first cell lies.
    pub map_from_plan: Pose,
}

impl From<&OccupancyGrid> for FloorPlan {
    fn from(grid: &OccupancyGrid) -> Self {
        let [x, y] = grid.origin_m().map(f64::from);
        Self {
            cell_m: grid.cell_m,
            width: grid.width,
            cells: grid.cells.clone(),
            map_from_plan: planar_pose(x, y, 0.0),
        }
    }
}

/// The lines of a flat YAML mapping.
struct Fields<'a>(&'a str, &'a Path);

impl Fields<'_> {
    fn get(&self, key: &str) -> Option<(Place, String)> {
        let mut lines = (1..).zip(self.0.lines().map(|line| line.split(" #").next().unwrap_or(line).trim()));
        let (line, value) = lines.find_map(|(at, it)| Some((at, it.strip_prefix(key)?.trim().strip_prefix(':')?)))?;
        // A list may also have one item a line.
        let items: Vec<&str> = lines.map_while(|(_, it)| it.strip_prefix("- ")).collect();
        let value = if value.is_empty() { items.join(",") } else { value.trim().trim_matches(['"', '\'']).into() };
        Some((Place::line(self.1, line), value))
    }

    fn missing(&self, key: &str) -> Error {
        Error::input(format!("`{key}` is missing")).at(Place::file(self.1))
    }

    fn numbers<const N: usize>(&self, key: &str, [least, most]: [f64; 2]) -> Result<[f64; N]> {
        let (place, value) = self.get(key).ok_or_else(|| self.missing(key))?;
        let number = |it: &str| it.trim().parse().ok().filter(|it| (least..=most).contains(it));
        let numbers: Option<Vec<f64>> = value.trim_matches(['[', ']']).split(',').map(number).collect();
        numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| {
            let value = text::excerpt(&value);
            Error::input(format!("`{key}` is `{value}`, but takes {N} of the numbers from {least} to {most}")).at(place)
        })
    }
}

/// The width of a PGM image, and its pixels from 0 for black to 1.
fn decode_pgm(bytes: &[u8]) -> Result<(usize, Vec<f32>)> {
    let mut rest = &bytes[2..];
    let mut number = || {
        while rest.trim_ascii_start().starts_with(b"#") {
            rest = rest.trim_ascii_start().splitn(2, |&byte| byte == b'\n').nth(1)?;
        }
        let digits = rest.trim_ascii_start().iter().take_while(|byte| byte.is_ascii_digit()).count();
        let word;
        (word, rest) = rest.trim_ascii_start().split_at(digits);
        std::str::from_utf8(word).ok()?.parse::<u32>().ok()
    };
    let [Some(width @ 1..), Some(height @ 1..), Some(white @ 1..=255)] = [(); 3].map(|()| number()) else {
        return Err(Error::input("a PGM image begins with its width, its height and a white of at most 255"));
    };
    let count = limits::PIXELS.check("the image", u64::from(width) * u64::from(height))?;
    let shades: Vec<u32> = match bytes[1] {
        b'2' => std::iter::from_fn(number).take(count).collect(),
        _ => rest.iter().skip(1).take(count).map(|&shade| shade.into()).collect(),
    };
    if shades.len() < count {
        return Err(Error::input(format!("the image is cut off after {} of {count} pixels", shades.len())));
    }
    Ok((width as usize, shades.into_iter().map(|shade| shade as f32 / white as f32).collect()))
}

/// Reads the YAML file at `path`, and the PGM, PNG or JPEG image that it names.
pub fn read(path: &Path) -> Result<FloorPlan> {
    let content = text::read(path)?;
    let fields = Fields(&content, path);
    let ([cell_m], [x, y, yaw]) =
        (fields.numbers("resolution", [0.005, 10.0])?, fields.numbers("origin", [-1e4, 1e4])?);
    let ([occupied], [free]) =
        (fields.numbers("occupied_thresh", [0.0, 1.0])?, fields.numbers("free_thresh", [0.0, 1.0])?);
    let is_negative = fields.get("negate").is_some_and(|(_, value)| value == "1" || value.eq_ignore_ascii_case("true"));
    let image = path.with_file_name(fields.get("image").ok_or_else(|| fields.missing("image"))?.1);
    let bytes = files::read(&image, limits::FILE)?;
    let decoded = if bytes.starts_with(b"P5") || bytes.starts_with(b"P2") {
        decode_pgm(&bytes)
    } else {
        let grey = |pixel: &[u8; 3]| pixel.map(f32::from).iter().sum::<f32>() / 765.0;
        images::decode(&bytes).map(|it| (it.size[0], it.into_image().pixels.iter().map(grey).collect()))
    };
    let (width, shades) = decoded.map_err(|error| error.at(Place::file(&image)))?;
    let cell = |&shade: &f32| match f64::from(if is_negative { shade } else { 1.0 - shade }) {
        share if share > occupied => Occupancy::Occupied,
        // ROS 2 writes a threshold by which its own grey for the unknown would be free.
        share if share < free && (shade * 255.0).round() != 205.0 => Occupancy::Free,
        _ => Occupancy::Unknown,
    };
    let cells = shades.chunks(width.max(1)).rev().flatten().map(cell).collect();
    Ok(FloorPlan { cell_m: cell_m as f32, width, cells, map_from_plan: planar_pose(x, y, yaw) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::Cell;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_written_grid_reads_back_and_a_cut_one_is_refused(cells in prop::collection::vec((-9..9, -9..9, any::<bool>()), 1..40), cut in 0.0..1.0f64) {
            let known = |&(x, y, is_free)| (Cell { x, y }, if is_free { Occupancy::Free } else { Occupancy::Occupied });
            let grid = OccupancyGrid::from_cells(0.25, &cells.iter().map(known).collect::<Vec<_>>()).unwrap();
            let (folder, mut image) = (tempfile::tempdir().unwrap(), Vec::new());
            let [yaml, pgm] = ["map.yaml", "map.pgm"].map(|name| folder.path().join(name));
            write_pgm(&mut image, &grid).unwrap();
            crate::atomic::write(&yaml, |out| write_yaml(out, &grid)).unwrap();
            std::fs::write(&pgm, &image).unwrap();
            let plan = read(&yaml).unwrap();
            prop_assert_eq!((plan.width, &plan.cells), (grid.width, &grid.cells));
            prop_assert_eq!(plan.map_from_plan.translation.y as f32, grid.origin_m()[1]);
            std::fs::write(&pgm, &image[..(cut * image.len() as f64) as usize]).unwrap();
            prop_assert!(read(&yaml).unwrap_err().to_string().contains("map.pgm"));
        }
    }

    #[test]
    fn the_image_starts_at_the_top_and_the_origin_is_its_lower_left() {
        let cells = [(Cell { x: -2, y: 1 }, Occupancy::Free), (Cell { x: -1, y: 2 }, Occupancy::Occupied)];
        let grid = OccupancyGrid::from_cells(0.5, &cells).unwrap();
        let (mut image, mut text) = (Vec::new(), Vec::new());
        write_pgm(&mut image, &grid).and(write_yaml(&mut text, &grid)).unwrap();
        assert_eq!(image, b"P5\n2 2\n255\n\xcd\x00\xfe\xcd");
        assert!(String::from_utf8(text).unwrap().contains("resolution: 0.5\norigin: [-1.0, 0.5, 0.0]"));
    }

    #[test]
    fn a_plan_as_ros_2_writes_it_keeps_its_unknown_cells() {
        let folder = tempfile::tempdir().unwrap();
        let yaml = "image: 'a b.pgm' # it\nresolution: 0.05\norigin:\n- -1\n- 2\n- 0\noccupied_thresh: 0.65\nfree_thresh: 0.25\n";
        std::fs::write(folder.path().join("a.yaml"), yaml).unwrap();
        std::fs::write(folder.path().join("a b.pgm"), "P2\n# made\n3 1\n255\n0 205 254\n").unwrap();
        let plan = read(&folder.path().join("a.yaml")).unwrap();
        assert_eq!(plan.cells, [Occupancy::Occupied, Occupancy::Unknown, Occupancy::Free]);
        assert_eq!(plan.map_from_plan, planar_pose(-1.0, 2.0, 0.0));
    }
}
