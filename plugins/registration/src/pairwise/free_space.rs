//! Whether one cloud has surfaces where the other's sensor saw empty space. Two rooms may agree on a
//! whole corner, but then the smaller one's other walls stand in the air of the larger.

use crate::rigid::Rigid;
use crate::surface::{Surface, picks};
use fossor_core::geometry::fast_atan2;
use fossor_core::prelude::*;
use std::f32::consts::PI;

/// Directions are told apart in so many steps from pole to pole.
const STEPS: usize = 60;
const SAMPLE: usize = 1500;

fn direction(point: &Point) -> usize {
    let step = |angle: f32| (angle / PI * STEPS as f32) as usize;
    let (row, column) = (step(fast_atan2(point.xy().norm(), point.z)), step(fast_atan2(point.y, point.x) + PI));
    row.min(STEPS - 1) * 2 * STEPS + column.min(2 * STEPS - 1)
}

/// The share of `source` that lies well before all that `target` shows in its direction.
pub(super) fn seen_through(target: &Surface, source: &Surface, target_from_source: &Pose) -> f32 {
    let mut nearest = vec![f32::INFINITY; 2 * STEPS * STEPS];
    for point in target.surfels.iter().map(|surfel| surfel.point) {
        let range = &mut nearest[direction(&point)];
        *range = range.min(point.norm());
    }
    let (pose, margin_m) = (Rigid::of(target_from_source), 2.0 * target.spacing_m.max(source.spacing_m));
    let is_through = |point: &Point| {
        let range = nearest[direction(point)];
        // A thinned cloud leaves gaps through which its far side shows.
        range.is_finite() && point.norm() < 0.9 * range - margin_m && target.tree.nearest(point, margin_m).is_none()
    };
    let sample = picks(source.surfels.len(), SAMPLE).map(|pick| pose.carry(&source.surfels[pick].point));
    sample.filter(is_through).count() as f32 / source.surfels.len().clamp(1, SAMPLE) as f32
}
