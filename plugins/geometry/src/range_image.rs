//! A scan as an image, in which neighbouring pixels are neighbouring rays.

use super::beams::{self, Angles};
use super::{Cloud, Lens, Pinhole, Projection, Spherical};
use std::f32::consts::TAU;

/// The most columns of a lidar's image.
const MAX_COLUMNS: f32 = 8192.0;

/// The ranges of a cloud's points, row by row. A pixel that several points fall in shows the nearest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RangeImage {
    /// The image's size, and where each pixel looks.
    pub lens: Lens,
    /// Each pixel's distance from the sensor in metres; zero where there was no return.
    pub ranges: Vec<f32>,
    /// Each pixel's index into the cloud, or [`RangeImage::EMPTY`].
    pub points: Vec<u32>,
    /// Each point's pixel, even if a nearer point hides it. It carries labels back to the cloud.
    pub pixels: Vec<u32>,
}

impl RangeImage {
    /// Marks a pixel with no return.
    pub const EMPTY: u32 = u32::MAX;

    /// The image of any cloud in its sensor's frame. A camera's organised cloud keeps its grid.
    /// A lidar's rows are its beams, found from its rings, its grid, its order or its geometry.
    pub fn of(cloud: &Cloud) -> Self {
        match Pinhole::fit(cloud) {
            Some(camera) => Self::of_camera(cloud, camera),
            None => Self::of_lidar(cloud),
        }
    }

    /// The image of a cloud whose input indices are `camera`'s pixels.
    pub(crate) fn of_camera(cloud: &Cloud, camera: Pinhole) -> Self {
        Self::new(cloud, Lens::Pinhole(camera), (0..cloud.len()).map(|point| cloud.input_index(point) as u32).collect())
    }

    fn of_lidar(cloud: &Cloud) -> Self {
        let angles = Angles::of(cloud);
        let beams = beams::find(cloud, &angles);
        let columns = (TAU / beams.azimuth_step).round().clamp(1.0, MAX_COLUMNS);
        let phase = column_phase(&angles.azimuths, columns as usize);
        let lens = Spherical::new(beams.elevations, columns as usize, phase);
        let width = lens.size()[0] as u32;
        let pixel = |(&row, &azimuth): (&u16, &f32)| {
            let column = (lens.column(azimuth) + 0.5) as i32 as u32;
            u32::from(row) * width + if column < width { column } else { 0 }
        };
        let pixels = beams.rows.iter().zip(&angles.azimuths).map(pixel).collect();
        Self::new(cloud, Lens::Spherical(lens), pixels)
    }

    fn new(cloud: &Cloud, lens: Lens, pixels: Vec<u32>) -> Self {
        let area = lens.size().iter().product();
        let mut ranges = vec![0.0; area];
        let mut points = vec![Self::EMPTY; area];
        for (index, (point, &pixel)) in cloud.points.iter().zip(&pixels).enumerate() {
            let range = point.norm();
            let pixel = pixel as usize;
            if points[pixel] == Self::EMPTY || range < ranges[pixel] {
                ranges[pixel] = range;
                points[pixel] = index as u32;
            }
        }
        Self { lens, ranges, points, pixels }
    }

    /// Width and height.
    pub fn size(&self) -> [usize; 2] {
        self.lens.size()
    }

    /// The index into the cloud of the point that a pixel shows.
    #[inline]
    pub fn point(&self, pixel: usize) -> Option<usize> {
        self.points.get(pixel).filter(|&&point| point != Self::EMPTY).map(|&point| point as usize)
    }
}

/// The circular mean of the rays' offsets from whole columns, as a fraction of a column. Columns must be aligned
/// with the rays, or rounding would put neighbours in one pixel.
fn column_phase(azimuths: &[f32], columns: usize) -> f32 {
    let unaligned = Spherical::new(Vec::new(), columns, 0.0);
    let mut sin_sum = 0.0;
    let mut cos_sum = 0.0;
    for &azimuth in azimuths.iter().step_by((azimuths.len() / 1000) | 1) {
        let (sin, cos) = (unaligned.column(azimuth) * TAU).sin_cos();
        sin_sum += sin;
        cos_sum += cos;
    }
    f32::atan2(sin_sum, cos_sum) / TAU
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Point, Random};
    use proptest::prelude::*;

    const ELEVATIONS: [f32; 8] = [0.2, 0.1, 0.05, 0.0, -0.03, -0.1, -0.25, -0.4];
    const COLUMNS: usize = 360;

    /// A lidar's points for these pixels, a tenth of them missing.
    fn scan(pixels: impl Iterator<Item = usize>, seed: u64) -> (Cloud, Vec<usize>) {
        let lens = Spherical::new(ELEVATIONS.into(), COLUMNS, 0.4);
        let mut random = Random::new(seed);
        let mut indices = Vec::new();
        let mut kept = Vec::new();
        for (index, pixel) in (0u32..).zip(pixels) {
            if random.bernoulli(0.9) {
                indices.push(index);
                kept.push(pixel);
            }
        }
        let ray = |pixel: &usize| lens.ray([pixel % COLUMNS, pixel / COLUMNS].map(|at| at as f32));
        let points = kept.iter().map(|pixel| ray(pixel) * random.between(2.0..30.0) as f32).collect();
        (Cloud { indices, shape: [8 * COLUMNS as u32, 1], ..Cloud::from_points(points) }, kept)
    }

    proptest! {
        #![proptest_config(crate::seeded_cases!(8))]

        #[test]
        fn a_lidar_s_grid_is_found_whatever_its_cloud_says(seed: u64) {
            let area = 8 * COLUMNS;
            let by_column = scan((0..area).map(|index| index % 8 * COLUMNS + index / 8), seed);
            let by_row = scan(0..area, seed);
            let shuffled = scan((0..area).map(|index| index * 1013 % area), seed);
            let rings = shuffled.1.iter().map(|pixel| (pixel / COLUMNS * 3 % 8) as u16).collect();
            let ringed = (Cloud { rings, ..shuffled.0.clone() }, shuffled.1.clone());
            let organised = (Cloud { shape: [COLUMNS as u32, 8], ..by_row.0.clone() }, by_row.1.clone());
            let transposed = (Cloud { shape: [8, COLUMNS as u32], ..by_column.0.clone() }, by_column.1.clone());
            for (cloud, pixels) in [by_column, by_row, shuffled, ringed, organised, transposed] {
                let image = RangeImage::of(&cloud);
                prop_assert_eq!(image.size(), [COLUMNS, 8]);
                prop_assert!(pixels.iter().enumerate().all(|(point, &pixel)| image.point(pixel) == Some(point)));
            }
        }

        #[test]
        fn any_cloud_gives_every_point_a_pixel(seed: u64, count in prop::sample::select(vec![0, 1, 2, 50, 3000])) {
            let mut random = Random::new(seed);
            let cloud = Cloud::from_points((0..count).map(|_| Point::from_fn(|_, _| random.normal(5.0) as f32)).collect());
            let image = RangeImage::of(&cloud);
            prop_assert_eq!(image.pixels.len(), count);
            let shown = |(point, &pixel): (&Point, &u32)| (1e-6..=point.norm()).contains(&image.ranges[pixel as usize]);
            prop_assert!(cloud.points.iter().zip(&image.pixels).all(shown));
        }
    }
}
