//! What cameras and planar scanners measure, before it becomes points.

use crate::{Cloud, Pinhole, Point};
use std::sync::Arc;

/// A colour or grey image.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Image {
    /// Width and height.
    pub size: [usize; 2],
    /// sRGB, row by row from the top left.
    pub pixels: Vec<[u8; 3]>,
    /// The intrinsics, where the source knows them.
    pub camera: Option<Pinhole>,
}

impl Image {
    /// An image of as many pixels as its size says.
    pub fn new(size: [usize; 2], pixels: Vec<[u8; 3]>, camera: Option<Pinhole>) -> Self {
        assert_eq!(pixels.len(), size[0] * size[1], "an image has width times height pixels");
        Self { size, pixels, camera }
    }
}

/// One image of a depth camera.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DepthFrame {
    /// Size and intrinsics.
    pub camera: Pinhole,
    /// Metres along z, row by row; zero where there was no return.
    pub depths: Vec<f32>,
    /// The colour of the same pixels.
    pub color: Option<Arc<Image>>,
}

impl DepthFrame {
    /// A frame of as many depths as `camera` has pixels. Depths that are not positive and finite
    /// become zero, and a colour image of another size is left out.
    pub fn new(camera: Pinhole, mut depths: Vec<f32>, color: Option<Arc<Image>>) -> Self {
        assert_eq!(depths.len(), camera.size[0] * camera.size[1], "a depth image has width times height pixels");
        for depth in &mut depths {
            *depth = if is_return(*depth) { *depth } else { 0.0 };
        }
        Self { camera, depths, color: color.filter(|color| color.size == camera.size) }
    }

    pub(super) fn cloud(&self) -> Cloud {
        let [width, height] = self.camera.size;
        let across: Vec<f32> = (0..width).map(|column| self.camera.slope(0, column as f32)).collect();
        let mut points = Vec::with_capacity(self.depths.len());
        let mut indices = Vec::with_capacity(self.depths.len());
        for (row, depths) in self.depths.chunks(width.max(1)).enumerate() {
            let down = self.camera.slope(1, row as f32);
            let mut column = 0;
            for run in depths.split(|&depth| depth <= 0.0) {
                let rays = run.iter().zip(&across[column..]);
                points.extend(rays.map(|(&depth, across)| Point::new(across * depth, down * depth, depth)));
                indices.extend((row * width + column) as u32..(row * width + column + run.len()) as u32);
                column += run.len() + 1;
            }
        }
        let colors = self.color.as_ref().map_or(Vec::new(), |image| gather(&image.pixels, &indices));
        if points.len() == self.depths.len() {
            indices.clear();
        }
        Cloud { points, colors, indices, shape: [width as u32, height as u32], ..Cloud::default() }
    }
}

/// One sweep of a planar scanner, anticlockwise about z from its x axis.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LaserScan {
    /// The angle of the first ray.
    pub first_angle: f32,
    /// The angle from one ray to the next.
    pub angle_step: f32,
    /// The seconds from one ray to the next; zero if unknown.
    pub time_step_s: f32,
    /// The minimum and maximum range that count as a return.
    pub limits_m: [f32; 2],
    /// Each ray's range as measured, misses included.
    pub ranges: Vec<f32>,
    /// Each ray's intensity, or nothing.
    pub intensities: Vec<f32>,
}

impl LaserScan {
    /// A sweep without times or intensities.
    pub fn new(first_angle: f32, angle_step: f32, limits_m: [f32; 2], ranges: Vec<f32>) -> Self {
        Self { first_angle, angle_step, limits_m, ranges, ..Self::default() }
    }

    pub(super) fn cloud(&self) -> Cloud {
        let [min_m, max_m] = self.limits_m;
        let is_hit = |&ray: &u32| {
            let range = self.ranges[ray as usize];
            is_return(range) && range >= min_m && range <= max_m
        };
        let mut indices: Vec<u32> = (0..self.ranges.len() as u32).filter(is_hit).collect();
        let point = |&ray: &u32| {
            let angle = f64::from(self.first_angle) + f64::from(self.angle_step) * f64::from(ray);
            let (sin, cos) = angle.sin_cos();
            Point::new(cos as f32, sin as f32, 0.0) * self.ranges[ray as usize]
        };
        let points: Vec<Point> = indices.iter().map(point).collect();
        let times = if self.time_step_s == 0.0 {
            Vec::new()
        } else {
            indices.iter().map(|&ray| ray as f32 * self.time_step_s).collect()
        };
        let has_intensities = self.intensities.len() == self.ranges.len();
        let intensities = if has_intensities { gather(&self.intensities, &indices) } else { Vec::new() };
        if points.len() == self.ranges.len() {
            indices.clear();
        }
        Cloud { points, times, intensities, indices, shape: [self.ranges.len() as u32, 1], ..Cloud::default() }
    }
}

fn is_return(metres: f32) -> bool {
    metres > 0.0 && metres < 1e6
}

fn gather<T: Copy>(values: &[T], indices: &[u32]) -> Vec<T> {
    indices.iter().map(|&index| values[index as usize]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::readings::Scan;
    use crate::{Lens, RangeImage};

    #[test]
    fn a_depth_frame_s_points_keep_their_pixels_and_colours() {
        let camera = Pinhole::new([3, 2], [2.0, 4.0, 1.0, 0.5]);
        let color = Image::new([3, 2], (0..6).map(|grey| [grey; 3]).collect(), None);
        let depths = vec![2.0, f32::NAN, 1.0, -1.0, 3.0, 4.0];
        let scan = Scan::from_depth(DepthFrame::new(camera, depths, Some(Arc::new(color))));
        assert_eq!(scan.cloud().points[3], Point::new(2.0, 0.5, 4.0));
        assert_eq!(scan.cloud().colors, [0, 2, 4, 5].map(|grey| [grey; 3]));
        assert_eq!(scan.range_image().points, [0, RangeImage::EMPTY, 1, RangeImage::EMPTY, 2, 3]);
        assert_eq!(RangeImage::of(scan.cloud()).lens, Lens::Pinhole(camera));
    }

    #[test]
    fn a_laser_scan_s_misses_are_dropped_with_their_times() {
        let ranges = vec![f32::INFINITY, 2.0, 0.05, 3.0];
        let scan =
            LaserScan { time_step_s: 0.5, ..LaserScan::new(0.0, std::f32::consts::FRAC_PI_2, [0.1, 10.0], ranges) };
        let cloud = scan.cloud();
        assert_eq!((cloud.times, cloud.indices), (vec![0.5, 1.5], vec![1, 3]));
        assert!((cloud.points[1] - Point::new(0.0, -3.0, 0.0)).norm() < 1e-6);
    }
}
