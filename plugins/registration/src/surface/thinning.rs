//! The size of a cloud, and downsampling.

use fossor_core::geometry::{VoxelMeans, voxel_sample};
use fossor_core::{Point, quantile};

/// At most `max_count` indices below `count`, evenly spread. The steps are irregular, so that they cannot
/// fall in with the rows of a scan.
pub(crate) fn subsample_indices(count: usize, max_count: usize) -> impl Iterator<Item = usize> {
    // In 32.32 fixed point.
    let step = ((count as u64) << 32) / count.min(max_count).max(1) as u64;
    let jitter = move |pick: u64| (u64::from((pick as u32).wrapping_mul(0x9e37_79b9)) * (step >> 32)) >> 32;
    (0..count.min(max_count) as u64).map(move |pick| (((pick * step) >> 32) + jitter(pick)) as usize)
}

/// The items of [`subsample_indices`].
pub(crate) fn subsample<T: Copy>(items: &[T], max_count: usize) -> Vec<T> {
    subsample_indices(items.len(), max_count).map(|pick| items[pick]).collect()
}

pub(crate) fn voxel_means(points: &[Point], voxel_m: f32) -> Vec<Point> {
    let mut means = VoxelMeans::new(voxel_m);
    for &point in points {
        means.add(point);
    }
    means.points()
}

/// Whether all points are at one height, as a planar scanner's are.
pub(crate) fn is_flat(points: &[Point]) -> bool {
    points.iter().all(|point| (point.z - points[0].z).abs() < 1e-4)
}

/// A cloud's position and size, robust to outliers.
pub(crate) struct Spread {
    /// The median on each axis.
    pub centre: Point,
    /// The distance from there that holds three quarters of the points.
    pub radius_m: f32,
}

pub(crate) fn spread(points: &[Point]) -> Spread {
    let sample = subsample(points, 500);
    let centre = Point::from_fn(|axis, _| quantile(sample.iter().map(|point| point[axis]), 0.5).unwrap_or(0.0));
    let radius_m = quantile(sample.iter().map(|point| (point - centre).norm()), 0.75).unwrap_or(0.0);
    Spread { centre, radius_m: radius_m.max(1e-4) }
}

/// The voxel size that leaves about this many points, or half of a cloud that has fewer.
pub(crate) fn voxel_for(points: &[Point], voxels: usize) -> f32 {
    // Counting a quarter as many voxels of twice the size needs only a sample of the points.
    let sample = subsample(points, 2 * voxels);
    let wanted = (voxels.min(points.len() / 2) as f32 / 4.0).max(4.0);
    let spread_m = spread(points).radius_m;
    let improve = |size_m: f32, _| size_m * (voxel_sample(&sample, size_m).len().max(1) as f32 / wanted).powf(0.6);
    let size_m = (0..3).fold(4.0 * spread_m / wanted.sqrt(), improve) / 2.0;
    size_m.clamp(spread_m / 1000.0, spread_m / 3.0)
}
