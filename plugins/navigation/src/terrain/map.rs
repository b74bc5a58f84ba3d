//! Evidence about the ground, fused in log-odds, with several surfaces to a column.

use fossor_core::Point;
use fossor_core::geometry::{Cell, Occupancy, OccupancyGrid, SurfaceGrid, SurfaceId};

/// Two floors of one column are at least this far apart.
pub(super) const STOREY_M: f32 = 0.5;
/// Neighbouring cells are linked if their heights differ by less. Real steps are blocked by evidence.
const LINK_M: f32 = 0.15;
/// A cell is decided once its probability has left 0.4..0.6.
const DECIDED_LOG_ODDS: f32 = 0.405;
/// The log-odds are clamped, so that a changed site can still change the map. Free ground gives way
/// sooner: rubble that has fallen on it must show before its foot is too near for a lidar to see.
const MIN_LOG_ODDS: f32 = -6.0;
const MAX_LOG_ODDS: f32 = 12.0;

/// One observation of one cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Evidence {
    /// The ground there; for an obstacle, the ground that it stands on.
    pub position: Point,
    /// The log-odds that it is blocked.
    pub log_odds: f32,
}

/// What the evidence says about a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ground {
    /// Too little either way.
    #[default]
    Unknown,
    /// A robot's centre or tracks may be here.
    Traversable,
    /// They may not.
    Blocked,
}

/// What the map holds for one cell of one floor.
#[derive(Clone, Debug, Default)]
pub struct TerrainCell {
    log_odds: f32,
    height_weight: f32,
    ground: Ground,
    unknown_neighbours: u8,
    /// Steps to the nearest cell that is not traversable.
    pub(super) to_edge: (i16, i16),
    pub(super) clearance_m: f32,
    links: [Option<SurfaceId>; 8],
}

impl TerrainCell {
    /// Its class.
    #[inline]
    pub fn ground(&self) -> Ground {
        self.ground
    }

    /// The distance to the nearest cell that is blocked or unknown, up to 0.8 m or 12 cells. Zero unless traversable.
    #[inline]
    pub fn clearance_m(&self) -> f32 {
        self.clearance_m
    }

    /// The traversable neighbours of a traversable cell, in the order of [`Cell::NEIGHBOURS`].
    #[inline]
    pub fn links(&self) -> &[Option<SurfaceId>; 8] {
        &self.links
    }

    /// How many neighbours of a traversable cell are unknown.
    #[inline]
    pub fn unknown_neighbours(&self) -> u8 {
        self.unknown_neighbours
    }
}

/// The ground, in the map frame.
#[derive(Clone, Debug)]
pub struct TerrainMap {
    pub(super) grid: SurfaceGrid<TerrainCell>,
}

impl TerrainMap {
    /// A map that knows nothing.
    pub fn new(cell_m: f32) -> Self {
        Self { grid: SurfaceGrid::new(cell_m) }
    }

    /// A level map drawn as text, for tests: `.` is traversable, `#` blocked and all else unknown.
    /// The last row lies along the x axis.
    pub fn sketch(cell_m: f32, rows: &[impl AsRef<str>]) -> Self {
        let mut evidence = Vec::new();
        for (y, row) in (0..).zip(rows.iter().rev()) {
            for (x, letter) in (0..).zip(row.as_ref().chars()).filter(|(_, letter)| ".#".contains(*letter)) {
                evidence.push(Evidence {
                    position: Cell { x, y }.centre(cell_m, 0.0),
                    log_odds: if letter == '#' { 2.0 } else { -2.0 },
                });
            }
        }
        let mut map = Self::new(cell_m);
        map.fuse(evidence);
        map
    }

    /// The surfaces.
    #[inline]
    pub fn grid(&self) -> &SurfaceGrid<TerrainCell> {
        &self.grid
    }

    /// What is known at a point on or near the ground.
    pub fn ground_at(&self, point: &Point) -> Ground {
        let id = self.grid.find(Cell::of(point, self.grid.cell_m()), point.z, STOREY_M);
        id.map_or(Ground::Unknown, |id| self.grid[id].data.ground)
    }

    /// The traversable cells of the floor at `point` that lie within `radius` of it.
    pub fn traversable_near(&self, point: &Point, radius: f32) -> impl Iterator<Item = SurfaceId> {
        self.grid
            .disc(*point, radius, STOREY_M)
            .flatten()
            .filter(|&id| self.grid[id].data.ground == Ground::Traversable)
    }

    /// The blocked and unknown cells that border the traversable ground within `radius` of `point`.
    pub fn edges_near(&self, point: &Point, radius: f32) -> impl Iterator<Item = Point> {
        self.traversable_near(point, radius).filter_map(|id| {
            let (dx, dy) = self.grid[id].data.to_edge;
            let edge = self.grid[id].cell().step((dx.into(), dy.into()));
            (dx.abs().max(dy.abs()) == 1).then(|| edge.centre(self.grid.cell_m(), self.grid[id].z))
        })
    }

    /// All floors seen from above. Where one is free and another is not, the cell is occupied.
    pub fn occupancy(&self) -> Option<OccupancyGrid> {
        let known = self.grid.ids().map(|id| &self.grid[id]).filter_map(|surface| match surface.data.ground {
            Ground::Unknown => None,
            Ground::Traversable => Some((surface.cell(), Occupancy::Free)),
            Ground::Blocked => Some((surface.cell(), Occupancy::Occupied)),
        });
        OccupancyGrid::from_cells(self.grid.cell_m(), &known.collect::<Vec<_>>())
    }

    /// Adds evidence, and brings links and clearances up to date around it.
    pub fn fuse(&mut self, evidence: impl IntoIterator<Item = Evidence>) {
        let mut stale = Vec::new();
        for evidence in evidence {
            let (id, has_changed) = self.add(&evidence);
            if has_changed {
                stale.push(id);
                stale.extend(self.neighbours(id).into_iter().flatten());
            }
        }
        stale.sort_unstable();
        stale.dedup();
        for &id in &stale {
            self.link(id);
        }
        self.update_clearance(&stale);
    }

    /// Evidence for each cell of this map's size that says the same as all of `evidence`.
    pub(super) fn condense(&self, evidence: impl IntoIterator<Item = Evidence>) -> Vec<Evidence> {
        let mut sums = Self::new(self.grid.cell_m());
        for evidence in evidence {
            sums.add(&evidence);
        }
        sums.grid
            .ids()
            .map(|id| Evidence { position: sums.grid.position(id), log_odds: sums.grid[id].data.log_odds })
            .collect()
    }

    /// Returns the cell, and whether it changed enough to alter its links.
    fn add(&mut self, &Evidence { position, log_odds }: &Evidence) -> (SurfaceId, bool) {
        let cell = Cell::of(&position, self.grid.cell_m());
        let id = self
            .grid
            .find(cell, position.z, STOREY_M)
            .unwrap_or_else(|| self.grid.insert(cell, position.z, TerrainCell::default()));
        let surface = &mut self.grid[id];
        let data = &mut surface.data;
        // The height under an obstacle is a guess, and so is any from far away.
        let weight = log_odds * log_odds * if log_odds > 0.0 { 0.01 } else { 1.0 } + 1e-9;
        data.height_weight += weight;
        let rise = (position.z - surface.z) * weight / data.height_weight;
        surface.z += rise;
        data.log_odds = (data.log_odds + log_odds).clamp(MIN_LOG_ODDS, MAX_LOG_ODDS);
        let ground = match data.log_odds {
            odds if odds < -DECIDED_LOG_ODDS => Ground::Traversable,
            odds if odds > DECIDED_LOG_ODDS => Ground::Blocked,
            _ => Ground::Unknown,
        };
        (id, std::mem::replace(&mut data.ground, ground) != ground || rise.abs() > 0.005)
    }

    fn neighbours(&self, id: SurfaceId) -> [Option<SurfaceId>; 8] {
        let here = &self.grid[id];
        Cell::NEIGHBOURS.map(|step| self.grid.find(here.cell().step(step), here.z, STOREY_M))
    }

    fn link(&mut self, id: SurfaceId) {
        let mut links = [None; 8];
        let mut unknown = 0;
        if self.grid[id].data.ground == Ground::Traversable {
            for (link, neighbour) in links.iter_mut().zip(self.neighbours(id)) {
                match neighbour.map(|other| (self.grid[other].data.ground, self.grid[other].z)) {
                    None | Some((Ground::Unknown, _)) => unknown += 1,
                    Some((Ground::Traversable, z)) if (z - self.grid[id].z).abs() < LINK_M => *link = neighbour,
                    Some(_) => {}
                }
            }
        }
        let data = &mut self.grid[id].data;
        data.links = links;
        data.unknown_neighbours = unknown;
    }
}
