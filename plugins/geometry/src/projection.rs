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

    /// The Jacobian of [`Self::project`]: the gradients of the column and of the row with respect to the point.
    fn gradients(&self, point: &Point) -> [Point; 2];

    /// Whether the last column lies next to the first.
    fn wraps(&self) -> bool;

    /// The index, row by row, of the pixel that sees a point.
    fn pixel(&self, point: &Point) -> Option<usize> {
        let [column, row] = self.project(point)?.map(|at| at + 0.5);
        let [width, height] = self.size();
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
        // The least-squares line `pixel = focal * slope + centre` along one image axis.
        let fit_axis = |axis: usize| {
            let slope = |point: usize| f64::from(cloud.points[point][axis] / cloud.points[point].z);
            let pixel = |point: usize| {
                let input = cloud.input_index(point);
                [input % size[0], input / size[0]][axis] as f64
            };
            let mean = |of: &dyn Fn(usize) -> f64| samples().map(of).sum::<f64>() / samples().len() as f64;
            let mean_slope = mean(&slope);
            let mean_pixel = mean(&pixel);
            let covariance = mean(&|point| (slope(point) - mean_slope) * (pixel(point) - mean_pixel));
            let variance = mean(&|point| (slope(point) - mean_slope).powi(2));
            let focal = covariance / variance;
            let centre = mean_pixel - focal * mean_slope;
            let squared_residual = |point: usize| (focal * slope(point) + centre - pixel(point)).powi(2);
            (focal.abs() > 1.0 && mean(&squared_residual) < 1.0).then_some((focal, centre))
        };
        let (fx, cx) = fit_axis(0)?;
        let (fy, cy) = fit_axis(1)?;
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
        let inverse_depth = point.z.recip();
        let [fx, fy] = self.focal.map(|focal| focal as f32);
        let across = Point::new(1.0, 0.0, -point.x * inverse_depth);
        let down = Point::new(0.0, 1.0, -point.y * inverse_depth);
        [across * (fx * inverse_depth), down * (fy * inverse_depth)]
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
    /// The first column's azimuth offset from straight behind, as a fraction of a column.
    phase: f32,
}

/// Two neighbouring beams.
struct BeamPair {
    /// The row of the upper one.
    row: usize,
    /// Their elevations.
    upper: f32,
    lower: f32,
}

impl Spherical {
    /// Beams at these elevations, in any order, and `columns` steps per revolution. The first column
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

    /// The same lidar with another number of columns, and with each group of `beams` rows merged into one.
    pub fn reduced(&self, columns: usize, beams: usize) -> Self {
        let mean = |group: &[f32]| group.iter().sum::<f32>() / group.len() as f32;
        let phase = (self.phase + 0.5) * columns as f32 / self.columns as f32 - 0.5;
        Self::new(self.elevations.chunks(beams.max(1)).map(mean).collect(), columns, phase)
    }

    fn pair_at(&self, elevation: f32) -> BeamPair {
        self.pair(self.elevations.partition_point(|&beam| beam > elevation).saturating_sub(1))
    }

    /// A row and the next. A single beam counts as one column high.
    fn pair(&self, row: usize) -> BeamPair {
        let row = row.min(self.elevations.len().saturating_sub(2));
        let upper = self.elevations[row];
        let lower = self.elevations.get(row + 1).copied().unwrap_or(upper - TAU / self.columns as f32);
        BeamPair { row, upper, lower }
    }
}

impl Projection for Spherical {
    fn size(&self) -> [usize; 2] {
        [self.columns, self.elevations.len()]
    }

    #[inline]
    fn project(&self, point: &Point) -> Option<[f32; 2]> {
        let elevation = fast_atan2(point.z, point.xy().norm());
        let BeamPair { row, upper, lower } = self.pair_at(elevation);
        let row = row as f32 + (upper - elevation) / (upper - lower).max(1e-6);
        (*point != Point::zeros()).then(|| [self.column(fast_atan2(point.y, point.x)), row])
    }

    fn ray(&self, [column, row]: [f32; 2]) -> Point {
        let BeamPair { row: upper_row, upper, lower } = self.pair(row as usize);
        let (sin_elevation, cos_elevation) = (upper + (lower - upper) * (row - upper_row as f32)).sin_cos();
        let (sin_azimuth, cos_azimuth) = (PI - (column + self.phase) / self.columns as f32 * TAU).sin_cos();
        Point::new(cos_azimuth * cos_elevation, sin_azimuth * cos_elevation, sin_elevation)
    }

    fn gradients(&self, point: &Point) -> [Point; 2] {
        let range_xy = point.xy().norm().max(1e-6);
        let BeamPair { upper, lower, .. } = self.pair_at(fast_atan2(point.z, range_xy));
        let upward =
            Point::new(-point.x * point.z / range_xy, -point.y * point.z / range_xy, range_xy) / point.norm_squared();
        let clockwise = Point::new(point.y, -point.x, 0.0) / (range_xy * range_xy);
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
                let [across, down] = lens.gradients(&point);
                let [next_u, next_v] = lens.project(&(point + step)).unwrap();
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
