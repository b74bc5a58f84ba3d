//! A levelled scan in the columns of a polar grid, and the planes of blocks of columns.

use super::polar::{Polar, RINGS, SECTORS};
use crate::Flat;
use crate::fitting::lesser;
use crate::outline::Spot;
use fossor_core::prelude::*;
use nalgebra::Matrix2;

/// A patch is so many columns wide and deep.
const BLOCK: usize = 8;
pub(super) const PATCHES_A_RING: usize = SECTORS / BLOCK;
/// Tolerances grow by this share of the distance.
pub(super) const GROWTH: f32 = 0.002;
/// Planes are fitted to every third point of a scan that has more than this.
const DENSE: usize = 60_000;

/// A piece of ground: a point on it, and its rise along x and y.
#[derive(Clone, Copy, Default)]
pub(super) struct Slope {
    pub centre: Point,
    pub gradient: Spot,
}

impl Slope {
    pub fn height_at(&self, at: &Spot) -> f32 {
        self.centre.z + self.gradient.dot(&(at - self.centre.xy()))
    }
}

pub(super) struct Columns {
    /// The ground beneath the sensor, whose axes and normal are the levelled frame's.
    pub level: Flat,
    pub of_point: Vec<u32>,
    /// For each column, whether something stands in it.
    pub occupied: Vec<bool>,
    /// For each patch, its middle at the height of its lowest point.
    pub origins: Vec<Point>,
    /// For each ring, how far above the ground a thing starts, and how far a roof.
    bands: [[f32; 2]; RINGS],
}

#[inline]
pub(super) fn patch_of(column: u32) -> usize {
    column as usize / (SECTORS * BLOCK) * PATCHES_A_RING + column as usize % SECTORS / BLOCK
}

impl Columns {
    pub fn new(points: &[Point], plane: &Flat) -> Self {
        let height = plane.height(&Point::zeros());
        let (polar, level) = (Polar::new(height / 2.0), Flat::new(-plane.normal * height, plane.normal));
        let band = |radius: f32| [0.12 * height + GROWTH * radius, (0.6 * height).max(0.06 * radius)];
        let bands: [[f32; 2]; RINGS] = std::array::from_fn(|ring| band(polar.radius(ring)));
        let column = |point: &Point| {
            let foot = level.project(point);
            polar.column(foot.x, foot.y)
        };
        let of_point: Vec<u32> = points.iter().map(column).collect();

        let rings = (of_point.iter().max().map_or(0, |&last| last as usize) / SECTORS + 1).next_multiple_of(BLOCK);
        let (mut lows, mut occupied) = (vec![f32::MAX; rings * SECTORS], vec![false; rings * SECTORS]);
        for (point, &column) in points.iter().zip(&of_point) {
            lows[column as usize] = lesser(level.height(point), lows[column as usize]);
        }
        for (point, &column) in points.iter().zip(&of_point) {
            let (above, [from, to]) =
                (level.height(point) - lows[column as usize], bands[column as usize / SECTORS % RINGS]);
            occupied[column as usize] |= (above > from) & (above < to);
        }
        let bearings: [Spot; PATCHES_A_RING] = std::array::from_fn(|block| Polar::bearing(block * BLOCK + BLOCK / 2));
        let origin = |patch: usize| {
            let (ring, block) = (patch / PATCHES_A_RING * BLOCK, patch % PATCHES_A_RING);
            let row =
                |ring: usize| lows[ring * SECTORS + block * BLOCK..][..BLOCK].iter().copied().fold(f32::MAX, lesser);
            (bearings[block] * polar.radius(ring + BLOCK / 2))
                .push((ring..ring + BLOCK).map(row).fold(f32::MAX, lesser))
        };
        Self { origins: (0..rings / BLOCK * PATCHES_A_RING).map(origin).collect(), level, of_point, occupied, bands }
    }

    /// Each patch's plane through its open columns, and the points' deviation from it.
    pub fn fit(&self, points: &[Point]) -> Vec<Option<(Slope, f32)>> {
        let mut sums = vec![Sums::default(); self.origins.len()];
        let sample = points.iter().zip(&self.of_point).step_by(if points.len() > DENSE { 3 } else { 1 });
        for (point, &column) in sample.filter(|(_, column)| !self.occupied[**column as usize]) {
            let patch = patch_of(column);
            let offset = self.level.project(point).push(self.level.height(point)) - self.origins[patch];
            if offset.z < self.bands[column as usize / SECTORS % RINGS][1] {
                sums[patch].add(&offset);
            }
        }
        sums.iter().zip(&self.origins).map(|(sums, origin)| sums.slope(origin)).collect()
    }
}

/// The sums for a regression of z on x and y: 1, x, y, z; then x times those; then yy, yz and zz.
#[derive(Clone, Copy, Default)]
struct Sums([f32; 12]);

impl Sums {
    #[inline]
    fn add(&mut self, offset: &Point) {
        let (x, y, z) = (offset.x, offset.y, offset.z);
        let terms = [1.0, x, y, z, x, x * x, x * y, x * z, y * y, y * z, z * z, 0.0];
        self.0 = std::array::from_fn(|i| self.0[i] + terms[i]);
    }

    fn slope(&self, origin: &Point) -> Option<(Slope, f32)> {
        let count = Some(self.0[0]).filter(|&count| count >= 3.0)?;
        let [_, x, y, z, _, xx, xy, xz, yy, yz, zz, _] = self.0.map(|sum| sum / count);
        let spread = Matrix2::new(xx - x * x, xy - x * y, xy - x * y, yy - y * y);
        let rise = Spot::new(xz - x * z, yz - y * z);
        // A single ring says nothing of the slope across it, which this holds level.
        let damping = (0.006 * origin.xy().norm()).powi(2);
        let gradient = (spread + Matrix2::identity() * damping).try_inverse()? * rise;
        let variance = zz - z * z - gradient.dot(&(2.0 * rise - spread * gradient));
        Some((Slope { centre: origin + Point::new(x, y, z), gradient }, variance.max(0.0).sqrt()))
    }
}
