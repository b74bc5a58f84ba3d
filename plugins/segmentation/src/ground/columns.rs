//! A levelled scan in the columns of a polar grid, and the planes of blocks of columns.

use super::polar::{Polar, RINGS, SECTORS};
use crate::PlaneFrame;
use crate::fitting::fast_min;
use crate::outline::PlanePoint;
use fossor_core::prelude::*;
use nalgebra::Matrix2;

/// A patch is so many columns wide and deep.
const BLOCK: usize = 8;
pub(super) const PATCHES_PER_RING: usize = SECTORS / BLOCK;
/// Tolerances grow by this fraction of the distance.
pub(super) const TOLERANCE_PER_METRE: f32 = 0.002;
/// Planes are fitted to every third point of a scan that has more than this.
const DENSE_SCAN_POINTS: usize = 60_000;

/// A piece of ground: a point on it, and its rise along x and y.
#[derive(Clone, Copy, Default)]
pub(super) struct GroundPlane {
    pub centre: Point,
    pub gradient: PlanePoint,
}

impl GroundPlane {
    pub fn height_at(&self, at: &PlanePoint) -> f32 {
        self.centre.z + self.gradient.dot(&(at - self.centre.xy()))
    }
}

pub(super) struct Columns {
    /// The ground beneath the sensor, whose axes and normal are the levelled frame's.
    pub level: PlaneFrame,
    pub of_point: Vec<u32>,
    /// For each column, whether something stands in it.
    pub occupied: Vec<bool>,
    /// For each patch, its middle at the height of its lowest point.
    pub origins: Vec<Point>,
    /// One for each ring.
    bands: [ObstacleBand; RINGS],
}

/// The heights above a column's lowest point at which a point is an obstacle. Anything higher is a roof.
#[derive(Clone, Copy)]
struct ObstacleBand {
    bottom: f32,
    top: f32,
}

#[inline]
pub(super) fn patch_of(column: u32) -> usize {
    column as usize / (SECTORS * BLOCK) * PATCHES_PER_RING + column as usize % SECTORS / BLOCK
}

impl Columns {
    pub fn new(points: &[Point], plane: &PlaneFrame) -> Self {
        let height = plane.height(&Point::zeros());
        let polar = Polar::new(height / 2.0);
        let level = PlaneFrame::new(-plane.normal * height, plane.normal);
        let band = |radius: f32| ObstacleBand {
            bottom: 0.12 * height + TOLERANCE_PER_METRE * radius,
            top: (0.6 * height).max(0.06 * radius),
        };
        let bands: [ObstacleBand; RINGS] = std::array::from_fn(|ring| band(polar.radius(ring)));
        let column = |point: &Point| {
            let projected = level.project(point);
            polar.column(projected.x, projected.y)
        };
        let of_point: Vec<u32> = points.iter().map(column).collect();

        let rings = (of_point.iter().max().map_or(0, |&last| last as usize) / SECTORS + 1).next_multiple_of(BLOCK);
        let mut lows = vec![f32::MAX; rings * SECTORS];
        let mut occupied = vec![false; rings * SECTORS];
        for (point, &column) in points.iter().zip(&of_point) {
            lows[column as usize] = fast_min(level.height(point), lows[column as usize]);
        }
        for (point, &column) in points.iter().zip(&of_point) {
            let above = level.height(point) - lows[column as usize];
            let band = bands[column as usize / SECTORS % RINGS];
            occupied[column as usize] |= (above > band.bottom) & (above < band.top);
        }
        let bearings: [PlanePoint; PATCHES_PER_RING] =
            std::array::from_fn(|block| Polar::bearing(block * BLOCK + BLOCK / 2));
        let origin = |patch: usize| {
            let ring = patch / PATCHES_PER_RING * BLOCK;
            let block = patch % PATCHES_PER_RING;
            let row =
                |ring: usize| lows[ring * SECTORS + block * BLOCK..][..BLOCK].iter().copied().fold(f32::MAX, fast_min);
            (bearings[block] * polar.radius(ring + BLOCK / 2))
                .push((ring..ring + BLOCK).map(row).fold(f32::MAX, fast_min))
        };
        Self { origins: (0..rings / BLOCK * PATCHES_PER_RING).map(origin).collect(), level, of_point, occupied, bands }
    }

    /// Each patch's plane through its open columns, and the points' standard deviation from it.
    pub fn fit(&self, points: &[Point]) -> Vec<Option<(GroundPlane, f32)>> {
        let mut sums = vec![RegressionSums::default(); self.origins.len()];
        let sample = points.iter().zip(&self.of_point).step_by(if points.len() > DENSE_SCAN_POINTS { 3 } else { 1 });
        for (point, &column) in sample.filter(|(_, column)| !self.occupied[**column as usize]) {
            let patch = patch_of(column);
            let offset = self.level.project(point).push(self.level.height(point)) - self.origins[patch];
            if offset.z < self.bands[column as usize / SECTORS % RINGS].top {
                sums[patch].add(&offset);
            }
        }
        sums.iter().zip(&self.origins).map(|(sums, origin)| sums.slope(origin)).collect()
    }
}

/// The sums for a regression of z on x and y: 1, x, y, z; then x times those; then yy, yz and zz.
#[derive(Clone, Copy, Default)]
struct RegressionSums([f32; 12]);

impl RegressionSums {
    #[inline]
    fn add(&mut self, offset: &Point) {
        let x = offset.x;
        let y = offset.y;
        let z = offset.z;
        let terms = [1.0, x, y, z, x, x * x, x * y, x * z, y * y, y * z, z * z, 0.0];
        self.0 = std::array::from_fn(|i| self.0[i] + terms[i]);
    }

    fn slope(&self, origin: &Point) -> Option<(GroundPlane, f32)> {
        let count = self.0[0];
        if count < 3.0 {
            return None;
        }
        let [_, x, y, z, _, xx, xy, xz, yy, yz, zz, _] = self.0.map(|sum| sum / count);
        let covariance = Matrix2::new(xx - x * x, xy - x * y, xy - x * y, yy - y * y);
        let cross_covariance = PlanePoint::new(xz - x * z, yz - y * z);
        // A single ring says nothing of the slope across it, which this holds level.
        let damping = (0.006 * origin.xy().norm()).powi(2);
        let gradient = (covariance + Matrix2::identity() * damping).try_inverse()? * cross_covariance;
        let variance = zz - z * z - gradient.dot(&(2.0 * cross_covariance - covariance * gradient));
        Some((GroundPlane { centre: origin + Point::new(x, y, z), gradient }, variance.max(0.0).sqrt()))
    }
}
