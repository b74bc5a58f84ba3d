//! Any scan as a small image of points and brightness, in its sensor's frame.

use crate::surface::evenly;
use fossor_core::geometry::{Lens, PointGrid, Projection};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use rayon::prelude::*;

/// The points of one pixel are averaged up to this share beyond the nearest, and the rest are hidden.
const LAYER: f32 = 1.1;
/// A lidar's image has so many times the columns of a camera's, as it sees so much more.
const LIDAR_WIDTHS: usize = 4;

pub(crate) struct Picture {
    pub lens: Lens,
    pub grid: PointGrid,
    /// From 0 to about 1, and NaN where unknown. Empty if not wanted or not measured.
    pub shades: Vec<f32>,
}

/// Where in an image a point of its sensor's frame appears, and the nearest pixel.
#[inline(always)]
pub(super) fn locate(lens: &Lens, [width, height]: [usize; 2], point: &Point) -> Option<([f32; 2], usize)> {
    // Spelt out, so that a camera's projection is inlined.
    let at = if let Lens::Pinhole(camera) = lens { camera.project(point) } else { lens.project(point) }?;
    let (column, row) = (at[0] + 0.5, at[1] + 0.5);
    (column >= 0.0 && row >= 0.0 && column < width as f32 && row < height as f32)
        .then(|| (at, row as i32 as usize * width + column as i32 as usize))
}

fn brightness([red, green, blue]: [u8; 3]) -> u32 {
    u32::from(red) + 2 * u32::from(green) + u32::from(blue)
}

const WHITE: f32 = 4.0 * 255.0;

impl Picture {
    /// The picture of a scan, about `width_px` wide for a camera. `points` stand in for the scan's own.
    pub fn of(scan: &Scan, points: Option<&[Point]>, lens: &Lens, width_px: usize, with_shades: bool) -> Self {
        let factor = (lens.size()[0] / width_px).clamp(1, lens.size()[1].max(1));
        if let Some(frame) = scan.depth().filter(|frame| !frame.depths.is_empty()) {
            return Self::of_depth(frame, factor, with_shades);
        }
        let lens = match lens {
            Lens::Pinhole(camera) => Lens::Pinhole(camera.resized(camera.size.map(|it| (it / factor).max(1)))),
            Lens::Spherical(lidar) => {
                let columns = lens.size()[0] / (lens.size()[0] / (LIDAR_WIDTHS * width_px)).max(1);
                Lens::Spherical(lidar.reduced(columns, 1))
            }
            other => other.clone(),
        };
        let cloud = scan.cloud();
        let shades: Vec<f32> = if !with_shades {
            Vec::new()
        } else if cloud.colors.is_empty() {
            // Intensities come in any unit. A typical one becomes a quarter.
            let sample = evenly(&cloud.intensities, 2000);
            let white = 4.0 * sample.iter().sum::<f32>() / sample.len() as f32;
            cloud.intensities.iter().filter(|_| white > 0.0).map(|it| (it / white).min(1.0)).collect()
        } else {
            cloud.colors.iter().map(|&color| brightness(color) as f32 / WHITE).collect()
        };
        Self::rendered(points.unwrap_or(&cloud.points), &shades, lens)
    }

    /// The means of blocks of pixels. A block that is gappy, or spans a step in depth, is left empty.
    fn of_depth(frame: &DepthFrame, factor: usize, with_shades: bool) -> Self {
        let (full, area) = (frame.camera.size, (factor * factor) as f32);
        let size = full.map(|extent| extent / factor);
        let mut camera = frame.camera.resized(size);
        camera.focal = frame.camera.focal.map(|focal| focal / factor as f64);
        camera.centre = frame.camera.centre.map(|centre| (centre + 0.5) / factor as f64 - 0.5);
        let depths = || {
            let (mut points, mut columns) = (Vec::with_capacity(size[0] * size[1]), [0; 4].map(|_| Vec::new()));
            for (row, band) in frame.depths.chunks_exact(full[0] * factor).enumerate() {
                for (column, start) in columns.iter_mut().zip([0.0, 0.0, f32::MAX, 0.0]) {
                    column.clear();
                    column.resize(full[0], start);
                }
                let [sums, counts, lows, highs] = &mut columns;
                for depths in band.chunks_exact(full[0]) {
                    sums.iter_mut().zip(depths).for_each(|(sum, depth)| *sum += depth);
                    counts.iter_mut().zip(depths).for_each(|(count, &depth)| *count += f32::from(depth > 0.0));
                    lows.iter_mut()
                        .zip(depths)
                        .for_each(|(low, &it)| *low = if (it > 0.0) & (it < *low) { it } else { *low });
                    highs.iter_mut().zip(depths).for_each(|(high, &it)| *high = if it > *high { it } else { *high });
                }
                points.extend((0..size[0]).map(|column| {
                    let (mut sum, mut count, mut low, mut high) = (0.0, 0.0, f32::MAX, 0.0f32);
                    for at in column * factor..(column + 1) * factor {
                        (sum, count) = (sum + sums[at], count + counts[at]);
                        (low, high) = (
                            if lows[at] < low { lows[at] } else { low },
                            if highs[at] > high { highs[at] } else { high },
                        );
                    }
                    let depth = if count >= 0.75 * area && high < LAYER * low { sum / count } else { 0.0 };
                    Point::new(camera.slope(0, column as f32), camera.slope(1, row as f32), 1.0) * depth
                }));
            }
            points
        };
        let shades = || {
            let Some(color) = frame.color.as_ref().filter(|_| with_shades) else { return Vec::new() };
            let (mut shades, mut sums) = (Vec::with_capacity(size[0] * size[1]), vec![[0u16; 3]; full[0]]);
            for band in color.pixels.chunks_exact(full[0] * factor) {
                sums.fill([0; 3]);
                for pixels in band.chunks_exact(full[0]) {
                    let channels = sums.as_flattened_mut().iter_mut().zip(pixels.as_flattened());
                    channels.for_each(|(sum, &value)| *sum = sum.saturating_add(value.into()));
                }
                let total = |block: &[[u16; 3]]| {
                    block.iter().map(|it| it.map(u32::from)).map(|[r, g, b]| r + 2 * g + b).sum::<u32>()
                };
                shades.extend(sums.chunks_exact(factor).map(|block| total(block) as f32 / (WHITE * area)));
            }
            shades
        };
        let (points, shades) = rayon::join(depths, shades);
        Self { lens: Lens::Pinhole(camera), grid: PointGrid::new(size, false, points), shades }
    }

    /// Each pixel's nearest layer of points, averaged. Zeros are no points.
    fn rendered(points: &[Point], shades: &[f32], lens: Lens) -> Self {
        let (size, area) = (lens.size(), lens.size().iter().product());
        let place = |point: &Point| Some((locate(&lens, size, point)?.1, point.norm())).filter(|it| it.1 > 0.0);
        let places: Vec<Option<(usize, f32)>> = points.par_iter().with_min_len(8192).map(place).collect();
        let mut nearest = vec![f32::MAX; area];
        places.iter().flatten().for_each(|&(pixel, range)| nearest[pixel] = nearest[pixel].min(range));
        let mut sums = vec![(Point::zeros(), 0.0, 0.0f32); area];
        for (index, place) in places.into_iter().enumerate() {
            if let Some((pixel, _)) = place.filter(|&(pixel, range)| range < LAYER * nearest[pixel]) {
                let (point, shade, count) = sums[pixel];
                sums[pixel] = (point + points[index], shade + shades.get(index).unwrap_or(&0.0), count + 1.0);
            }
        }
        let grid =
            PointGrid::new(size, lens.wraps(), sums.iter().map(|(sum, _, count)| sum / count.max(1.0)).collect());
        Self {
            lens,
            grid,
            shades: sums.iter().filter(|_| !shades.is_empty()).map(|(_, sum, count)| sum / count).collect(),
        }
    }

    /// The same picture with half the columns, and half the rows unless those are coarser already.
    pub fn halved(&self) -> Self {
        let [width, height] = self.grid.size;
        match &self.lens {
            Lens::Pinhole(camera) => {
                let lens = Lens::Pinhole(camera.resized([width, height].map(|extent| extent.div_ceil(2))));
                let mut halved = Self::rendered(&self.grid.points, &[], lens);
                // A camera sees brightness where it has no depth, too.
                let mean = |pixel: usize| {
                    let [x, y] = [pixel % width.div_ceil(2) * 2, pixel / width.div_ceil(2) * 2];
                    let corners = [y, (y + 1).min(height - 1)]
                        .map(|y| [x, (x + 1).min(width - 1)].map(|x| self.shades[y * width + x]));
                    corners.as_flattened().iter().sum::<f32>() / 4.0
                };
                halved.shades =
                    (0..if self.shades.is_empty() { 0 } else { halved.grid.points.len() }).map(mean).collect();
                halved
            }
            Lens::Spherical(lidar) => {
                let [across, down] = self.grid.pitch();
                let lens = lidar.reduced(width.div_ceil(2), if down < 2.0 * across { 2 } else { 1 });
                Self::rendered(&self.grid.points, &self.shades, Lens::Spherical(lens))
            }
            other => Self::rendered(&self.grid.points, &self.shades, other.clone()),
        }
    }
}
