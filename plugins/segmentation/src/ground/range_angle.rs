//! Ground removal on the range image (Bogoslavskyi, 2018).
//!
//! Each pixel gets the slope from the beam beneath it, smoothed along its column, and a flood spreads
//! from the bottom while that slope changes little. It takes the sensor to be level. Missing returns are
//! stepped over, and a column's seed is its lowest return, because real images have holes. The flood
//! also stays under the seeds' slope, which the thesis's leaves open, or else it climbs walls.

use super::Ground;
use crate::View;
use crate::neighbours::{beside, same_surface};
use fossor_core::geometry::flood;
use fossor_core::prelude::*;

settings! {
    /// Settings of the `ground` stage's `range-angle`.
    pub struct RangeAngleGround {
        /// The maximum slope that is ground.
        max_slope_deg: f32 = 45.0, 1.0..=90.0;
        /// The maximum change of slope between neighbours.
        max_change_deg: f32 = 5.0, 0.1..=90.0;
        /// Whether slopes are smoothed, by a quadratic Savitzky-Golay filter over five beams.
        smooth: bool = true;
    }
}

impl RangeAngleGround {
    /// The slope at each of a column's points, which run from the bottom up.
    fn slopes(&self, column: &[Point]) -> Vec<f32> {
        let between =
            |pair: &[Point]| (pair[1].z - pair[0].z).abs().atan2((pair[1].xy().norm() - pair[0].xy().norm()).abs());
        let mut slopes: Vec<f32> = column.windows(2).map(between).collect();
        if self.smooth {
            let weighted =
                |five: &[f32]| five.iter().zip([-3.0, 12.0, 17.0, 12.0, -3.0]).map(|(a, b)| a * b).sum::<f32>();
            let smoothed: Vec<f32> = slopes.windows(5).map(|five| weighted(five) / 35.0).collect();
            for (slope, smoothed) in slopes.iter_mut().skip(2).zip(smoothed) {
                *slope = smoothed;
            }
        }
        // The lowest point shares the slope of the next.
        slopes.first().copied().into_iter().chain(slopes).collect()
    }
}

/// Smoothing spreads a wall's slope over the two beams at its foot, so these are judged by their own.
///
/// `pixels` are one column's returns, from the bottom up.
fn recover_wall_feet(view: &View, pixels: &[usize], max_change: f32, ground: &mut [bool]) {
    let image = view.scan.range_image();
    let points = view.points();
    let mut below = None;
    let mut beams_above_ground = 0;
    for &pixel in pixels {
        let point = points[image.points[pixel] as usize];
        let is_level =
            |below: Point| (point.z - below.z).abs() < (2.0 * max_change).tan() * (point - below).xy().norm();
        beams_above_ground = if ground[pixel] { 0 } else { beams_above_ground + 1 };
        ground[pixel] |= beams_above_ground <= 2 && below.is_some_and(is_level);
        below = ground[pixel].then_some(point);
    }
}

impl Ground for RangeAngleGround {
    fn find(&mut self, view: &View) -> Result<Vec<bool>> {
        let image = view.scan.range_image();
        let points = view.points();
        let [width, height] = image.size();
        let mut slopes = vec![f32::NAN; width * height];
        let mut seeds = Vec::new();
        let mut columns = Vec::new();
        for column in 0..width {
            let pixels = (0..height).rev().map(|row| row * width + column);
            let (pixels, seen): (Vec<usize>, Vec<Point>) =
                pixels.filter_map(|pixel| Some((pixel, points[image.point(pixel)?]))).unzip();
            for (&pixel, slope) in pixels.iter().zip(self.slopes(&seen)) {
                slopes[pixel] = slope;
            }
            if let Some(&lowest) = pixels.first()
                && seen[0].z < 0.0
            {
                seeds.push(lowest);
            }
            columns.push(pixels);
        }

        let max_slope = self.max_slope_deg.to_radians();
        let max_change = self.max_change_deg.to_radians();
        let mut ground = vec![false; slopes.len()];
        let slopes = &slopes;
        let alike = |pixel: usize| {
            beside(image, pixel)
                .map(|(next, _)| next)
                .filter(move |&next| (slopes[next] - slopes[pixel]).abs() < max_change)
        };
        flood(seeds, alike, |pixel| slopes[pixel] < max_slope && !std::mem::replace(&mut ground[pixel], true));
        for pixels in &columns {
            recover_wall_feet(view, pixels, max_change, &mut ground);
        }
        Ok((0..points.len())
            .map(|point| same_surface(image, points, point).is_some_and(|pixel| ground[pixel]))
            .collect())
    }
}
