//! The cell size that suits a scan.

use fossor_core::prelude::*;
use fossor_core::quantile;

/// The cell size for a view all round whose median range is one metre. It grows with the range to
/// the power of 0.6: about 0.125 m in a gallery, and 0.5 m in a street.
const CELL_AT_ONE_METRE: f32 = 0.14;

#[derive(Clone, Copy, Debug)]
pub(super) struct ScanScale {
    pub cell_m: f32,
    /// The angular spread of the rays: 1 all round, and about a quarter for a depth camera, which sees so little
    /// surface that it needs finer cells.
    pub angular_spread: f32,
    /// The median range.
    pub range_m: f32,
    /// Whether the user chose the cell size.
    pub is_set: bool,
}

impl ScanScale {
    /// The scale of a sample of rays, unless `cell_m` is set.
    pub fn of(rays: &[Point], cell_m: Option<f32>) -> Self {
        let mean_ray = rays.iter().filter_map(|ray| ray.try_normalize(0.0)).sum::<Point>() / rays.len().max(1) as f32;
        let angular_spread = (1.0 - mean_ray.norm()).max(0.02).sqrt();
        let range_m = quantile(rays.iter().map(Point::norm), 0.5).unwrap_or(1.0);
        let suited_m = (CELL_AT_ONE_METRE * angular_spread * range_m.powf(0.6)).clamp(0.01, 20.0);
        Self { cell_m: cell_m.unwrap_or(suited_m), angular_spread, range_m, is_set: cell_m.is_some() }
    }
}
