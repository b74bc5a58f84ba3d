//! The space that one scan saw to be free, as a polygon around its sensor.

use fossor_core::geometry::{fast_atan2, position, transformed};
use fossor_core::prelude::*;
use nalgebra::{Isometry2, Point2, Vector2};
use std::f32::consts::TAU;
use std::ops::Range;
use std::sync::LazyLock;

const BEARINGS: usize = 360;
/// Ranges are clipped to this.
pub(super) const RANGE_M: f32 = 3.0;
/// The heights above the base of which the nearest point counts: for the polygon, and for the end points.
/// One thin slice, as the thesis takes, sees into a niche or over a stone at one tilt and not at the next.
const POLYGON_BAND_M: Range<f32> = 0.3..1.2;
const END_POINT_BAND_M: Range<f32> = 0.5..0.9;

static DIRECTIONS: LazyLock<[Vector2<f32>; BEARINGS]> = LazyLock::new(|| {
    std::array::from_fn(|bearing| (TAU * (bearing as f32 + 0.5) / BEARINGS as f32).sin_cos())
        .map(|(sin, cos)| Vector2::new(cos, sin))
});

fn bearing_of(point: &Vector2<f32>) -> usize {
    (fast_atan2(point.y, point.x) / TAU * BEARINGS as f32 + BEARINGS as f32) as usize % BEARINGS
}

/// The range on each bearing, in the axes of `odom`. Zero where nothing was seen.
pub(super) struct FreeSpacePolygon {
    pub stamp: Stamp,
    pub centre: Point,
    ranges: Box<[f32; BEARINGS]>,
    ends: Box<[f32; BEARINGS]>,
}

impl FreeSpacePolygon {
    pub fn of(scan: &PosedScan) -> Self {
        let centre = position(&(scan.odom_from_base * scan.base_from_sensor));
        let ranges_in = |band: Range<f32>| {
            let mut ranges = [f32::INFINITY; BEARINGS];
            let points = transformed(&scan.odom_from_base, &scan.points).zip(scan.points.iter());
            for point in points.filter(|(_, in_base)| band.contains(&in_base.z)).map(|(point, _)| (point - centre).xy())
            {
                ranges[bearing_of(&point)] = ranges[bearing_of(&point)].min(point.norm());
            }
            Box::new(ranges.map(|range| if range.is_finite() { range.min(RANGE_M) } else { 0.0 }))
        };
        Self { stamp: scan.stamp, centre, ranges: ranges_in(POLYGON_BAND_M), ends: ranges_in(END_POINT_BAND_M) }
    }

    fn corner(&self, bearing: usize) -> Vector2<f32> {
        DIRECTIONS[bearing % BEARINGS] * self.ranges[bearing % BEARINGS]
    }

    /// How far inside the polygon a point lies, if it does.
    fn depth_m(&self, point: &Vector2<f32>) -> Option<f32> {
        let bearing = bearing_of(point);
        let range_m = point.norm();
        let gap_m = Some(self.ranges[bearing] - range_m).filter(|&gap| gap > 0.0)?;
        // No edge that is nearer than the gap lies outside this angle.
        let spread = (((gap_m / range_m).min(1.0) * BEARINGS as f32 / 4.0) as usize + 1).min(BEARINGS / 2);
        let to_edge = |first: usize| {
            let from = self.corner(first);
            let along = self.corner(first + 1) - self.corner(first);
            (from + along * ((point - from).dot(&along) / along.norm_squared().max(1e-9)).clamp(0.0, 1.0) - point)
                .norm_squared()
        };
        Some(
            (bearing + BEARINGS - spread..bearing + BEARINGS + spread)
                .map(to_edge)
                .fold(gap_m * gap_m, f32::min)
                .sqrt(),
        )
    }

    /// The depth of each of `other`'s end points that lies inside this polygon.
    pub fn intrusions(&self, other: &Self, own_from_other: Isometry2<f32>) -> impl Iterator<Item = f32> {
        let ends = other.ends.iter().zip(DIRECTIONS.iter()).filter(|(range, _)| **range > 0.0 && **range < RANGE_M);
        ends.filter_map(move |(&range, direction)| {
            self.depth_m(&(own_from_other * Point2::from(direction * range)).coords)
        })
    }
}
