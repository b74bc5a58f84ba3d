//! Whether one cloud has surfaces where the other's sensor saw empty space. Two rooms may agree on a
//! whole corner, but then the smaller one's other walls stand in the air of the larger.

use crate::rigid::RigidTransform;
use crate::surface::{Surface, subsample_indices};
use fossor_core::geometry::fast_atan2;
use fossor_core::prelude::*;
use std::f32::consts::PI;

/// The bins of direction from pole to pole. There are twice as many in azimuth.
const ELEVATION_BINS: usize = 60;
const SAMPLE_SIZE: usize = 1500;

fn direction_bin(point: &Point) -> usize {
    let bin = |angle: f32| (angle / PI * ELEVATION_BINS as f32) as usize;
    let row = bin(fast_atan2(point.xy().norm(), point.z));
    let column = bin(fast_atan2(point.y, point.x) + PI);
    row.min(ELEVATION_BINS - 1) * 2 * ELEVATION_BINS + column.min(2 * ELEVATION_BINS - 1)
}

/// The fraction of `source` that lies well before all that `target` shows in its direction.
pub(super) fn free_space_violations(target: &Surface, source: &Surface, target_from_source: &Pose) -> f32 {
    let mut nearest = vec![f32::INFINITY; 2 * ELEVATION_BINS * ELEVATION_BINS];
    for point in target.surfels.iter().map(|surfel| surfel.point) {
        let range = &mut nearest[direction_bin(&point)];
        *range = range.min(point.norm());
    }
    let pose = RigidTransform::of(target_from_source);
    let margin_m = 2.0 * target.spacing_m.max(source.spacing_m);
    let is_through = |point: &Point| {
        let range = nearest[direction_bin(point)];
        // A downsampled cloud leaves gaps through which its far side shows.
        range.is_finite() && point.norm() < 0.9 * range - margin_m && target.tree.nearest(point, margin_m).is_none()
    };
    let sample = subsample_indices(source.surfels.len(), SAMPLE_SIZE)
        .map(|pick| pose.transform_point(&source.surfels[pick].point));
    sample.filter(is_through).count() as f32 / source.surfels.len().clamp(1, SAMPLE_SIZE) as f32
}
