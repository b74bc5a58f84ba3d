//! A voxel map of planes at three resolutions, for scan-to-map registration.
//!
//! Each lattice point holds the plane of the eight cells around it. Windows therefore overlap, and
//! the nearest lattice point always has the query near its middle: one hash lookup finds a plane,
//! and a wall that runs along a cell boundary is not split in two by its own noise.

use crate::align::{Association, Plane};
use fossor_core::Point;
use fossor_core::geometry::{Moments, Voxel};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

const LEVELS: usize = 3;
/// A plane needs so many points.
const LEAST_POINTS: f32 = 8.0;
/// A plane with so many no longer changes, so that it anchors later scans and does not drift with them.
const SETTLED_POINTS: f32 = 150.0;
/// The points must spread this far in two directions, in cells. One ring of a lidar does not.
const LEAST_SPREAD: f32 = 0.25;
/// The most variance across a plane, as a share of the lesser variance along it.
const THICKEST: f32 = 0.2;
/// No plane is trusted to be thinner than this, in cells.
const THINNEST: f32 = 0.08;

#[derive(Clone, Copy, Default)]
struct Window {
    /// About the lattice point.
    moments: Moments,
    plane: Option<Plane>,
    stale: bool,
}

struct Level {
    cell_m: f32,
    windows: FxHashMap<Voxel, Window>,
}

/// Planes at a cell size, and at twice and four times that.
pub struct PlaneMap {
    levels: Vec<Level>,
}

impl Level {
    fn new(cell_m: f32) -> Self {
        Self { cell_m, windows: FxHashMap::default() }
    }

    /// Adds cells of this level's size, each with moments about its lowest corner.
    fn insert(&mut self, cells: &Cells) {
        let mut changed = Vec::new();
        for (cell, moments) in &cells.moments {
            for corner in 0..8 {
                let key = cell.in_block(corner);
                let window = self.windows.entry(key).or_default();
                if window.stale || window.moments.count() < SETTLED_POINTS {
                    window.moments += moments.shifted(&-Voxel([0; 3]).in_block(corner).corner(self.cell_m));
                    if !std::mem::replace(&mut window.stale, true) {
                        changed.push(key);
                    }
                }
            }
        }
        for key in changed {
            if let Some(window) = self.windows.get_mut(&key) {
                window.stale = false;
                window.plane = fit(&window.moments, key.corner(self.cell_m), self.cell_m);
            }
        }
    }

    #[inline]
    fn plane_at(&self, point: &Point) -> Option<Plane> {
        self.windows.get(&Voxel::of(&point.add_scalar(self.cell_m / 2.0), self.cell_m.recip()))?.plane
    }
}

fn fit(moments: &Moments, origin: Point, cell_m: f32) -> Option<Plane> {
    let fit = Some(moments).filter(|moments| moments.count() >= LEAST_POINTS)?.fit_plane()?;
    let [across, along, _] = fit.variances;
    (along > (LEAST_SPREAD * cell_m).powi(2) && across < THICKEST * along).then(|| Plane {
        centre: origin + fit.centre,
        normal: fit.normal,
        variance: across + (THINNEST * cell_m).powi(2),
    })
}

/// Moments by cell, in the order in which the cells were first hit.
#[derive(Default)]
struct Cells {
    slots: FxHashMap<Voxel, u32>,
    moments: Vec<(Voxel, Moments)>,
}

impl Cells {
    #[inline]
    fn at(&mut self, cell: Voxel) -> &mut Moments {
        let slot = *self.slots.entry(cell).or_insert_with(|| {
            self.moments.push((cell, Moments::default()));
            self.moments.len() as u32 - 1
        });
        &mut self.moments[slot as usize].1
    }

    fn coarser(&self, cell_m: f32) -> Self {
        let mut coarser = Self::default();
        for (cell, moments) in &self.moments {
            let within = Voxel(cell.0.map(|axis| axis & 1)).corner(cell_m);
            *coarser.at(Voxel(cell.0.map(|axis| axis >> 1))) += moments.shifted(&within);
        }
        coarser
    }
}

impl PlaneMap {
    /// How many resolutions it holds.
    pub const LEVELS: usize = LEVELS;

    /// An empty map whose finest cells have this edge.
    pub fn new(cell_m: f32) -> Self {
        Self { levels: (0..LEVELS).map(|level| Level::new(cell_m * (1 << level) as f32)).collect() }
    }

    /// The edge of the finest cells.
    pub fn cell_m(&self) -> f32 {
        self.levels[0].cell_m
    }

    /// Halves the cell size. The two levels that both sizes share are kept.
    pub fn refine(&mut self) {
        self.levels.insert(0, Level::new(self.cell_m() / 2.0));
        self.levels.pop();
    }

    /// Doubles the cell size. The two levels that both sizes share are kept.
    pub fn coarsen(&mut self) {
        self.levels.push(Level::new(self.levels[LEVELS - 1].cell_m * 2.0));
        self.levels.remove(0);
    }

    /// Adds points in the map's frame.
    pub fn insert(&mut self, points: &[Point]) {
        let cell_m = self.cell_m();
        let mut cells = vec![Cells::default()];
        for point in points {
            let cell = Voxel::of(point, cell_m.recip());
            cells[0].at(cell).add(&(point - cell.corner(cell_m)));
        }
        for finer in 0..LEVELS - 1 {
            cells.push(cells[finer].coarser(self.levels[finer].cell_m));
        }
        self.levels.par_iter_mut().zip(&cells).for_each(|(level, cells)| level.insert(cells));
    }

    /// Forgets what is farther than `radius_m` from `centre`.
    pub fn keep_near(&mut self, centre: &Point, radius_m: f32) {
        for Level { cell_m, windows } in &mut self.levels {
            windows.retain(|key, _| (key.corner(*cell_m) - centre).norm_squared() < radius_m * radius_m);
        }
    }

    /// The association that takes the finest plane at `level` or above.
    pub fn from_level(&self, level: usize) -> PlaneLookup<'_> {
        PlaneLookup(&self.levels[level.min(LEVELS - 1)..])
    }
}

/// A [`PlaneMap`] as the target of a registration.
pub struct PlaneLookup<'a>(&'a [Level]);

impl Association for PlaneLookup<'_> {
    type Partner = Plane;

    #[inline]
    fn partner(&self, _: usize, moved: &Point) -> Option<Plane> {
        self.0.iter().find_map(|level| level.plane_at(moved))
    }
}
