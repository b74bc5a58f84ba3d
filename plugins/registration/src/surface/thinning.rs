//! How large a cloud is, and making it smaller.

use fossor_core::Point;
use fossor_core::geometry::{VoxelMeans, voxel_sample};

/// At most so many indices below `count`, evenly spread. The steps are irregular, so that they cannot
/// fall in with the rows of a scan.
pub(crate) fn picks(count: usize, most: usize) -> impl Iterator<Item = usize> {
    // In 32.32 fixed point.
    let step = ((count as u64) << 32) / count.min(most).max(1) as u64;
    let jitter = move |pick: u64| (u64::from((pick as u32).wrapping_mul(0x9e37_79b9)) * (step >> 32)) >> 32;
    (0..count.min(most) as u64).map(move |pick| (((pick * step) >> 32) + jitter(pick)) as usize)
}

/// The items of [`picks`].
pub(crate) fn evenly<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    picks(items.len(), most).map(|pick| items[pick]).collect()
}

pub(crate) fn voxel_means(points: &[Point], voxel_m: f32) -> Vec<Point> {
    let mut means = VoxelMeans::new(voxel_m);
    points.iter().for_each(|&point| _ = means.add(point));
    means.points()
}

/// Whether all points are at one height, as a planar scanner's are.
pub(crate) fn is_flat(points: &[Point]) -> bool {
    points.iter().all(|point| (point.z - points[0].z).abs() < 1e-4)
}

/// The middle of a cloud, and the distance from there that holds most of it. Stray points move neither.
pub(crate) fn spread_m(points: &[Point]) -> (Point, f32) {
    let sample = evenly(points, 500);
    let quantile =
        |share, value: &dyn Fn(&Point) -> f32| fossor_core::quantile(sample.iter().map(value), share).unwrap_or(0.0);
    let centre = Point::from_fn(|axis, _| quantile(0.5, &|point| point[axis]));
    (centre, quantile(0.75, &|point| (point - centre).norm()).max(1e-4))
}

/// The voxel size that leaves about so many points, or half of a cloud that has fewer.
pub(crate) fn voxel_for(points: &[Point], voxels: usize) -> f32 {
    // Counting a quarter as many voxels of twice the size needs only a sample of the points.
    let sample = evenly(points, 2 * voxels);
    let wanted = (voxels.min(points.len() / 2) as f32 / 4.0).max(4.0);
    let spread_m = spread_m(points).1;
    let improve = |size_m: f32, _| size_m * (voxel_sample(&sample, size_m).len().max(1) as f32 / wanted).powf(0.6);
    let size_m = (0..3).fold(4.0 * spread_m / wanted.sqrt(), improve) / 2.0;
    size_m.clamp(spread_m / 1000.0, spread_m / 3.0)
}
