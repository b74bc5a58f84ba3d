//! The maps as seen from above, as PNG images with their place in the world.

use super::{Page, Raster};
use base64::prelude::{BASE64_STANDARD, Engine};
use fossor_core::Cloud;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ExtendedColorType, ImageEncoder};
use serde_json::{Value, json};
use std::io;

const LONGEST_SIDE_PX: f32 = 2000.0;
const CLEAR: [u8; 4] = [0; 4];

/// An image whose first row has the greatest y.
struct Plan {
    origin_m: [f64; 2],
    cell_m: f64,
    width: usize,
    pixels: Vec<[u8; 4]>,
}

pub(super) fn images(page: &Page) -> io::Result<Vec<Value>> {
    let plans = [("Occupancy", page.occupancy.as_ref().and_then(occupancy)), ("Points", points(&page.points))];
    plans.into_iter().filter_map(|(name, plan)| Some(plan?.encode(name))).collect()
}

fn occupancy(raster: &Raster) -> Option<Plan> {
    let whole = raster.shades.len().checked_div(raster.width).filter(|&rows| rows > 0)? * raster.width;
    let color = |&shade| match shade {
        0..100 => [214, 221, 232, 255],
        100..230 => CLEAR,
        230.. => [44, 56, 74, 255],
    };
    let pixels = raster.shades[..whole].iter().map(color).collect();
    Some(Plan { origin_m: raster.origin_m, cell_m: raster.cell_m, width: raster.width, pixels })
}

/// Walls stack many points on one spot, so brightness by count draws a floor plan, even under a roof.
fn points(cloud: &Cloud) -> Option<Plan> {
    let [(left, right), (bottom, top)] = [extent(cloud, 0)?, extent(cloud, 1)?];
    let side = (right - left).max(top - bottom).max(1e-3);
    let count_in = |cell: f32| {
        let [width, height] = [right - left, top - bottom].map(|length| (length / cell) as usize + 1);
        let mut counts = vec![0u32; width * height];
        for point in cloud.points.iter().filter(|it| (left..=right).contains(&it.x) && (bottom..=top).contains(&it.y)) {
            let [column, row] = [point.x - left, point.y - bottom].map(|offset| (offset / cell) as usize);
            counts[(height - 1 - row) * width + column] += 1;
        }
        let mut filled: Vec<u32> = counts.iter().copied().filter(|&count| count > 0).collect();
        filled.sort_unstable();
        (cell, width, counts, filled)
    };
    // Cells finer than the map's own spacing would leave it full of holes.
    let dense = |filled: &[u32]| filled.get(filled.len() / 2).is_none_or(|&median| median >= 2);
    let mut grids = (0..7).map(|step| count_in(side / LONGEST_SIDE_PX * 1.5f32.powi(step))).enumerate();
    let (_, (cell, width, counts, filled)) = grids.find(|(step, grid)| *step == 6 || dense(&grid.3))?;
    let most = *filled.get(filled.len() * 98 / 100)? as f32;
    let color = |&count: &u32| {
        let share = ((count as f32 / most).min(1.0).sqrt() * 15.0).round() / 15.0;
        let mix = |dim: f32, bright: f32| (dim + (bright - dim) * share) as u8;
        if count == 0 { CLEAR } else { [mix(60.0, 205.0), mix(100.0, 226.0), mix(160.0, 250.0), mix(40.0, 255.0)] }
    };
    let origin_m = [cloud.origin.x + f64::from(left), cloud.origin.y + f64::from(bottom)];
    Some(Plan { origin_m, cell_m: cell.into(), width, pixels: counts.iter().map(color).collect() })
}

/// The range of one coordinate, without the stray points that lie far outside all others.
fn extent(cloud: &Cloud, axis: usize) -> Option<(f32, f32)> {
    let mut values: Vec<f32> = cloud.points.iter().map(|point| point[axis]).filter(|it| it.abs() < 1e18).collect();
    let last = values.len().checked_sub(1)?;
    let mut ranked = |rank| *values.select_nth_unstable_by(rank, f32::total_cmp).1;
    let [least, low, high, most] = [0, last / 1000, last - last / 1000, last].map(&mut ranked);
    let margin = (high - low) / 4.0;
    Some((least.max(low - margin), most.min(high + margin)))
}

impl Plan {
    fn encode(&self, name: &str) -> io::Result<Value> {
        let (width, height) = (self.width as u32, (self.pixels.len() / self.width) as u32);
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
    fn north_is_up_and_a_stray_point_does_not_shrink_the_map() {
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
