//! The maps as seen from above, as PNG images with their place in the world.

use super::{Page, Raster};
use base64::prelude::{BASE64_STANDARD, Engine};
use fossor_core::{Cloud, quantile};
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ExtendedColorType, ImageEncoder};
use serde_json::{Value, json};
use std::io;

const MAX_SIDE_PX: f32 = 2000.0;
/// The cells of the point image grow by half at most so many times.
const COARSEST_LEVEL: i32 = 6;
const CLEAR: [u8; 4] = [0; 4];

/// An image whose first row has the greatest y.
struct PlanImage {
    origin_m: [f64; 2],
    cell_m: f64,
    width: usize,
    pixels: Vec<[u8; 4]>,
}

pub(super) fn images(page: &Page) -> io::Result<Vec<Value>> {
    let plans = [("Occupancy", page.occupancy.as_ref().and_then(occupancy)), ("Points", points(&page.points))];
    plans.into_iter().filter_map(|(name, plan)| Some(plan?.encode(name))).collect()
}

fn occupancy(raster: &Raster) -> Option<PlanImage> {
    let whole = raster.shades.len().checked_div(raster.width).filter(|&rows| rows > 0)? * raster.width;
    let color = |&shade| match shade {
        0..100 => [214, 221, 232, 255],
        100..230 => CLEAR,
        230.. => [44, 56, 74, 255],
    };
    let pixels = raster.shades[..whole].iter().map(color).collect();
    Some(PlanImage { origin_m: raster.origin_m, cell_m: raster.cell_m, width: raster.width, pixels })
}

/// The number of points in each cell. The first row has the greatest y.
struct CountGrid {
    cell_m: f32,
    width: usize,
    counts: Vec<u32>,
}

impl CountGrid {
    fn new(cloud: &Cloud, [left, right]: [f32; 2], [bottom, top]: [f32; 2], cell_m: f32) -> Self {
        let [width, height] = [right - left, top - bottom].map(|length| (length / cell_m) as usize + 1);
        let mut counts = vec![0u32; width * height];
        for point in cloud.points.iter().filter(|it| (left..=right).contains(&it.x) && (bottom..=top).contains(&it.y)) {
            let [column, row] = [point.x - left, point.y - bottom].map(|offset| (offset / cell_m) as usize);
            counts[(height - 1 - row) * width + column] += 1;
        }
        Self { cell_m, width, counts }
    }

    fn nonzero_counts(&self) -> impl Iterator<Item = u32> {
        self.counts.iter().copied().filter(|&count| count > 0)
    }

    /// Cells finer than the map's own spacing would leave it full of holes.
    fn is_dense(&self) -> bool {
        quantile(self.nonzero_counts(), 0.5).is_none_or(|median| median >= 2)
    }

    /// The count of full brightness, which 2% of the occupied cells reach.
    fn saturation_count(&self) -> Option<u32> {
        let mut counts: Vec<u32> = self.nonzero_counts().collect();
        counts.sort_unstable();
        counts.get(counts.len() * 98 / 100).copied()
    }
}

/// Walls stack many points on one spot, so brightness by count draws a floor plan, even under a roof.
fn points(cloud: &Cloud) -> Option<PlanImage> {
    let [left, right] = extent(cloud, 0)?;
    let [bottom, top] = extent(cloud, 1)?;
    let side_m = (right - left).max(top - bottom).max(1e-3);
    let grid_at =
        |level: i32| CountGrid::new(cloud, [left, right], [bottom, top], side_m / MAX_SIDE_PX * 1.5f32.powi(level));
    let grid = (0..COARSEST_LEVEL).map(grid_at).find(CountGrid::is_dense).unwrap_or_else(|| grid_at(COARSEST_LEVEL));
    let saturation = grid.saturation_count()? as f32;
    let color = |&count: &u32| {
        let brightness = ((count as f32 / saturation).min(1.0).sqrt() * 15.0).round() / 15.0;
        let mix = |dim: f32, bright: f32| (dim + (bright - dim) * brightness) as u8;
        if count == 0 { CLEAR } else { [mix(60.0, 205.0), mix(100.0, 226.0), mix(160.0, 250.0), mix(40.0, 255.0)] }
    };
    let origin_m = [cloud.origin.x + f64::from(left), cloud.origin.y + f64::from(bottom)];
    Some(PlanImage {
        origin_m,
        cell_m: grid.cell_m.into(),
        width: grid.width,
        pixels: grid.counts.iter().map(color).collect(),
    })
}

/// The range of one coordinate, without the outliers that lie far outside all other points.
fn extent(cloud: &Cloud, axis: usize) -> Option<[f32; 2]> {
    let mut values: Vec<f32> = cloud.points.iter().map(|point| point[axis]).filter(|it| it.abs() < 1e18).collect();
    let last = values.len().checked_sub(1)?;
    let mut ranked = |rank| *values.select_nth_unstable_by(rank, f32::total_cmp).1;
    let [min, low, high, max] = [0, last / 1000, last - last / 1000, last].map(&mut ranked);
    let margin = (high - low) / 4.0;
    Some([min.max(low - margin), max.min(high + margin)])
}

impl PlanImage {
    fn encode(&self, name: &str) -> io::Result<Value> {
        let width = self.width as u32;
        let height = (self.pixels.len() / self.width) as u32;
        let mut png = Vec::new();
        PngEncoder::new_with_quality(&mut png, CompressionType::Default, FilterType::NoFilter)
            .write_image(self.pixels.as_flattened(), width, height, ExtendedColorType::Rgba8)
            .map_err(io::Error::other)?;
        Ok(json!({
            "name": name,
            "corner": self.origin_m,
            "size": ([width, height].map(|cells| f64::from(cells) * self.cell_m)),
            "source": format!("data:image/png;base64,{}", BASE64_STANDARD.encode(png)),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Point;

    #[test]
    fn north_is_up_and_an_outlier_does_not_shrink_the_map() {
        let wall = |i: usize| Point::new((i % 500) as f32 * 0.02, 4.0, (i / 500) as f32);
        let mut cloud = Cloud::from_points((0..5000).map(wall).chain((0..20).map(|_| Point::zeros())).collect());
        cloud.points.push(Point::new(1e6, 0.0, 0.0));
        cloud.origin.x = 500_000.0;
        let plan = points(&cloud).unwrap();
        assert_eq!(plan.origin_m, [500_000.0, 0.0]);
        assert!(plan.width as f64 * plan.cell_m < 15.0);
        let filled: Vec<_> =
            plan.pixels.chunks(plan.width).map(|row| row.iter().filter(|&&it| it != CLEAR).count()).collect();
        assert_eq!((filled[0], filled[filled.len() - 1]), (500, 1));
    }
}
