//! From points that a method has called ground or not, to evidence about cells.
//!
//! A roof and a table are flat too. So ground counts only if it follows on from the ground further in,
//! and an obstacle only if the robot would hit it.

use super::View;
use super::window::{BEARINGS, Kind, Window};
use crate::Evidence;
use fossor_core::geometry::position;
use fossor_core::prelude::*;

/// Ground lies within this step, and this gradient, of the last that was seen on its bearing.
const STEP_M: f32 = 0.12;
const GRADIENT: f32 = 0.4;
/// Gaps of up to so many metres between seen ground are ground too.
const BRIDGE_M: f32 = 0.2;

/// A point of the map, and whether a method takes it for ground.
pub(super) type Labelled = (Point, bool);

impl Window {
    pub(super) fn judge(&mut self, view: &View, body: &Body, points: &[Labelled]) -> Vec<Evidence> {
        let (base, headroom_m) = (position(&view.map_from_base), body.height_m as f32 + 0.05);
        self.reset(&base);
        let placed: Vec<_> =
            points.iter().filter_map(|&(point, is_ground)| Some((self.cell_at(&point)?, point.z, is_ground))).collect();
        for &(cell, z, _) in placed.iter().filter(|it| it.2) {
            self.columns[cell].lowest_z = self.columns[cell].lowest_z.min(z);
        }
        for &(cell, z, _) in placed.iter().filter(|it| it.2) {
            let column = &mut self.columns[cell];
            let counts = f32::from(z < column.lowest_z + STEP_M);
            column.low_points = (column.low_points.0 + z * counts, column.low_points.1 + counts);
        }
        let mut floors = [(base.z, 0.0); BEARINGS];
        for sight in &self.sights {
            let (column, (floor_z, floor_range_m)) = (&mut self.columns[sight.cell], floors[sight.bearing]);
            let z = column.low_points.0 / column.low_points.1;
            column.z = floor_z;
            if (z - floor_z).abs() <= STEP_M + GRADIENT * (sight.range_m - floor_range_m).min(0.25 * self.range_m) {
                (column.kind, column.z, floors[sight.bearing]) = (Kind::Floor, z, (z, sight.range_m));
            }
        }
        let mut in_the_way = vec![0.0; self.columns.len()];
        for (cell, z, is_ground) in placed {
            let (height_m, column) = (z - self.columns[cell].z, &mut self.columns[cell]);
            in_the_way[cell] += f32::from((if is_ground { STEP_M } else { -STEP_M }..headroom_m).contains(&height_m));
            // One wrong label among several right ones blocks nothing.
            if in_the_way[cell] > 0.0 && (column.kind != Kind::Floor || 2.0 * in_the_way[cell] >= column.low_points.1) {
                column.kind = Kind::Blocked;
            }
        }
        self.add_footprint(view, body);
        self.bridge_gaps(BRIDGE_M.max(2.0 * self.cell_m), GRADIENT);
        self.evidence(view)
    }
}
