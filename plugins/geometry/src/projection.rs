//! How a sensor maps directions to pixels. Pixel centres lie at whole coordinates.

use super::{Cloud, Point, fast_atan2};
use std::f32::consts::{PI, TAU};

/// The mapping between a sensor's frame and its image.
pub trait Projection {
    /// Width and height.
    fn size(&self) -> [usize; 2];

    /// The column and row at which a point appears, which may lie outside the image; `None` if it
    /// has no image, as behind a camera.
    fn project(&self, point: &Point) -> Option<[f32; 2]>;

    /// The unit direction that a column and row look in.
    fn ray(&self, pixel: [f32; 2]) -> Point;

    /// How the column and the row of a point's image change as the point moves.
    fn gradients(&self, point: &Point) -> [Point; 2];

    /// Whether the last column lies next to the first.
    fn wraps(&self) -> bool;

    /// The index, row by row, of the pixel that sees a point.
    fn pixel(&self, point: &Point) -> Option<usize> {
        let ([column, row], [width, height]) = (self.project(point)?.map(|at| at + 0.5), self.size());
        let inside = column >= 0.0 && row >= 0.0 && (row as usize) < height;
        let column = if self.wraps() && column as usize == width { 0 } else { column as usize };
        (inside && column < width).then(|| row as usize * width + column)
    }
}

/// A camera without distortion, in its optical frame: x right, y down, z ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pinhole {
    /// Width and height.
    pub size: [usize; 2],
    /// fx and fy, in pixels.
    pub focal: [f64; 2],
    /// cx and cy.
    pub centre: [f64; 2],
}

impl Pinhole {
    /// A camera with these fx, fy, cx and cy.
    pub fn new(size: [usize; 2], [fx, fy, cx, cy]: [f64; 4]) -> Self {
        Self { size, focal: [fx, fy], centre: [cx, cy] }
    }

    /// The camera that took an organised cloud, if one explains it to within a pixel.
    pub fn fit(cloud: &Cloud) -> Option<Self> {
        let size = cloud.shape.map(|extent| extent as usize);
        let samples = || (0..cloud.len()).step_by((cloud.len() / 2000) | 1);
        if size.iter().any(|&extent| extent < 2) || samples().any(|point| cloud.points[point].z <= 0.0) {
            return None;
        }
        let line = |axis: usize| {
            let pair = |point| {
                let (input, at) = (cloud.input_index(point), cloud.points[point]);
                (f64::from(at[axis] / at.z), [input % size[0], input / size[0]][axis] as f64)
            };
            let mean =
                |of: &dyn Fn((f64, f64)) -> f64| samples().map(pair).map(of).sum::<f64>() / samples().len() as f64;
            let (slope, pixel) = (mean(&|it| it.0), mean(&|it| it.1));
            let focal = mean(&|it| (it.0 - slope) * (it.1 - pixel)) / mean(&|it| (it.0 - slope).powi(2));
            let centre = pixel - focal * slope;
            (focal.abs() > 1.0 && mean(&|it| (focal * it.0 + centre - it.1).powi(2)) < 1.0).then_some((focal, centre))
        };
        let ((fx, cx), (fy, cy)) = (line(0)?, line(1)?);
        Some(Self::new(size, [fx, fy, cx, cy]))
    }

    /// The same camera with its image resampled to another size.
    pub fn resized(&self, size: [usize; 2]) -> Self {
        if size == self.size {
            return *self;
        }
        let scale = [0, 1].map(|axis| size[axis] as f64 / self.size[axis] as f64);
        let centre = [0, 1].map(|axis| (self.centre[axis] + 0.5) * scale[axis] - 0.5);
        Self { size, focal: [0, 1].map(|axis| self.focal[axis] * scale[axis]), centre }
    }

    /// x/z at a column for axis 0, and y/z at a row for axis 1.
    #[inline]
    pub fn slope(&self, axis: usize, at: f32) -> f32 {
        (at - self.centre[axis] as f32) / self.focal[axis] as f32
    }
}

impl Projection for Pinhole {
    fn size(&self) -> [usize; 2] {
        self.size
    }

    #[inline]
    fn project(&self, point: &Point) -> Option<[f32; 2]> {
        let at = |axis: usize| point[axis] / point.z * self.focal[axis] as f32 + self.centre[axis] as f32;
        (point.z > 0.0).then(|| [at(0), at(1)])
    }

    #[inline]
    fn ray(&self, [column, row]: [f32; 2]) -> Point {
        Point::new(self.slope(0, column), self.slope(1, row), 1.0).normalize()
    }

    #[inline]
    fn gradients(&self, point: &Point) -> [Point; 2] {
        let (inverse, [fx, fy]) = (point.z.recip(), self.focal.map(|focal| focal as f32));
        let [across, down] = [Point::new(1.0, 0.0, -point.x * inverse), Point::new(0.0, 1.0, -point.y * inverse)];
        [across * (fx * inverse), down * (fy * inverse)]
    }

    fn wraps(&self) -> bool {
        false
    }
}

/// A lidar that spins about z, seen from inside: the top beam is row 0, and columns run clockwise
/// from behind, so that straight ahead is in the middle.
#[derive(Clone, Debug, PartialEq)]
pub struct Spherical {
    elevations: Vec<f32>,
    columns: usize,
    /// The part of a column by which the first is turned from straight behind.
    phase: f32,
}

impl Spherical {
    /// Beams at these elevations, in any order, and `columns` steps in a turn. The first column
    /// looks `phase` of a step to the left of straight behind.
    pub fn new(mut elevations: Vec<f32>, columns: usize, phase: f32) -> Self {
        elevations.sort_by(|a, b| b.total_cmp(a));
        elevations.resize(elevations.len().max(1), 0.0);
        Self { elevations, columns: columns.max(1), phase }
    }

    /// Each row's angle above the horizon, from the top down.
    pub fn elevations(&self) -> &[f32] {
        &self.elevations
    }

    /// The column of an azimuth, from -0.5 to half a column before the width.
    #[inline]
    pub fn column(&self, azimuth: f32) -> f32 {
        let width = self.columns as f32;
        let column = (PI - azimuth) / TAU * width - self.phase;
        column + width * (f32::from(column < -0.5) - f32::from(column >= width - 0.5))
    }

    /// The same lidar with another number of columns, and with every so many `beams` taken as one.
    pub fn reduced(&self, columns: usize, beams: usize) -> Self {
        let mean = |group: &[f32]| group.iter().sum::<f32>() / group.len() as f32;
        let phase = (self.phase + 0.5) * columns as f32 / self.columns as f32 - 0.5;
        Self::new(self.elevations.chunks(beams.max(1)).map(mean).collect(), columns, phase)
    }

    fn pair_at(&self, elevation: f32) -> (usize, f32, f32) {
        self.pair(self.elevations.partition_point(|&beam| beam > elevation).saturating_sub(1))
    }

    /// The elevation of a row and of the next. A lone beam counts as one column high.
    fn pair(&self, row: usize) -> (usize, f32, f32) {
        let row = row.min(self.elevations.len().saturating_sub(2));
        let upper = self.elevations[row];
        (row, upper, self.elevations.get(row + 1).copied().unwrap_or(upper - TAU / self.columns as f32))
    }
}

impl Projection for Spherical {
    fn size(&self) -> [usize; 2] {
        [self.columns, self.elevations.len()]
    }

    #[inline]
    fn project(&self, point: &Point) -> Option<[f32; 2]> {
        let elevation = fast_atan2(point.z, point.xy().norm());
        let (row, upper, lower) = self.pair_at(elevation);
        let row = row as f32 + (upper - elevation) / (upper - lower).max(1e-6);
        (*point != Point::zeros()).then(|| [self.column(fast_atan2(point.y, point.x)), row])
    }

    fn ray(&self, [column, row]: [f32; 2]) -> Point {
        let (whole, upper, lower) = self.pair(row as usize);
        let (up, level) = (upper + (lower - upper) * (row - whole as f32)).sin_cos();
        let (left, ahead) = (PI - (column + self.phase) / self.columns as f32 * TAU).sin_cos();
        Point::new(ahead * level, left * level, up)
    }

    fn gradients(&self, point: &Point) -> [Point; 2] {
        let level = point.xy().norm().max(1e-6);
        let (_, upper, lower) = self.pair_at(fast_atan2(point.z, level));
        let upward = Point::new(-point.x * point.z / level, -point.y * point.z / level, level) / point.norm_squared();
        let clockwise = Point::new(point.y, -point.x, 0.0) / (level * level);
        [clockwise * (self.columns as f32 / TAU), -upward / (upper - lower).max(1e-6)]
    }

    fn wraps(&self) -> bool {
        true
    }
}

/// Either projection. Match on it once, outside a loop over pixels.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lens {
    /// A depth camera's.
    Pinhole(Pinhole),
    /// A lidar's.
    Spherical(Spherical),
}

impl std::ops::Deref for Lens {
    type Target = dyn Projection + Send + Sync;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Pinhole(camera) => camera,
            Self::Spherical(lidar) => lidar,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(256))]

        #[test]
        fn a_pixel_s_ray_projects_back_to_it(column in 0..640usize, row in 0..4usize, phase in -0.5..0.5f32) {
            let camera = Lens::Pinhole(Pinhole::new([640, 4], [517.3, 516.5, 318.6, 1.5]));
            let lidar = Lens::Spherical(Spherical::new(vec![-0.4, 0.3, 0.0, -0.02], 640, phase));
            for lens in [camera, lidar] {
                let point = lens.ray([column as f32 + 0.3, row as f32 - 0.3]) * 7.0;
                let [u, v] = lens.project(&point).unwrap();
                prop_assert!((u - column as f32 - 0.3).abs() < 0.01 && (v - row as f32 + 0.3).abs() < 0.01);
                prop_assert_eq!(lens.pixel(&point), Some(row * 640 + column));
                let step = Point::new(0.004, -0.003, 0.002);
                let ([across, down], [next_u, next_v]) = (lens.gradients(&point), lens.project(&(point + step)).unwrap());
                let off = (next_u - u - across.dot(&step) + 320.0).rem_euclid(640.0) - 320.0;
                prop_assert!(off.abs() < 2e-3 && (next_v - v - down.dot(&step)).abs() < 2e-3);
            }
        }
    }

    #[test]
    fn nothing_is_seen_behind_a_camera_or_above_a_lidar() {
        assert_eq!(Pinhole::new([4, 4], [2.0; 4]).pixel(&-Point::z()), None);
        assert_eq!(Spherical::new(vec![0.1, -0.1], 8, 0.0).pixel(&Point::new(1.0, 0.0, 1.0)), None);
    }
}
