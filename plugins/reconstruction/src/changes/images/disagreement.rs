//! The pixels of one photograph that no other one confirms.
//!
//! A pair of photographs shows a change twice: where it is, and as a ghost. Only the change is in all pairs.

use super::{ImagesSettings, Photo};
use crate::Mask;
use fossor_core::geometry::Projection;
use fossor_core::prelude::*;

/// The square of the radius, in standard deviations, within which 99.7% of a pixel's true partners lie.
const WINDOW: f32 = 11.82;
const WIDEST_PX: f32 = 12.0;
/// A point is hidden from a camera if the mesh is nearer there by this share.
const HIDDEN: f32 = 0.04;

impl Photo {
    /// Whether a colour is found near where this photograph shows a point of its own frame. `None` if it does not show it.
    fn confirms(&self, point: &Point, color: [u8; 3], settings: &ImagesSettings) -> Option<bool> {
        let (pixel, [width, height]) = (self.camera.pixel(point)?, self.camera.size);
        if self.depths[pixel] < (1.0 - HIDDEN) * point.z {
            return None;
        }
        let limit = (3.0 * settings.threshold * settings.threshold) as i32;
        let is_alike = |other: [u8; 3]| {
            (0..3).map(|it| (i32::from(other[it]) - i32::from(color[it])).pow(2)).sum::<i32>() <= limit
        };
        let sigma_px = self.camera.focal[0] as f32
            * settings.angle_sigma_deg.to_radians().hypot(settings.position_sigma_m / point.z);
        // The poses of both photographs are in doubt.
        let squared = (2.0 * WINDOW * sigma_px * sigma_px).min(WIDEST_PX * WIDEST_PX);
        let (column, row, radius) = (pixel % width, pixel / width, squared.sqrt() as usize);
        let around = |at: usize, end: usize| at.saturating_sub(radius)..(at + radius + 1).min(end);
        let is_near = |x: usize, y: usize| (x.abs_diff(column).pow(2) + y.abs_diff(row).pow(2)) as f32 <= squared;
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
    Mask::of(camera.size, |pixel| {
        let [column, row] = [pixel % camera.size[0], pixel / camera.size[0]].map(|it| it as f32);
        let point = Point::new(camera.slope(0, column), camera.slope(1, row), 1.0) * depths[pixel];
        let mut against = 0;
        for (other, pose) in others.iter().filter(|_| depths[pixel].is_finite()) {
            match other.confirms(&(pose.rotation * point + pose.translation.vector), pixels[pixel], settings) {
                Some(true) => return false,
                Some(false) => against += 1,
                None => {}
            }
        }
        against >= settings.neighbours.min(2)
    })
}
