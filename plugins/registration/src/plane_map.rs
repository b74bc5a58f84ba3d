//! A voxel map of planes at three resolutions, for scan-to-map registration.
//!
//! Each lattice point holds the plane of the eight cells around it, so one lookup finds a plane.
//! These windows overlap, and a wall along a cell boundary is whole in some of them.
//!
//! Points take turns among the eight windows that hold them. Always taking the most central would
//! be biased, because a curved surface bulges from its plane in the middle: under a vault, that
//! tilted a map by 0.3° within its first scans.

use crate::align::{Association, Moved, Plane};
use fossor_core::Point;
use fossor_core::geometry::{Moments, Voxel, VoxelMap};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

const LEVELS: usize = 3;
/// A plane needs this many points.
const MIN_PLANE_POINTS: f32 = 8.0;
/// A plane with this many points is frozen, so that it anchors later scans and does not drift with them.
const FROZEN_POINTS: f32 = 150.0;
/// The points must spread this far in two directions, in cells. One ring of a lidar does not.
const MIN_SPREAD_CELLS: f32 = 0.25;
/// The maximum ratio of the variance across a plane to the lesser variance along it.
const MAX_VARIANCE_RATIO: f32 = 0.2;
/// The noise floor of a plane's thickness.
const MIN_SIGMA_CELLS: f32 = 0.08;
/// A plane is fitted again when its points have grown by this factor.
const REFIT_GROWTH: f32 = 1.3;
/// How far from a sensor a level takes its points, in its own cells.
const MAX_RANGE_CELLS: f32 = 128.0;
/// The windows of a block, which is four to a side.
const WINDOWS: usize = 64;

/// Neighbouring windows, kept together: lookups wait for memory far longer than they compute.
struct Block {
    planes: [Option<Plane>; WINDOWS],
    /// About each window's lattice point.
    moments: [Moments; WINDOWS],
    /// How many points each window had when it was last fitted.
    fitted: [f32; WINDOWS],
    /// One bit for each window that the scan being added has changed.
    changed: u64,
    /// One bit for each window that is frozen.
    frozen: u64,
    /// How far the sensor had travelled when a scan last fell here.
    seen_m: f64,
}

struct MapLevel {
    cell_m: f32,
    blocks: FxHashMap<Voxel, Box<Block>>,
}

/// The block of a lattice point, and its place in there.
#[inline]
fn locate(Voxel([x, y, z]): Voxel) -> (Voxel, usize) {
    (Voxel([x >> 2, y >> 2, z >> 2]), (x & 3 | (y & 3) << 2 | (z & 3) << 4) as usize)
}

/// Planes at a cell size, and at twice and four times that.
pub struct PlaneMap {
    levels: Vec<MapLevel>,
    travelled_m: f64,
}

impl Block {
    fn empty() -> Box<Self> {
        Box::new(Self {
            planes: [None; WINDOWS],
            moments: [Moments::default(); WINDOWS],
            fitted: [0.0; WINDOWS],
            changed: 0,
            frozen: 0,
            seen_m: 0.0,
        })
    }

    /// Fits the planes of the changed windows again, where their points have grown enough.
    fn refit(&mut self, key: Voxel, cell_m: f32) {
        let changed = std::mem::take(&mut self.changed);
        for window in (0..WINDOWS).filter(|window| changed >> window & 1 == 1) {
            let count = self.moments[window].count();
            if count >= MIN_PLANE_POINTS.max(REFIT_GROWTH * self.fitted[window]) {
                let lattice = Voxel([0, 1, 2].map(|axis| key.0[axis] << 2 | (window >> (2 * axis) & 3) as i32));
                self.planes[window] = fit(&self.moments[window], lattice.corner(cell_m), cell_m);
                self.fitted[window] = count;
                // A window that one ring has filled, while the sensor stood, must stay open for others.
                let enough = FROZEN_POINTS * if self.planes[window].is_some() { 1.0 } else { 4.0 };
                self.frozen |= u64::from(count >= enough) << window;
            }
        }
    }
}

impl MapLevel {
    fn new(cell_m: f32) -> Self {
        Self { cell_m, blocks: FxHashMap::default() }
    }

    /// Adds cells of this level's size, each with moments about its lowest corner.
    fn insert(&mut self, cells: &CellMoments, viewpoint: Option<Point>, travelled_m: f64) {
        let shifts: [Point; 8] = std::array::from_fn(|corner| -Voxel([0; 3]).in_block(corner).corner(self.cell_m));
        let mut changed_blocks = Vec::new();
        let far_m = if viewpoint.is_some() { MAX_RANGE_CELLS * self.cell_m } else { f32::INFINITY };
        let is_near =
            |cell: &Voxel| (cell.corner(self.cell_m) - viewpoint.unwrap_or_default()).norm_squared() < far_m * far_m;
        for (cell, moments) in cells.0.values().iter().filter(|(cell, _)| is_near(cell)) {
            // A cell's windows reach into the next block only along the axes on which it is a block's last.
            let spills = (0..3).fold(0, |bits, axis| bits | usize::from(cell.0[axis] & 3 == 3) << axis);
            for part in (0..8).filter(|part| part & !spills == 0) {
                let key = locate(cell.in_block(part)).0;
                let block = self.blocks.entry(key).or_insert_with(Block::empty);
                block.seen_m = travelled_m;
                for corner in (0..8).filter(|corner| corner & spills == part) {
                    let window = locate(cell.in_block(corner)).1;
                    if block.frozen >> window & 1 == 0 {
                        block.moments[window] += moments.translated(&shifts[corner]);
                        if block.changed == 0 {
                            changed_blocks.push(key);
                        }
                        block.changed |= 1 << window;
                    }
                }
            }
        }
        for key in changed_blocks {
            if let Some(block) = self.blocks.get_mut(&key) {
                block.refit(key, self.cell_m);
            }
        }
    }

    /// The plane at one corner of the cell that holds `point`.
    #[inline]
    fn plane_at(&self, point: &Point, corner: usize) -> Option<Plane> {
        let (key, window) = locate(Voxel::of(point, self.cell_m.recip()).in_block(corner));
        self.blocks.get(&key)?.planes[window]
    }
}

fn fit(moments: &Moments, origin: Point, cell_m: f32) -> Option<Plane> {
    let fit = moments.fit_plane()?;
    let [across, along, _] = fit.variances;
    (along > (MIN_SPREAD_CELLS * cell_m).powi(2) && across < MAX_VARIANCE_RATIO * along).then(|| Plane {
        centre: origin + fit.centre,
        normal: fit.normal,
        variance: across + (MIN_SIGMA_CELLS * cell_m).powi(2),
    })
}

/// Moments by cell, in the order in which the cells were first hit.
struct CellMoments(VoxelMap<(Voxel, Moments)>);

impl CellMoments {
    #[inline]
    fn at(&mut self, cell: Voxel) -> &mut Moments {
        let (key, moments) = self.0.at(cell);
        *key = cell;
        moments
    }

    fn coarser(&self, cell_m: f32) -> Self {
        let mut coarser = Self(VoxelMap::with_capacity(self.0.values().len() / 3));
        for (cell, moments) in self.0.values() {
            let within = Voxel(cell.0.map(|axis| axis & 1)).corner(cell_m);
            *coarser.at(Voxel(cell.0.map(|axis| axis >> 1))) += moments.translated(&within);
        }
        coarser
    }
}

impl PlaneMap {
    /// How many resolutions it holds.
    pub const LEVELS: usize = LEVELS;

    /// An empty map whose finest cells have this edge.
    pub fn new(cell_m: f32) -> Self {
        Self {
            levels: (0..LEVELS).map(|level| MapLevel::new(cell_m * (1 << level) as f32)).collect(),
            travelled_m: 0.0,
        }
    }

    /// The edge of the finest cells.
    pub fn cell_m(&self) -> f32 {
        self.levels[0].cell_m
    }

    /// Halves the cell size. The two levels that both sizes share are kept.
    pub(crate) fn refine(&mut self) {
        self.levels.insert(0, MapLevel::new(self.cell_m() / 2.0));
        self.levels.pop();
    }

    /// Doubles the cell size. The two levels that both sizes share are kept.
    pub(crate) fn coarsen(&mut self) {
        self.levels.push(MapLevel::new(self.levels[LEVELS - 1].cell_m * 2.0));
        self.levels.remove(0);
    }

    /// Adds points in the map's frame.
    pub fn insert(&mut self, points: &[Point]) {
        self.insert_seen_from(points, None);
    }

    /// Adds a scan's points. Those far from its `viewpoint` are too sparse for fine cells, and are left to coarser
    /// ones.
    pub(crate) fn insert_seen_from(&mut self, points: &[Point], viewpoint: Option<Point>) {
        let cell_m = self.cell_m();
        let mut cells = vec![CellMoments(VoxelMap::with_capacity(points.len() / 4))];
        for point in points {
            let cell = Voxel::of(point, cell_m.recip());
            cells[0].at(cell).add(&(point - cell.corner(cell_m)));
        }
        for finer in 0..LEVELS - 1 {
            cells.push(cells[finer].coarser(self.levels[finer].cell_m));
        }
        let add = |(level, cells): (&mut MapLevel, &CellMoments)| {
            // Whatever is too far for the others goes into the coarsest.
            let viewpoint = if level.cell_m < 3.0 * cell_m { viewpoint } else { None };
            level.insert(cells, viewpoint, self.travelled_m);
        };
        self.levels.par_iter_mut().zip(&cells).for_each(add);
    }

    /// Adds the distance that the sensor has travelled since the last points were added.
    pub(crate) fn travel(&mut self, metres: f32) {
        self.travelled_m += f64::from(metres);
    }

    /// Forgets what is farther than `radius_m` from `centre`, or has not been seen for `memory_m` of travel.
    pub(crate) fn keep_near(&mut self, centre: &Point, radius_m: f32, memory_m: f32) {
        let since_m = self.travelled_m - f64::from(memory_m);
        for MapLevel { cell_m, blocks } in &mut self.levels {
            blocks.retain(|key, block| {
                block.seen_m >= since_m && (key.corner(4.0 * *cell_m) - centre).norm_squared() < radius_m * radius_m
            });
        }
    }

    /// The association that takes the finest plane at `level` or above.
    pub fn from_level(&self, level: usize) -> PlaneLookup<'_> {
        PlaneLookup(&self.levels[level.min(LEVELS - 1)..])
    }
}

/// A [`PlaneMap`] as the target of a registration.
pub struct PlaneLookup<'a>(&'a [MapLevel]);

impl Association for PlaneLookup<'_> {
    type Partner = Plane;

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Plane> {
        // Steps of the golden ratio go round the corners evenly, and in step with no scan pattern.
        let corner = (moved.index as u32).wrapping_mul(0x9e37_79b9) >> 29;
        self.0.iter().find_map(|level| level.plane_at(&moved.point, corner as usize))
    }
}
