//! The projection model under which a scan makes an image with few holes.

use super::PointImage;
use fossor_core::geometry::{Lens, Pinhole, RangeImage, Spherical, fast_atan2};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;
use std::f32::consts::TAU;

/// An unorganised cloud is a camera's if all of it lies within this slope of the z axis.
const MAX_CAMERA_SLOPE: f32 = 2.0;
/// A lidar's own range image is used only if this fraction of its points has a neighbour to the right.
const MIN_CONTIGUOUS_FRACTION: f32 = 0.8;
/// This fraction of its points must also have a pixel of its own.
const MIN_VISIBLE_FRACTION: f32 = 0.3;
/// Otherwise a pixel is made large enough for this many points.
const POINTS_PER_PIXEL: f32 = 3.0;

/// A camera that sees an unorganised cloud with about one point a pixel, if the cloud looks like a camera's.
fn virtual_camera(cloud: &Cloud) -> Option<Pinhole> {
    let mut low = Point::repeat(f32::MAX);
    let mut high = Point::repeat(f32::MIN);
    if cloud.points.is_empty() {
        return None;
    }
    for point in cloud.sample(5000) {
        let slopes = point / point.z;
        let is_in_view = point.z > 0.0 && slopes.xy().amax() < MAX_CAMERA_SLOPE;
        if !is_in_view {
            return None;
        }
        low = low.inf(&slopes);
        high = high.sup(&slopes);
    }
    let span = (high - low).map(|it| it.max(0.01)).cast::<f64>();
    let low = low.cast::<f64>();
    let focal = (cloud.len() as f64 / (span.x * span.y)).sqrt() / 1.5;
    let size = [span.x, span.y].map(|span| (span * focal) as usize + 2);
    Some(Pinhole::new(size, [focal, focal, -low.x * focal, -low.y * focal]))
}

/// Square pixels for rays in no pattern, such as a Livox's.
fn virtual_lidar(cloud: &Cloud) -> Spherical {
    const PATCH_RAD: f32 = 0.15;
    let angles = cloud.sample(5000).map(|point| [fast_atan2(point.y, point.x), fast_atan2(point.z, point.xy().norm())]);
    let (low, high) = angles.clone().fold((TAU, -TAU), |(low, high), [_, up]| (low.min(up), high.max(up)));
    let patches: FxHashSet<[i32; 2]> = angles.map(|angles| angles.map(|it| (it / PATCH_RAD).floor() as i32)).collect();
    let step =
        (PATCH_RAD * (POINTS_PER_PIXEL * patches.len() as f32 / cloud.len().max(1) as f32).sqrt()).clamp(0.004, 0.2);
    let rows = (0..=((high - low) / step) as usize).map(|row| high - (row as f32 + 0.5) * step);
    Spherical::new(rows.collect(), (TAU / step) as usize, 0.0)
}

fn is_dense(image: &RangeImage) -> bool {
    let sample = image.pixels.iter().step_by((image.pixels.len() / 1000) | 1);
    let contiguous = sample.clone().filter(|&&pixel| image.point(pixel as usize + 1).is_some());
    let visible = image.points.iter().filter(|&&point| point != RangeImage::EMPTY).count();
    contiguous.count() as f32 >= MIN_CONTIGUOUS_FRACTION * sample.len() as f32
        && visible as f32 >= MIN_VISIBLE_FRACTION * image.pixels.len() as f32
}

impl PointImage {
    /// The camera that took a scan, if one did.
    pub fn camera_of(scan: &Scan) -> Option<Pinhole> {
        let found = || Pinhole::fit(scan.cloud()).or_else(|| virtual_camera(scan.cloud()));
        scan.depth().map(|frame| frame.camera).or_else(found)
    }

    /// The lens of the sensor that took a scan, or one that stands in for it.
    pub fn lens_of(scan: &Scan) -> Lens {
        match Self::camera_of(scan) {
            Some(camera) => Lens::Pinhole(camera),
            None if is_dense(scan.range_image()) => scan.range_image().lens.clone(),
            None => Lens::Spherical(virtual_lidar(scan.cloud())),
        }
    }
}
