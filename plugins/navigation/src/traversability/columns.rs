//! The voxel columns of `geometric`. It sorts points into them, and tells floor from obstacle from roof.

use super::GeometricSettings;
use super::View;
use super::window::{BEARINGS, Kind, Window};
use fossor_core::geometry::{floor_to_int, position};

/// A column is 64 voxels high, and the robot stands on this one. Lower points count as the lowest.
const BASE_VOXEL: i32 = 28;
/// The floor's height is the mean over a column's lowest so many voxels, which noise spreads it over.
const FLOOR_VOXELS: u32 = 3;
/// Across a longer gap, or a greater rise, the floor's height cannot be followed.
const LONGEST_GAP_M: f32 = 1.0;
const GREATEST_RISE_M: f32 = 0.3;

/// The top voxel of the run that starts at the lowest, and ends at a gap of `headroom` voxels.
fn top_below_gap(voxels: u64, headroom: u32) -> u32 {
    let mut top = voxels.trailing_zeros();
    loop {
        let above = voxels.checked_shr(top + 1).unwrap_or(0);
        if above == 0 || above.trailing_zeros() + 1 >= headroom {
            return top;
        }
        top += above.trailing_zeros() + 1;
    }
}

impl Window {
    pub(super) fn fill(&mut self, view: &View, settings: &GeometricSettings, headroom_m: f32) {
        let (base, cell_m) = (position(&view.map_from_base), self.cell_m);
        self.reset(&base);
        let mut placed = Vec::with_capacity(view.points.len());
        for point in view.points {
            let voxel = floor_to_int((point.z - base.z) / cell_m).saturating_add(BASE_VOXEL).max(0) as u32;
            if let Some(cell) = self.cell_at(point).filter(|_| voxel < u64::BITS) {
                self.columns[cell].voxels |= 1 << voxel;
                placed.push((cell as u32, voxel, point.z));
            }
        }
        for (cell, voxel, z) in placed {
            let column = &mut self.columns[cell as usize];
            let counts = f32::from(voxel < column.voxels.trailing_zeros() + FLOOR_VOXELS);
            column.low_points = (column.low_points.0 + z * counts, column.low_points.1 + counts);
        }

        // For each bearing, the last floor: its height and range.
        let mut floors = [(base.z, 0.0); BEARINGS];
        let gradient = settings.max_slope_deg.min(45.0).to_radians().tan();
        for sight in &self.sights {
            let column = &mut self.columns[sight.cell];
            if column.voxels == 0 {
                continue;
            }
            let (floor_z, floor_range_m) = floors[sight.bearing];
            let (lowest_z, gap_m) = (column.low_points.0 / column.low_points.1, sight.range_m - floor_range_m);
            let top = top_below_gap(column.voxels, (headroom_m / cell_m).round() as u32);
            let top_z = base.z + (top as i32 - BASE_VOXEL) as f32 * cell_m;
            let is_on_floor =
                (lowest_z - floor_z).abs() <= (settings.max_step_m + gradient * gap_m).min(GREATEST_RISE_M);
            let is_flat = top_z - lowest_z <= settings.max_step_m;
            if lowest_z > floor_z + headroom_m || is_flat && !is_on_floor && gap_m > LONGEST_GAP_M {
                continue;
            }
            column.lowest_z = lowest_z;
            (column.kind, column.z) =
                if is_flat && is_on_floor { (Kind::Floor, lowest_z) } else { (Kind::Blocked, floor_z) };
            if column.kind == Kind::Floor {
                floors[sight.bearing] = (lowest_z, sight.range_m);
            }
        }
    }
}
