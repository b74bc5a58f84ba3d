//! Finds what moves in a depth camera's view: whatever stands where a recent frame saw free space.
//!
//! That is the idea of the `residual` dynamics, with a few small range images in place of its volume.

use super::{SensorView, image};
use crate::rigid::RigidTransform;
use fossor_core::geometry::Lens;
use fossor_core::prelude::*;
use std::collections::VecDeque;

/// This many frames are kept, this far apart. Somebody who walks has left their place by then.
const FRAMES: usize = 6;
const FRAME_SPACING_S: f64 = 0.4;
/// A point is in free space if a frame saw past it by this much, plus this fraction of its range.
const MARGIN_M: f32 = 0.1;
const MARGIN_BY_RANGE: f32 = 0.08;
/// A smaller fraction of moving pixels is noise.
const MIN_MOVING_FRACTION: f32 = 0.01;

/// How far one frame saw.
struct RangeImage {
    stamp: Stamp,
    lens: Lens,
    size: [usize; 2],
    sensor_from_odom: Pose,
    /// The least range around each pixel, and zero beside a pixel that has none.
    free_m: Vec<f32>,
}

/// What the recent frames of one camera saw.
#[derive(Default)]
pub(crate) struct FreeSpace(VecDeque<RangeImage>);

/// Which pixels of a view show something that moves.
pub(crate) struct MovingPixels {
    size: [usize; 2],
    pixels: Vec<bool>,
}

/// A pixel and those around it.
fn neighbourhood(pixel: usize, [width, height]: [usize; 2]) -> impl Iterator<Item = usize> {
    let around = |at: usize, length: usize| at.saturating_sub(1)..length.min(at + 2);
    around(pixel / width, height)
        .flat_map(move |row| around(pixel % width, width).map(move |column| row * width + column))
}

impl MovingPixels {
    /// The same for a pixel of this view at another size.
    pub fn at(&self, pixel: usize, [width, height]: [usize; 2]) -> bool {
        self.pixels[pixel / width * self.size[1] / height * self.size[0] + pixel % width * self.size[0] / width]
    }

    /// Takes them out of a view, at any size.
    pub fn erase_from(&self, view: &mut SensorView) {
        for (pixel, surfel) in view.surfels.iter_mut().enumerate() {
            if self.at(pixel, view.size) {
                surfel.normal = Point::zeros();
            }
        }
    }
}

impl FreeSpace {
    /// Keeps a tracked view, if one is due.
    pub fn remember(&mut self, view: &SensorView, stamp: Stamp, odom_from_base: &Pose) {
        if self.0.back().is_some_and(|last| stamp.seconds_since(last.stamp) < FRAME_SPACING_S) {
            return;
        }
        let ranges: Vec<f32> = view.surfels.iter().map(|surfel| (surfel.point - view.origin).norm()).collect();
        let least_around = |pixel| neighbourhood(pixel, view.size).map(|it| ranges[it]).fold(f32::INFINITY, f32::min);
        if self.0.len() == FRAMES {
            self.0.pop_front();
        }
        self.0.push_back(RangeImage {
            stamp,
            lens: view.lens.clone(),
            size: view.size,
            sensor_from_odom: (odom_from_base * view.mount).inverse(),
            free_m: (0..ranges.len()).map(least_around).collect(),
        });
    }

    /// The pixels of a view that stand in free space, and those beside them. `None` if there are hardly any.
    pub fn moving_pixels(&self, view: &SensorView, odom_from_base: &Pose) -> Option<MovingPixels> {
        let mut is_in_free_space = vec![false; view.surfels.len()];
        for earlier in &self.0 {
            let sensor_from_base = RigidTransform::of(&(earlier.sensor_from_odom * odom_from_base));
            for (surfel, is_free) in view.surfels.iter().zip(&mut is_in_free_space) {
                let point = sensor_from_base.transform_point(&surfel.point);
                if surfel.point != view.origin
                    && let Some((_, pixel)) = image::locate(&earlier.lens, earlier.size, &point)
                {
                    *is_free |= earlier.free_m[pixel] > MARGIN_M + (1.0 + MARGIN_BY_RANGE) * point.norm();
                }
            }
        }
        let count = is_in_free_space.iter().filter(|&&is_free| is_free).count();
        if count as f32 <= MIN_MOVING_FRACTION * is_in_free_space.len() as f32 {
            return None;
        }
        let is_beside = |pixel| neighbourhood(pixel, view.size).any(|it| is_in_free_space[it]);
        Some(MovingPixels { size: view.size, pixels: (0..is_in_free_space.len()).map(is_beside).collect() })
    }
}
