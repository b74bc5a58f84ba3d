//! Depth undistortion: a multiplier for each cell of the image and each depth, learnt from views of a wall.
//!
//! The middle of the image is taken to be right, so an error of scale there stays.

use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const CELL_PX: usize = 8;
const LAYER_M: f32 = 0.25;
const MAX_DEPTH_M: f32 = 10.0;
/// A pixel is on the wall within this fraction of its depth, and a frame shows a wall if this fraction of its pixels
/// are.
const INLIER_TOLERANCE: f64 = 0.08;
const MIN_INLIER_FRACTION: f64 = 0.7;

/// Multipliers of depth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Undistortion {
    /// The image's width and height.
    size: [usize; 2],
    /// Depths in rising order, each with a multiplier for every 8 × 8 pixels, row by row.
    layers: Vec<(f32, Vec<f32>)>,
}

fn cells([width, height]: [usize; 2]) -> [usize; 2] {
    [width.div_ceil(CELL_PX), height.div_ceil(CELL_PX)]
}

impl Undistortion {
    /// The minimum and maximum depth that it was learnt at.
    pub fn span_m(&self) -> [f32; 2] {
        [self.layers[0].0, self.layers[self.layers.len() - 1].0]
    }

    pub(super) fn check(&self) -> Result<()> {
        let count = cells(self.size)[0].saturating_mul(cells(self.size)[1]);
        let is_valid = |(depth_m, factors): &(f32, Vec<f32>)| {
            depth_m.is_finite() && factors.len() == count && factors.iter().all(|factor| (0.5..2.0).contains(factor))
        };
        if count > 0
            && !self.layers.is_empty()
            && self.layers.iter().all(is_valid)
            && self.layers.is_sorted_by(|a, b| a.0 < b.0)
        {
            return Ok(());
        }
        Err(Error::input(format!("`layers` must have rising depths, each with {count} multipliers between 0.5 and 2")))
    }

    /// The corrected frame. Multipliers are interpolated across the image and in depth.
    pub fn apply(&self, frame: &DepthFrame) -> Result<DepthFrame> {
        if frame.camera.size != self.size {
            return Err(Error::input(format!(
                "it is for images of {:?} pixels, not {:?}",
                self.size, frame.camera.size
            )));
        }
        let counts = cells(self.size);
        let between = |axis: usize, pixel: usize| {
            let at = ((pixel as f32 + 0.5) / CELL_PX as f32 - 0.5).clamp(0.0, counts[axis] as f32 - 1.0);
            ([at as usize, (at as usize + 1).min(counts[axis] - 1)], at - (at as usize) as f32)
        };
        let blend = |[a, b]: [f32; 2], fraction: f32| a + (b - a) * fraction;
        let correct = |(pixel, &depth): (usize, &f32)| {
            let (columns, across) = between(0, pixel % self.size[0]);
            let (rows, down) = between(1, pixel / self.size[0]);
            let of = |(_, factors): &(f32, Vec<f32>)| {
                blend(rows.map(|row| blend(columns.map(|column| factors[row * counts[0] + column]), across)), down)
            };
            let next = self.layers.partition_point(|layer| layer.0 < depth);
            let near = &self.layers[next.saturating_sub(1)];
            let far = &self.layers[next.min(self.layers.len() - 1)];
            depth * blend([of(near), of(far)], if far.0 > near.0 { (depth - near.0) / (far.0 - near.0) } else { 0.0 })
        };
        Ok(DepthFrame::new(frame.camera, frame.depths.iter().enumerate().map(correct).collect(), frame.color.clone()))
    }
}

/// Sums over the views of a wall.
#[derive(Default)]
pub(super) struct Walls {
    size: Option<[usize; 2]>,
    /// By layer and cell.
    sums: BTreeMap<i32, Vec<CellSums>>,
}

#[derive(Clone, Copy, Default)]
struct CellSums {
    /// Of the plane's depth to the measured one.
    ratio: f64,
    depth: f64,
    count: f64,
}

fn ray(camera: &Pinhole, pixel: usize) -> Vector3<f64> {
    let slopes = [camera.slope(0, (pixel % camera.size[0]) as f32), camera.slope(1, (pixel / camera.size[0]) as f32)];
    Vector3::new(slopes[0].into(), slopes[1].into(), 1.0)
}

fn valid_depths(frame: &DepthFrame) -> impl Iterator<Item = (usize, &f32)> {
    frame.depths.iter().enumerate().filter(|&(_, depth)| (1e-3..MAX_DEPTH_M).contains(depth))
}

/// The least-squares plane through the middle of a frame. Its dot product with a ray is the inverse depth.
fn central_plane(frame: &DepthFrame) -> Option<Vector3<f64>> {
    let camera = &frame.camera;
    let [width, height] = camera.size;
    let is_central = |pixel: usize| {
        (pixel % width).abs_diff(width / 2) < width / 10 && (pixel / width).abs_diff(height / 2) < height / 10
    };
    let mut hessian = Matrix3::zeros();
    let mut gradient = Vector3::zeros();
    for (pixel, &depth) in valid_depths(frame).filter(|&(pixel, _)| is_central(pixel)) {
        hessian += ray(camera, pixel) * ray(camera, pixel).transpose();
        gradient += ray(camera, pixel) / f64::from(depth);
    }
    Some(hessian.cholesky()?.solve(&gradient))
}

impl Walls {
    /// Learns from a frame, if it shows one plane.
    pub fn add(&mut self, frame: &DepthFrame) -> Option<()> {
        let camera = &frame.camera;
        let width = camera.size[0];
        let plane = central_plane(frame)?;
        let ratio = |(pixel, &depth): (usize, &f32)| {
            (pixel, depth, (plane.dot(&ray(camera, pixel)) * f64::from(depth)).recip())
        };
        let inliers: Vec<_> =
            valid_depths(frame).map(ratio).filter(|(.., ratio)| (ratio - 1.0).abs() < INLIER_TOLERANCE).collect();
        if (inliers.len() as f64) < MIN_INLIER_FRACTION * frame.depths.len() as f64
            || *self.size.get_or_insert(camera.size) != camera.size
        {
            return None;
        }
        let [columns, rows] = cells(camera.size);
        for (pixel, depth, ratio) in inliers {
            // Sorted by the measured depth, noise would push high ratios into one layer and low ones into the next.
            let layer = self
                .sums
                .entry((depth * ratio as f32 / LAYER_M) as i32)
                .or_insert_with(|| vec![CellSums::default(); columns * rows]);
            let sums = &mut layer[pixel / width / CELL_PX * columns + pixel % width / CELL_PX];
            sums.ratio += ratio;
            sums.depth += f64::from(depth);
            sums.count += 1.0;
        }
        Some(())
    }

    /// A cell that was never seen at some depth takes the nearest depth at which it was.
    pub fn finish(&self) -> Option<Undistortion> {
        let layer = |(number, sums): (&i32, &Vec<CellSums>)| {
            let factor = |cell: usize| {
                let seen = self.sums.iter().filter(|(_, sums)| sums[cell].count >= CELL_PX as f64);
                let nearest = seen.min_by_key(|(other, _)| other.abs_diff(*number));
                nearest.map_or(1.0, |(_, sums)| (sums[cell].ratio / sums[cell].count * 1e4).round() as f32 / 1e4)
            };
            let depths: f64 = sums.iter().map(|it| it.depth).sum();
            let count: f64 = sums.iter().map(|it| it.count).sum();
            ((depths / count) as f32, (0..sums.len()).map(factor).collect())
        };
        let mut layers: Vec<(f32, Vec<f32>)> = self.sums.iter().map(layer).collect();
        layers.sort_by(|a, b| a.0.total_cmp(&b.0));
        layers.dedup_by_key(|layer| layer.0);
        Some(Undistortion { size: self.size?, layers })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A wall through a lens that is 3% off in the corners at 4 m.
    fn wall(distance_m: f32, noise_m: f64, random: &mut Random) -> DepthFrame {
        let camera = Pinhole::new([160, 120], [130.0, 130.0, 79.5, 59.5]);
        let warp = |pixel| 1.0 + 0.03 * distance_m / 4.0 * ray(&camera, pixel).xy().norm_squared() as f32 / 0.58;
        DepthFrame::new(
            camera,
            (0..160 * 120).map(|pixel| distance_m * warp(pixel) + random.normal(noise_m) as f32).collect(),
            None,
        )
    }

    #[test]
    fn a_warp_falls_fivefold_at_unseen_depths_where_one_multiplier_gains_under_twofold() {
        let mut walls = Walls::default();
        let mut random = Random::new(1);
        for distance_m in (2..=16).flat_map(|step| [step as f32 * 0.25 + 0.1; 8]) {
            walls.add(&wall(distance_m, f64::from(0.0015 * distance_m * distance_m), &mut random)).unwrap();
        }
        let learnt = walls.finish().unwrap();
        learnt.check().unwrap();
        let bias = |correct: &dyn Fn(DepthFrame) -> Vec<f32>| {
            let squares =
                |at: f32| correct(wall(at, 0.0, &mut Random::new(0))).iter().map(|it| (it - at).powi(2)).sum::<f32>();
            [0.97, 2.23, 3.72].map(squares).iter().sum::<f32>().sqrt()
        };
        let raw = bias(&|frame| frame.depths);
        let corrected = bias(&|frame| learnt.apply(&frame).unwrap().depths);
        let scaled =
            |step: u8| bias(&|frame| frame.depths.iter().map(|it| it * (1.0 - f32::from(step) * 0.001)).collect());
        assert!(corrected < raw / 5.0 && (0..20).map(scaled).all(|it| it > raw / 2.0), "{raw} {corrected}");
    }
}
