//! Any scan as a small image of points and intensity, in its sensor's frame.

use crate::surface::subsample;
use fossor_core::geometry::{Lens, Pinhole, PointGrid, Projection};
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use rayon::prelude::*;

/// The points of one pixel are averaged up to this multiple of the nearest one's range. The rest are occluded.
const MAX_LAYER_RATIO: f32 = 1.1;
/// A lidar's image has this many times the columns of a camera's, as it sees so much more.
const LIDAR_WIDTH_FACTOR: usize = 4;

pub(crate) struct PointImage {
    pub lens: Lens,
    pub grid: PointGrid,
    /// From 0 to about 1, and NaN where unknown. Empty if not wanted or not measured.
    pub intensities: Vec<f32>,
}

/// Where in an image a point of its sensor's frame appears, and the nearest pixel.
#[inline(always)]
pub(super) fn locate(lens: &Lens, [width, height]: [usize; 2], point: &Point) -> Option<([f32; 2], usize)> {
    // Spelt out, so that a camera's projection is inlined.
    let at = if let Lens::Pinhole(camera) = lens { camera.project(point) } else { lens.project(point) }?;
    let column = at[0] + 0.5;
    let row = at[1] + 0.5;
    (column >= 0.0 && row >= 0.0 && column < width as f32 && row < height as f32)
        .then(|| (at, row as i32 as usize * width + column as i32 as usize))
}

fn brightness([red, green, blue]: [u8; 3]) -> u32 {
    u32::from(red) + 2 * u32::from(green) + u32::from(blue)
}

const WHITE: f32 = 4.0 * 255.0;

/// Each point's intensity, from its colour or its return. Empty if the cloud has neither.
fn point_intensities(cloud: &Cloud) -> Vec<f32> {
    if !cloud.colors.is_empty() {
        return cloud.colors.iter().map(|&color| brightness(color) as f32 / WHITE).collect();
    }
    // Intensities come in any unit. A typical one becomes a quarter.
    let sample = subsample(&cloud.intensities, 2000);
    let white = 4.0 * sample.iter().sum::<f32>() / sample.len() as f32;
    if white > 0.0 { cloud.intensities.iter().map(|it| (it / white).min(1.0)).collect() } else { Vec::new() }
}

/// The statistics of each column of a band of depth rows. Each has its own loop, so that it vectorises.
#[derive(Default)]
struct DepthColumns {
    sums: Vec<f32>,
    counts: Vec<f32>,
    minima: Vec<f32>,
    maxima: Vec<f32>,
}

impl DepthColumns {
    fn reset(&mut self, width: usize) {
        let fill = |values: &mut Vec<f32>, initial| {
            values.clear();
            values.resize(width, initial);
        };
        fill(&mut self.sums, 0.0);
        fill(&mut self.counts, 0.0);
        fill(&mut self.minima, f32::MAX);
        fill(&mut self.maxima, 0.0);
    }

    #[inline]
    fn add_row(&mut self, depths: &[f32]) {
        for (sum, depth) in self.sums.iter_mut().zip(depths) {
            *sum += depth;
        }
        for (count, &depth) in self.counts.iter_mut().zip(depths) {
            *count += f32::from(depth > 0.0);
        }
        for (min, &depth) in self.minima.iter_mut().zip(depths) {
            *min = if (depth > 0.0) & (depth < *min) { depth } else { *min };
        }
        for (max, &depth) in self.maxima.iter_mut().zip(depths) {
            *max = if depth > *max { depth } else { *max };
        }
    }

    /// The mean depth of a block of `area` pixels; zero if it has too many holes or spans a discontinuity.
    #[inline]
    fn block_depth(&self, columns: std::ops::Range<usize>, area: f32) -> f32 {
        let mut sum = 0.0;
        let mut count = 0.0;
        let mut min = f32::MAX;
        let mut max = 0.0f32;
        for column in columns {
            sum += self.sums[column];
            count += self.counts[column];
            min = if self.minima[column] < min { self.minima[column] } else { min };
            max = if self.maxima[column] > max { self.maxima[column] } else { max };
        }
        if count >= 0.75 * area && max < MAX_LAYER_RATIO * min { sum / count } else { 0.0 }
    }
}

/// One point for each block of `factor` × `factor` depths. `camera` is that of the reduced image.
fn block_points(frame: &DepthFrame, factor: usize, camera: &Pinhole) -> Vec<Point> {
    let full_width = frame.camera.size[0];
    let [width, height] = frame.camera.size.map(|extent| extent / factor);
    let area = (factor * factor) as f32;
    let mut points = Vec::with_capacity(width * height);
    let mut columns = DepthColumns::default();
    for (row, band) in frame.depths.chunks_exact(full_width * factor).enumerate() {
        columns.reset(full_width);
        for depths in band.chunks_exact(full_width) {
            columns.add_row(depths);
        }
        points.extend((0..width).map(|column| {
            let depth = columns.block_depth(column * factor..(column + 1) * factor, area);
            Point::new(camera.slope(0, column as f32), camera.slope(1, row as f32), 1.0) * depth
        }));
    }
    points
}

/// The mean intensity of each block of `factor` × `factor` pixels.
fn block_intensities(color: &Image, [full_width, full_height]: [usize; 2], factor: usize) -> Vec<f32> {
    let area = (factor * factor) as f32;
    let mut intensities = Vec::with_capacity((full_width / factor) * (full_height / factor));
    let mut sums = vec![[0u16; 3]; full_width];
    for band in color.pixels.chunks_exact(full_width * factor) {
        sums.fill([0; 3]);
        for pixels in band.chunks_exact(full_width) {
            for (sum, &value) in sums.as_flattened_mut().iter_mut().zip(pixels.as_flattened()) {
                *sum = sum.saturating_add(value.into());
            }
        }
        let total =
            |block: &[[u16; 3]]| block.iter().map(|it| it.map(u32::from)).map(|[r, g, b]| r + 2 * g + b).sum::<u32>();
        intensities.extend(sums.chunks_exact(factor).map(|block| total(block) as f32 / (WHITE * area)));
    }
    intensities
}

impl PointImage {
    /// The image of a scan, about `width_px` wide for a camera. `points` stand in for the scan's own.
    pub fn of(scan: &Scan, points: Option<&[Point]>, lens: &Lens, width_px: usize, with_intensities: bool) -> Self {
        let factor = (lens.size()[0] / width_px).clamp(1, lens.size()[1].max(1));
        if let Some(frame) = scan.depth().filter(|frame| !frame.depths.is_empty()) {
            return Self::of_depth(frame, factor, with_intensities);
        }
        let lens = match lens {
            Lens::Pinhole(camera) => Lens::Pinhole(camera.resized(camera.size.map(|it| (it / factor).max(1)))),
            Lens::Spherical(lidar) => {
                let columns = lens.size()[0] / (lens.size()[0] / (LIDAR_WIDTH_FACTOR * width_px)).max(1);
                Lens::Spherical(lidar.reduced(columns, 1))
            }
            other => other.clone(),
        };
        let cloud = scan.cloud();
        let intensities = if with_intensities { point_intensities(cloud) } else { Vec::new() };
        Self::rendered(points.unwrap_or(&cloud.points), &intensities, lens)
    }

    /// The means of blocks of pixels. A block with too many holes, or that spans a depth discontinuity, is left
    /// empty.
    fn of_depth(frame: &DepthFrame, factor: usize, with_intensities: bool) -> Self {
        let size = frame.camera.size.map(|extent| extent / factor);
        let mut camera = frame.camera.resized(size);
        camera.focal = frame.camera.focal.map(|focal| focal / factor as f64);
        camera.centre = frame.camera.centre.map(|centre| (centre + 0.5) / factor as f64 - 0.5);
        let intensities = || match &frame.color {
            Some(color) if with_intensities => block_intensities(color, frame.camera.size, factor),
            _ => Vec::new(),
        };
        let (points, intensities) = rayon::join(|| block_points(frame, factor, &camera), intensities);
        Self { lens: Lens::Pinhole(camera), grid: PointGrid::new(size, false, points), intensities }
    }

    /// Each pixel's nearest layer of points, averaged. Zeros are no points.
    fn rendered(points: &[Point], intensities: &[f32], lens: Lens) -> Self {
        let size = lens.size();
        let area = lens.size().iter().product();
        let project =
            |point: &Point| Some((locate(&lens, size, point)?.1, point.norm())).filter(|&(_, range)| range > 0.0);
        let projections: Vec<Option<(usize, f32)>> = points.par_iter().with_min_len(8192).map(project).collect();
        let mut nearest = vec![f32::MAX; area];
        for &(pixel, range) in projections.iter().flatten() {
            nearest[pixel] = nearest[pixel].min(range);
        }
        let mut sums = vec![(Point::zeros(), 0.0, 0.0f32); area];
        for (index, project) in projections.into_iter().enumerate() {
            if let Some((pixel, range)) = project
                && range < MAX_LAYER_RATIO * nearest[pixel]
            {
                let (point, intensity, count) = sums[pixel];
                sums[pixel] = (point + points[index], intensity + intensities.get(index).unwrap_or(&0.0), count + 1.0);
            }
        }
        let grid =
            PointGrid::new(size, lens.wraps(), sums.iter().map(|(sum, _, count)| sum / count.max(1.0)).collect());
        let intensities =
            if intensities.is_empty() { Vec::new() } else { sums.iter().map(|(_, sum, count)| sum / count).collect() };
        Self { lens, grid, intensities }
    }

    /// The same image with half the columns, and half the rows unless those are coarser already.
    pub fn halved(&self) -> Self {
        let [width, height] = self.grid.size;
        match &self.lens {
            Lens::Pinhole(camera) => {
                let lens = Lens::Pinhole(camera.resized([width, height].map(|extent| extent.div_ceil(2))));
                let mut halved = Self::rendered(&self.grid.points, &[], lens);
                // A camera sees intensity where it has no depth, too.
                let mean = |pixel: usize| {
                    let [x, y] = [pixel % width.div_ceil(2) * 2, pixel / width.div_ceil(2) * 2];
                    let corners = [y, (y + 1).min(height - 1)]
                        .map(|y| [x, (x + 1).min(width - 1)].map(|x| self.intensities[y * width + x]));
                    corners.as_flattened().iter().sum::<f32>() / 4.0
                };
                if !self.intensities.is_empty() {
                    halved.intensities = (0..halved.grid.points.len()).map(mean).collect();
                }
                halved
            }
            Lens::Spherical(lidar) => {
                let [across, down] = self.grid.pitch();
                let lens = lidar.reduced(width.div_ceil(2), if down < 2.0 * across { 2 } else { 1 });
                Self::rendered(&self.grid.points, &self.intensities, Lens::Spherical(lens))
            }
            other => Self::rendered(&self.grid.points, &self.intensities, other.clone()),
        }
    }
}
