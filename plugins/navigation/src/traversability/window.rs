//! A dense grid of columns around the robot, which is reused for every view.

use super::View;
use crate::Evidence;
use fossor_core::geometry::{Cell, position, transform};
use fossor_core::prelude::*;
use std::f32::consts::TAU;

/// Bearings along which the floor's height is followed outwards.
pub(super) const BEARINGS: usize = 120;
/// The maximum range at which unseen floor is assumed in a first view.
const BLIND_ZONE_M: f32 = 1.2;
/// Empty cells around the range, so that neighbours can be read without bounds checks of our own.
const BORDER_M: f32 = 0.6;
/// Nearer observations are no more certain than those at this distance.
const MIN_RANGE_M: f32 = 0.7;
/// The height difference that range noise alone can give two cells.
const NOISE_M: f32 = 0.03;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Kind {
    #[default]
    Unknown,
    Floor,
    /// Not seen, but between floor that was.
    Bridged,
    Blocked,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Column {
    pub kind: Kind,
    /// The height of its floor, or of the floor that it stands on.
    pub z: f32,
    /// The height of the lowest thing in it; infinite if that is roof or nothing.
    pub lowest_z: f32,
    /// One bit for each voxel that holds a point.
    pub voxels: u64,
    /// The sum and count of the heights in its lowest voxels.
    pub low_sum: f32,
    pub low_count: f32,
}

impl Column {
    const EMPTY: Self =
        Self { kind: Kind::Unknown, z: 0.0, lowest_z: f32::INFINITY, voxels: 0, low_sum: 0.0, low_count: 0.0 };

    #[inline]
    pub fn is_floor(&self) -> bool {
        matches!(self.kind, Kind::Floor | Kind::Bridged)
    }
}

/// The last floor that was found along a bearing.
#[derive(Clone, Copy)]
pub(super) struct LastFloor {
    pub z: f32,
    pub range_m: f32,
}

/// A cell within range, in polar coordinates about the centre.
pub(super) struct PolarCell {
    pub cell: usize,
    pub range_m: f32,
    pub bearing: usize,
}

pub(super) struct Window {
    pub columns: Vec<Column>,
    /// Nearest first.
    pub polar_cells: Vec<PolarCell>,
    pub cell_m: f32,
    pub range_m: f32,
    side: i32,
    corner: Cell,
}

impl Window {
    pub fn new(cell_m: f32, range_m: f32) -> Self {
        let half = ((range_m + BORDER_M) / cell_m).ceil() as i32 + 4;
        let side = 2 * half + 1;
        let polar = |cell: i32| {
            let x = (cell % side - half) as f32;
            let y = (cell / side - half) as f32;
            let bearing = (y.atan2(x).rem_euclid(TAU) / TAU * BEARINGS as f32) as usize % BEARINGS;
            PolarCell { cell: cell as usize, range_m: x.hypot(y) * cell_m, bearing }
        };
        let mut polar_cells: Vec<PolarCell> =
            (0..side * side).map(polar).filter(|polar| polar.range_m <= range_m).collect();
        polar_cells.sort_by(|a, b| a.range_m.total_cmp(&b.range_m));
        Self {
            columns: vec![Column::EMPTY; (side * side) as usize],
            polar_cells,
            cell_m,
            range_m,
            side,
            corner: Cell { x: 0, y: 0 },
        }
    }

    /// Empties the window and centres it on `base`.
    pub fn reset(&mut self, base: &Point) {
        self.columns.fill(Column::EMPTY);
        self.corner = Cell::of(base, self.cell_m).step((-self.side / 2, -self.side / 2));
    }

    #[inline]
    pub fn cell_at(&self, point: &Point) -> Option<usize> {
        let Cell { x, y } =
            Cell::of(point, self.cell_m).step((self.corner.x.wrapping_neg(), self.corner.y.wrapping_neg()));
        ((0..self.side).contains(&x) && (0..self.side).contains(&y)).then(|| (y * self.side + x) as usize)
    }

    pub fn position(&self, cell: usize) -> Point {
        self.corner.step((cell as i32 % self.side, cell as i32 / self.side)).centre(self.cell_m, self.columns[cell].z)
    }

    /// The cells about which something is known, in ascending order.
    pub fn seen(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&cell| self.columns[cell].kind != Kind::Unknown)
    }

    pub fn offset(&self, (dx, dy): (i32, i32)) -> isize {
        (dy * self.side + dx) as isize
    }

    /// The offsets of the cells within `radius` cells, each also in metres.
    pub fn disc(&self, radius: f32) -> Vec<(isize, [f32; 2])> {
        let reach = radius as i32;
        let square = (-reach..=reach).flat_map(|dy| (-reach..=reach).map(move |dx| (dx, dy)));
        let within = square.filter(|&(dx, dy)| (dx * dx + dy * dy) as f32 <= radius * radius + 1e-3);
        within.map(|(dx, dy)| (self.offset((dx, dy)), [dx, dy].map(|cells| cells as f32 * self.cell_m))).collect()
    }

    /// Takes the ground under the robot for floor; in a first view, out to the nearest thing seen.
    pub fn add_footprint(&mut self, view: &View, body: &Body) {
        let base = position(&view.map_from_base);
        let base_from_map = view.map_from_base.inverse();
        let reach_m = if view.is_first { BLIND_ZONE_M } else { body.circumscribed_radius_m() as f32 };
        let near = || self.polar_cells.iter().take_while(|polar| polar.range_m <= reach_m);
        let mut blind_m = [if view.is_first { BLIND_ZONE_M } else { 0.0 }; BEARINGS];
        for polar in near().filter(|polar| self.columns[polar.cell].kind != Kind::Unknown) {
            // Near cells are wider than a bearing.
            for bearing in (0..5).map(|step| (polar.bearing + BEARINGS + step - 2) % BEARINGS) {
                blind_m[bearing] = blind_m[bearing].min(polar.range_m + self.cell_m);
            }
        }
        for polar in near() {
            let centre = self.position(polar.cell);
            let local = transform(&base_from_map, &Point::new(centre.x, centre.y, base.z));
            let is_under = local.x.abs() < body.length_m as f32 / 2.0 && local.y.abs() < body.width_m as f32 / 2.0;
            let column = &mut self.columns[polar.cell];
            if column.kind == Kind::Unknown && (is_under || polar.range_m < blind_m[polar.bearing]) {
                column.kind = Kind::Bridged;
                column.z = base.z - local.z;
            }
        }
    }

    /// The columns' evidence. It weakens with distance, as the thesis has it for a range of 4 m.
    pub fn evidence(&self, view: &View) -> Vec<Evidence> {
        let base = position(&view.map_from_base);
        let scale = (4.0 / self.range_m).min(1.0);
        let evidence = self.seen().filter_map(|cell| {
            let sign = match self.columns[cell].kind {
                Kind::Unknown => return None,
                Kind::Blocked => 1.0,
                Kind::Floor => -1.0,
                Kind::Bridged => -0.5,
            };
            let position = self.position(cell);
            let confidence = (2.0 + (scale * (position - base).xy().norm()).max(MIN_RANGE_M).powi(2)).recip();
            Some(Evidence { position, log_odds: sign * ((0.5 + confidence) / (0.5 - confidence)).ln() })
        });
        evidence.collect()
    }

    /// Fills runs of up to `max_gap_m` of empty cells between floor of about one height, along x and then y.
    pub fn bridge_gaps(&mut self, max_gap_m: f32, gradient: f32) {
        let max_gap = (max_gap_m / self.cell_m).round();
        let rise_per_cell = self.cell_m * gradient;
        for stride in [1, self.side as usize] {
            let floor: Vec<usize> = self.seen().filter(|&cell| self.columns[cell].is_floor()).collect();
            for from in floor {
                let ahead = self.columns[from..].iter().step_by(stride).skip(1).take(max_gap as usize + 1);
                let Some((steps, to)) = (1..).zip(ahead).find(|(_, column)| column.kind != Kind::Unknown) else {
                    continue;
                };
                let z = self.columns[from].z;
                let rise = to.z - self.columns[from].z;
                if to.is_floor() && rise.abs() <= NOISE_M + rise_per_cell * steps as f32 {
                    for step in 1..steps {
                        let column = &mut self.columns[from + step * stride];
                        column.kind = Kind::Bridged;
                        column.z = z + rise * step as f32 / steps as f32;
                    }
                }
            }
        }
    }
}
