//! The pixels of one photograph that no other one confirms.
//!
//! A pair of photographs shows a change twice: where it is, and as a ghost. Only the change is in all pairs.

use super::{ImagesSettings, Photo, stereo};
use crate::Mask;
use fossor_core::prelude::*;

impl Photo {
    /// Whether a colour is found near where this photograph shows a point. `None` if it does not show it.
    fn confirms(&self, point: &Point, color: [u8; 3], settings: &ImagesSettings) -> Option<bool> {
        let pixel = self.shows(point)?;
        let [width, height] = self.camera.size;
        let limit = (3.0 * settings.threshold * settings.threshold) as i32;
        let is_alike = |other: [u8; 3]| {
            (0..3).map(|it| (i32::from(other[it]) - i32::from(color[it])).pow(2)).sum::<i32>() <= limit
        };
        let radius_px2 = self.search_radius_px2(point, settings);
        let column = pixel % width;
        let row = pixel / width;
        let radius = radius_px2.sqrt() as usize;
        let around = |at: usize, end: usize| at.saturating_sub(radius)..(at + radius + 1).min(end);
        let is_near = |x: usize, y: usize| (x.abs_diff(column).pow(2) + y.abs_diff(row).pow(2)) as f32 <= radius_px2;
        let search = || {
            around(row, height)
                .any(|y| around(column, width).any(|x| is_near(x, y) && is_alike(self.pixels[y * width + x])))
        };
        Some(is_alike(self.pixels[pixel]) || search())
    }
}

pub(super) fn of(photos: &[Photo], target: usize, settings: &ImagesSettings) -> Mask {
    let Photo { camera, pixels, mesh_from_camera, depths } = &photos[target];
    let mut others: Vec<usize> = (0..photos.len()).filter(|&other| other != target).collect();
    others.sort_by_key(|other| std::cmp::Reverse(other.abs_diff(target)));
    others.truncate(settings.neighbours);
    let others: Vec<_> =
        others.iter().map(|&it| (&photos[it], photos[it].mesh_from_camera.inv_mul(mesh_from_camera))).collect();
    let elsewhere = if settings.stereo { Some(stereo::of(&photos[target], &others, settings)) } else { None };
    Mask::of(camera.size, |pixel| {
        if elsewhere.as_ref().is_some_and(|mask| mask.pixels[pixel]) {
            return true;
        }
        if !depths[pixel].is_finite() {
            return false;
        }
        let point = photos[target].ray(pixel) * depths[pixel];
        let mut against = 0;
        for (other, pose) in &others {
            match other.confirms(&(pose.rotation * point + pose.translation.vector), pixels[pixel], settings) {
                Some(true) => return false,
                Some(false) => against += 1,
                None => {}
            }
        }
        against >= settings.neighbours.min(2)
    })
}
