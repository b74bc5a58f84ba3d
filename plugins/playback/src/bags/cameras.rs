//! Images as the pipeline takes them: without distortion, and colour on the pixels of depth.

use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use fossor_formats::ros::{CameraInfo, Lens};
use std::sync::{Arc, OnceLock};

/// A point is occluded in the colour camera by one that is nearer by this fraction.
const OCCLUSION_FRACTION: f32 = 0.05;

/// What is known of the camera behind a topic of images.
#[derive(Clone, Default)]
pub(super) struct CameraModel {
    pub info: Option<CameraInfo>,
    pub is_rectified: bool,
    /// The user's intrinsics, which hold for images of the size that the topic has at first.
    pub stated: Option<Pinhole>,
    /// Cached for the lens of the first image.
    pub undistortion: Arc<OnceLock<UndistortionMap>>,
}

pub(super) struct UndistortionMap {
    lens: Lens,
    /// For each pixel of the lens's pinhole, the raw pixel that shows it.
    sources: Vec<Option<u32>>,
}

fn source_pixels(lens: &Lens) -> Vec<Option<u32>> {
    let [width, height] = lens.pinhole.size;
    let source = |pixel: usize| {
        let ray = [(0, pixel % width), (1, pixel / width)].map(|(axis, at)| lens.pinhole.slope(axis, at as f32).into());
        lens.pixel_of(ray).map(|raw| raw as u32)
    };
    (0..width * height).map(source).collect()
}

impl CameraModel {
    pub fn lens(&self, size: [usize; 2]) -> Option<Lens> {
        match self.stated {
            Some(pinhole) => Some(pinhole.resized(size).into()),
            None => self.info.as_ref()?.lens(size, self.is_rectified),
        }
    }

    /// The pixels that the lens's pinhole would have seen. Nearest neighbour, since depths must not be blended.
    pub fn undistort<T: Copy + Default>(&self, lens: &Lens, pixels: Vec<T>) -> Vec<T> {
        if !lens.distorts() {
            return pixels;
        }
        let pick = |sources: &[Option<u32>]| {
            sources.iter().map(|raw| raw.map_or(T::default(), |raw| pixels[raw as usize])).collect()
        };
        let cached = self.undistortion.get_or_init(|| UndistortionMap { lens: *lens, sources: source_pixels(lens) });
        if cached.lens == *lens { pick(&cached.sources) } else { pick(&source_pixels(lens)) }
    }
}

/// The colour of each pixel of depth. What the colour camera cannot see is black.
pub(super) fn register(depth: &DepthFrame, color: &Image, lens: &Lens, color_from_depth: &Pose) -> Image {
    let width = depth.camera.size[0];
    let color_from_depth = color_from_depth.cast::<f32>();
    let project = |(pixel, &metres): (usize, &f32)| {
        let ray = [depth.camera.slope(0, (pixel % width) as f32), depth.camera.slope(1, (pixel / width) as f32), 1.0];
        let seen = color_from_depth.transform_point(&(Point::from(ray) * metres).into());
        let target = lens.pixel_of([seen.x / seen.z, seen.y / seen.z].map(f64::from))?;
        (metres > 0.0 && seen.z > 0.0).then_some((target, seen.z))
    };
    let targets: Vec<Option<(usize, f32)>> = depth.depths.iter().enumerate().map(project).collect();
    // The depth buffer's cells are no finer than the pixels of depth, or hidden points would show between them.
    let scale = (lens.pinhole.focal[0] / depth.camera.focal[0]).ceil().max(1.0) as usize;
    let columns = color.size[0].div_ceil(scale);
    let cell = |target: usize| target / color.size[0] / scale * columns + target % color.size[0] / scale;
    let mut nearest = vec![f32::INFINITY; columns * color.size[1].div_ceil(scale)];
    for &(target, metres) in targets.iter().flatten() {
        nearest[cell(target)] = nearest[cell(target)].min(metres);
    }
    let shade = |found: &Option<(usize, f32)>| match *found {
        Some((target, metres)) if metres <= (1.0 + OCCLUSION_FRACTION) * nearest[cell(target)] => color.pixels[target],
        _ => [0; 3],
    };
    Image::new(depth.camera.size, targets.iter().map(shade).collect(), None)
}
