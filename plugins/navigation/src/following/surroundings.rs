//! The obstacles that the latest scans show near the robot.

use fossor_core::geometry::transformed;
use fossor_core::prelude::*;
use nalgebra::Vector2;

/// Obstacles are gathered in cells this wide, out to this far beyond the robot's corners.
const CELL_M: f32 = 0.05;
const REACH_M: f32 = 0.5;
/// Points lower than this above the robot's ground plane are floor, and so are those under a slope
/// that rises from its outline.
const FLOOR_M: f32 = 0.13;
const FLOOR_GRADIENT: f32 = 0.3;
/// A cell is noise if a neighbour has this many times its points.
const TAIL_RATIO: f32 = 3.0;

/// The points in `odom`, at the robot's height, that it could hit.
///
/// Range noise scatters a near wall's many points by several centimetres, which a narrow gallery
/// cannot spare. So each cell gives its mean, and the thin tail of a well-filled cell is left out.
pub(crate) fn obstacles(scan: &PosedScan, body: &Body) -> Vec<Point> {
    let half = ((body.circumscribed_radius_m() as f32 + REACH_M) / CELL_M).ceil();
    let side = 2 * half as usize + 2;
    let half_size = Vector2::new(body.length_m, body.width_m).cast::<f32>() / 2.0;
    let mut cells = vec![Point::zeros(); side * side];
    for point in scan.points.iter().filter(|point| point.z > FLOOR_M && point.z < body.height_m as f32 + 0.05) {
        let beyond_m = (point.xy().abs() - half_size).max();
        // What lies within the outline is the robot itself.
        if point.xy().amax() < half * CELL_M && beyond_m > 0.0 && point.z > FLOOR_M + FLOOR_GRADIENT * beyond_m {
            let [x, y] = [point.x, point.y].map(|metres| ((metres / CELL_M + half + 1.0) as usize).clamp(1, side - 2));
            cells[y * side + x] += point.xy().push(1.0);
        }
    }
    let is_tail = |cell: usize| {
        [cell - 1, cell + 1, cell - side, cell + side].iter().any(|&next| cells[next].z > TAIL_RATIO * cells[cell].z)
    };
    let kept = (0..cells.len()).filter(|&cell| cells[cell].z > 0.0 && !is_tail(cell));
    let means: Vec<Point> = kept.map(|cell| (cells[cell].xy() / cells[cell].z).push(0.0)).collect();
    transformed(&scan.odom_from_base, &means).collect()
}
