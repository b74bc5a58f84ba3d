//! A dense grid of columns around the robot, which is reused for every view.

use super::View;
use crate::Evidence;
use fossor_core::geometry::{Cell, position, transform};
use fossor_core::prelude::*;
use std::f32::consts::TAU;

/// Bearings along which the floor's height is followed outwards.
pub(super) const BEARINGS: usize = 120;
/// The farthest that the floor is taken on trust in a first view.
const BLIND_M: f32 = 1.2;
/// Empty cells around the range, so that neighbours can be read without bounds checks of our own.
const BORDER_M: f32 = 0.6;
/// Nearer observations are no more certain than those at this distance.
const NEAREST_M: f32 = 0.7;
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
    pub low_points: (f32, f32),
}

impl Column {
    const EMPTY: Self =
        Self { kind: Kind::Unknown, z: 0.0, lowest_z: f32::INFINITY, voxels: 0, low_points: (0.0, 0.0) };

    #[inline]
    pub fn is_floor(&self) -> bool {
        matches!(self.kind, Kind::Floor | Kind::Bridged)
    }
}

/// A cell within range, as seen from the middle.
pub(super) struct Sight {
    pub cell: usize,
    pub range_m: f32,
    pub bearing: usize,
}

pub(super) struct Window {
    pub columns: Vec<Column>,
    /// Nearest first.
    pub sights: Vec<Sight>,
    pub cell_m: f32,
    pub range_m: f32,
    side: i32,
    corner: Cell,
}

impl Window {
    pub fn new(cell_m: f32, range_m: f32) -> Self {
        let half = ((range_m + BORDER_M) / cell_m).ceil() as i32 + 4;
        let side = 2 * half + 1;
        let sight = |cell: i32| {
            let (x, y) = ((cell % side - half) as f32, (cell / side - half) as f32);
            let bearing = (y.atan2(x).rem_euclid(TAU) / TAU * BEARINGS as f32) as usize % BEARINGS;
            Sight { cell: cell as usize, range_m: x.hypot(y) * cell_m, bearing }
        };
        let mut sights: Vec<Sight> = (0..side * side).map(sight).filter(|sight| sight.range_m <= range_m).collect();
        sights.sort_by(|a, b| a.range_m.total_cmp(&b.range_m));
        Self {
            columns: vec![Column::EMPTY; (side * side) as usize],
            sights,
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
        let (base, base_from_map) = (position(&view.map_from_base), view.map_from_base.inverse());
        let reach_m = if view.is_first { BLIND_M } else { body.turning_radius_m() as f32 };
        let near = || self.sights.iter().take_while(|sight| sight.range_m <= reach_m);
        let mut blind_m = [if view.is_first { BLIND_M } else { 0.0 }; BEARINGS];
        for sight in near().filter(|sight| self.columns[sight.cell].kind != Kind::Unknown) {
            // Near cells are wider than a bearing.
            for bearing in (0..5).map(|step| (sight.bearing + BEARINGS + step - 2) % BEARINGS) {
                blind_m[bearing] = blind_m[bearing].min(sight.range_m + self.cell_m);
            }
        }
        for sight in near() {
            let centre = self.position(sight.cell);
            let local = transform(&base_from_map, &Point::new(centre.x, centre.y, base.z));
            let is_under = local.x.abs() < body.length_m as f32 / 2.0 && local.y.abs() < body.width_m as f32 / 2.0;
            let column = &mut self.columns[sight.cell];
            if column.kind == Kind::Unknown && (is_under || sight.range_m < blind_m[sight.bearing]) {
                (column.kind, column.z) = (Kind::Bridged, base.z - local.z);
            }
        }
    }

    /// What the columns say. It weakens with distance, as the thesis has it for a range of 4 m.
    pub fn evidence(&self, view: &View) -> Vec<Evidence> {
        let (base, scale) = (position(&view.map_from_base), (4.0 / self.range_m).min(1.0));
        let evidence = self.seen().filter_map(|cell| {
            let sign = match self.columns[cell].kind {
                Kind::Unknown => return None,
                Kind::Blocked => 1.0,
                Kind::Floor => -1.0,
                Kind::Bridged => -0.5,
            };
            let position = self.position(cell);
            let lean = (2.0 + (scale * (position - base).xy().norm()).max(NEAREST_M).powi(2)).recip();
            Some(Evidence { position, log_odds: sign * ((0.5 + lean) / (0.5 - lean)).ln() })
        });
        evidence.collect()
    }

    /// Fills runs of up to `longest_m` of empty cells between floor of about one height, along x and then y.
    pub fn bridge_gaps(&mut self, longest_m: f32, gradient: f32) {
        let (longest, rise_per_cell) = ((longest_m / self.cell_m).round(), self.cell_m * gradient);
        for stride in [1, self.side as usize] {
            let floor: Vec<usize> = self.seen().filter(|&cell| self.columns[cell].is_floor()).collect();
            for from in floor {
                let ahead = self.columns[from..].iter().step_by(stride).skip(1).take(longest as usize + 1);
                let Some((steps, to)) = (1..).zip(ahead).find(|(_, column)| column.kind != Kind::Unknown) else {
                    continue;
                };
                let (z, rise) = (self.columns[from].z, to.z - self.columns[from].z);
                if to.is_floor() && rise.abs() <= NOISE_M + rise_per_cell * steps as f32 {
                    for step in 1..steps {
                        let column = &mut self.columns[from + step * stride];
                        (column.kind, column.z) = (Kind::Bridged, z + rise * step as f32 / steps as f32);
                    }
                }
            }
        }
    }
}
