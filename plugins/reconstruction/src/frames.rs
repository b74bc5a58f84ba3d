//! Downsampling of depth frames and images.

use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use rayon::prelude::*;
use std::sync::Arc;

/// Depths that differ by more than this fraction lie on different surfaces, and are not averaged.
const MAX_DEPTH_DIFFERENCE: f32 = 0.04;

/// Back-projects a pixel into the camera's frame.
#[inline]
pub(crate) fn point(frame: &DepthFrame, pixel: usize) -> Point {
    let camera = &frame.camera;
    let width = frame.camera.size[0];
    Point::new(camera.slope(0, (pixel % width) as f32), camera.slope(1, (pixel / width) as f32), 1.0)
        * frame.depths[pixel]
}

/// How many pixels each way become one, for an image of at most about this width.
fn factor(size: [usize; 2], width: usize) -> usize {
    ((size[0] + width / 2) / width).clamp(1, size[1].max(1))
}

fn reduced_camera(camera: &Pinhole, factor: usize) -> Pinhole {
    let [fx, fy] = camera.focal.map(|it| it / factor as f64);
    let [cx, cy] = camera.centre.map(|it| (it + 0.5) / factor as f64 - 0.5);
    Pinhole::new(camera.size.map(|it| it / factor), [fx, fy, cx, cy])
}

/// One value for each square of `factor` pixels, which `merge` gets as the rows from its corner on.
fn squares<T: Sync, U: Send + Clone + Default>(
    pixels: &[T],
    [width, height]: [usize; 2],
    factor: usize,
    merge: impl Fn(&[T]) -> U + Sync,
) -> Vec<U> {
    let mut merged = vec![U::default(); (width / factor) * (height / factor)];
    merged.par_chunks_mut((width / factor).max(1)).with_min_len(32).enumerate().for_each(|(row, out)| {
        let rows = &pixels[row * factor * width..];
        for (column, out) in out.iter_mut().enumerate() {
            *out = merge(&rows[column * factor..]);
        }
    });
    merged
}

/// The image at about this width, or as it is if it is smaller.
pub(crate) fn reduced_image(image: &Image, width: usize) -> Image {
    let factor = factor(image.size, width);
    let stride = image.size[0];
    let weight = ((factor * factor) as f32).recip();
    let mean = |square: &[[u8; 3]]| {
        let mut sum = [0u32; 3];
        for row in 0..factor {
            for [red, green, blue] in &square[row * stride..][..factor] {
                sum = [sum[0] + u32::from(*red), sum[1] + u32::from(*green), sum[2] + u32::from(*blue)];
            }
        }
        sum.map(|it| (it as f32 * weight + 0.5) as u8)
    };
    let camera = image.camera.map(|camera| reduced_camera(&camera, factor));
    Image::new(image.size.map(|it| it / factor), squares(&image.pixels, image.size, factor, mean), camera)
}

/// The frame at about this width. A pixel is the mean of those that lie on the surface in their middle.
pub(crate) fn reduced(frame: &DepthFrame, width: usize, with_color: bool) -> DepthFrame {
    let factor = factor(frame.camera.size, width);
    let stride = frame.camera.size[0];
    let mean = |square: &[f32]| {
        let middle = square[factor / 2 * (stride + 1)];
        let mut sum = 0.0;
        let mut count = 0.0f32;
        for row in 0..factor {
            for &depth in &square[row * stride..][..factor] {
                let weight = f32::from((depth - middle).abs() <= MAX_DEPTH_DIFFERENCE * middle);
                sum += weight * depth;
                count += weight;
            }
        }
        sum / count
    };
    let color = match &frame.color {
        Some(image) if with_color => Some(Arc::new(reduced_image(image, width))),
        _ => None,
    };
    DepthFrame::new(
        reduced_camera(&frame.camera, factor),
        squares(&frame.depths, frame.camera.size, factor, mean),
        color,
    )
}

/// The brightness of a colour.
#[inline]
pub(crate) fn grey([red, green, blue]: [u8; 3]) -> u8 {
    ((77 * u32::from(red) + 150 * u32::from(green) + 29 * u32::from(blue)) >> 8) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reduced_frame_shows_the_same_plane_and_nothing_between_two_surfaces() {
        let camera = Pinhole::new([642, 481], [500.0, 510.0, 300.0, 250.0]);
        let depth = |pixel: usize| {
            if pixel % 642 > 401 { 5.0 } else { 2.0 / (1.0 + 0.5 * camera.slope(0, (pixel % 642) as f32)) }
        };
        let small = reduced(&DepthFrame::new(camera, (0..642 * 481).map(depth).collect(), None), 160, true);
        assert_eq!(small.camera.size, [160, 120]);
        assert!(
            (0..160 * 120).map(|it| point(&small, it)).all(|it| it.z == 5.0 || (it.z + 0.5 * it.x - 2.0).abs() < 1e-3)
        );
    }
}
