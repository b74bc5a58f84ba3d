//! The cell size that suits a scan.

use fossor_core::prelude::*;

/// The cell size for a view all round whose median range is one metre. It grows with the range to
/// the power of 0.6: about 0.125 m in a gallery, and 0.5 m in a street.
const CELL_AT_ONE_METRE: f32 = 0.14;

#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    pub cell_m: f32,
    /// How widely the rays spread: 1 all round, and about a quarter for a depth camera, which sees
    /// so little surface that it needs finer cells.
    pub breadth: f32,
}

impl Scale {
    pub fn of(scan: &Scan) -> Self {
        let points = &scan.cloud().points;
        let sample = points.iter().step_by((points.len() / 512) | 1);
        let count = sample.len().max(1) as f32;
        let mean_ray = sample.filter_map(|point| point.try_normalize(0.0)).sum::<Point>() / count;
        let breadth = (1.0 - mean_ray.norm()).max(0.02).sqrt();
        Self { cell_m: (CELL_AT_ONE_METRE * breadth * scan.median_range_m().powf(0.6)).clamp(0.01, 20.0), breadth }
    }
}
