//! Terrain for this crate's tests.

use fossor_core::Point;
use fossor_core::geometry::Cell;
use fossor_navigation::{Evidence, TerrainMap};

/// Level galleries 1.3 m wide, each between two points. Their walls are known, except at the `open` ends.
pub fn galleries(lines: &[[[f32; 2]; 2]], open: &[[f32; 2]]) -> TerrainMap {
    let point = |[x, y]: [f32; 2]| Point::new(x, y, 0.0);
    let distance_m = |position: &Point, line: &[[f32; 2]; 2]| {
        let [from, to] = line.map(point);
        (from.lerp(&to, ((position - from).dot(&(to - from)) / (to - from).norm_squared()).clamp(0.0, 1.0)) - position)
            .norm()
    };
    let evidence =
        (-300..300).flat_map(|x| (-300..300).map(move |y| Cell { x, y }.centre(0.1, 0.0))).filter_map(|position| {
            let distance_m = lines.iter().map(|line| distance_m(&position, line)).fold(f32::INFINITY, f32::min);
            let is_seen =
                distance_m < 0.65 || distance_m < 0.85 && open.iter().all(|&end| (point(end) - position).norm() > 0.9);
            is_seen.then_some(Evidence { position, log_odds: if distance_m < 0.65 { -2.0 } else { 2.0 } })
        });
    let mut terrain = TerrainMap::new(0.1);
    terrain.fuse(evidence);
    terrain
}
