//! Whether a scan saw through the place where something was at another time, which proves that it moved.

use fossor_core::geometry::{position, transformed};
use fossor_core::prelude::*;

/// The fraction's denominator is at least this, so that two or three prove nothing.
const MIN_TESTED_POINTS: usize = 12;

/// How far past a point a ray must go to show that it is not there.
pub(super) fn margin_m(range: f32) -> f32 {
    0.2 + 0.02 * range
}

/// Whether the rays on all sides of a point in the scan's base frame went well past it; `None` if there are none.
fn sees_past(scan: &PosedScan, sensor_from_base: &nalgebra::Isometry3<f32>, point: &Point) -> Option<bool> {
    let image = scan.scan.range_image();
    let raw = &scan.scan.cloud().points;
    let [width, height] = image.size();
    let in_sensor = |point: &Point| (sensor_from_base * nalgebra::Point3::from(*point)).coords;
    let mut at = in_sensor(point);
    // The image is of the points as measured, before deskewing.
    if let Some(shown) = image.lens.pixel(&at).and_then(|pixel| image.point(pixel)) {
        at += raw[shown] - in_sensor(&scan.points[shown]);
    }
    let pixel = image.lens.pixel(&at)?;
    let range = at.norm();
    let column = pixel % width;
    let row = pixel / width;
    let beyond = range + margin_m(range);
    // Beams have no common origin, so the rays above and below are told by their points, not by their rows.
    let elevation_sine = |point: &Point| if image.lens.wraps() { point.z } else { -point.y } / point.norm();
    let mut judged = 0;
    for column in [width - 1, 0, 1].map(|step| (column + step) % width) {
        let rays = (row.saturating_sub(3)..(row + 4).min(height)).filter_map(|row| image.point(row * width + column));
        let mut above = None;
        let mut below = None;
        for ray in rays.map(|point| &raw[point]) {
            if elevation_sine(ray) <= elevation_sine(&at) {
                below = Some(ray.norm());
                break;
            }
            above = Some(ray.norm());
        }
        if above.into_iter().chain(below).any(|reached| reached < beyond) {
            return Some(false);
        }
        judged += usize::from(above.is_some() && below.is_some());
    }
    (judged >= 2).then_some(true)
}

/// The fraction of some points in `odom` that the scan saw through, among those where it looked.
pub(super) fn fraction_seen_through(scan: &PosedScan, points: &[Point]) -> f32 {
    let sensor_from_base = scan.base_from_sensor.inverse().cast();
    let in_base = transformed(&scan.odom_from_base.inverse(), points);
    let seen_through: Vec<bool> = in_base.filter_map(|point| sees_past(scan, &sensor_from_base, &point)).collect();
    seen_through.iter().filter(|&&is_free| is_free).count() as f32 / seen_through.len().max(MIN_TESTED_POINTS) as f32
}

/// Where a scan's sensor was, in `odom`.
pub(super) fn viewpoint(scan: &PosedScan) -> Point {
    position(&(scan.odom_from_base * scan.base_from_sensor))
}
