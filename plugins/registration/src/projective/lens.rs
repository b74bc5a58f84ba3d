//! The lens through which a scan makes an image without many holes.

use super::Picture;
use fossor_core::geometry::{Lens, Pinhole, RangeImage, Spherical, fast_atan2};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;
use std::f32::consts::TAU;

/// An unorganised cloud is a camera's if all of it lies within this slope of the z axis.
const WIDEST_SLOPE: f32 = 2.0;
/// A lidar's own image is used if this share of its points has another to its right, and the second
/// share has a pixel of its own.
const UNBROKEN: f32 = 0.8;
const SHOWN: f32 = 0.3;
/// Otherwise a pixel is made large enough for so many points.
const POINTS_A_PIXEL: f32 = 3.0;

/// A camera that sees an unorganised cloud with about one point a pixel, if the cloud looks like a camera's.
fn virtual_camera(cloud: &Cloud) -> Option<Pinhole> {
    let (mut low, mut high) = (Point::repeat(f32::MAX), Point::repeat(f32::MIN));
    cloud.points.first()?;
    for point in cloud.sample(5000) {
        let slopes = Some(point / point.z).filter(|it| point.z > 0.0 && it.xy().amax() < WIDEST_SLOPE)?;
        (low, high) = (low.inf(&slopes), high.sup(&slopes));
    }
    let (low, span) = (low.cast::<f64>(), (high - low).map(|it| it.max(0.01)).cast::<f64>());
    let focal = (cloud.len() as f64 / (span.x * span.y)).sqrt() / 1.5;
    let size = [span.x, span.y].map(|span| (span * focal) as usize + 2);
    Some(Pinhole::new(size, [focal, focal, -low.x * focal, -low.y * focal]))
}

/// Square pixels for rays in no pattern, such as a Livox's.
fn virtual_lidar(cloud: &Cloud) -> Spherical {
    const PATCH: f32 = 0.15;
    let angles = cloud.sample(5000).map(|point| [fast_atan2(point.y, point.x), fast_atan2(point.z, point.xy().norm())]);
    let (low, high) = angles.clone().fold((TAU, -TAU), |(low, high), [_, up]| (low.min(up), high.max(up)));
    let patches: FxHashSet<[i32; 2]> = angles.map(|angles| angles.map(|it| (it / PATCH).floor() as i32)).collect();
    let step = (PATCH * (POINTS_A_PIXEL * patches.len() as f32 / cloud.len().max(1) as f32).sqrt()).clamp(0.004, 0.2);
    let rows = (0..=((high - low) / step) as usize).map(|row| high - (row as f32 + 0.5) * step);
    Spherical::new(rows.collect(), (TAU / step) as usize, 0.0)
}

fn is_unbroken(image: &RangeImage) -> bool {
    let sample = image.pixels.iter().step_by((image.pixels.len() / 1000) | 1);
    let joined = sample.clone().filter(|&&pixel| image.point(pixel as usize + 1).is_some());
    let shown = image.points.iter().filter(|&&point| point != RangeImage::EMPTY).count();
    joined.count() as f32 >= UNBROKEN * sample.len() as f32 && shown as f32 >= SHOWN * image.pixels.len() as f32
}

impl Picture {
    /// The camera that took a scan, if one did.
    pub fn camera_of(scan: &Scan) -> Option<Pinhole> {
        let found = || Pinhole::fit(scan.cloud()).or_else(|| virtual_camera(scan.cloud()));
        scan.depth().map(|frame| frame.camera).or_else(found)
    }

    /// The lens of the sensor that took a scan, or one that stands in for it.
    pub fn lens_of(scan: &Scan) -> Lens {
        match Self::camera_of(scan) {
            Some(camera) => Lens::Pinhole(camera),
            None if is_unbroken(scan.range_image()) => scan.range_image().lens.clone(),
            None => Lens::Spherical(virtual_lidar(scan.cloud())),
        }
    }
}
