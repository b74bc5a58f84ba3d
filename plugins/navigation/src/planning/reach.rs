//! The cells that a robot can reach, and their frontiers.
//!
//! Most borders with the unknown lead nowhere: a cell at the foot of a wall, the shadow of a stone.
//! A border is a frontier only if the robot could fit into the space behind it.

use super::{Drivable, GridSearch};
use crate::{Ground, TerrainMap};
use fossor_core::geometry::{Cell, SurfaceId, flood};
use fossor_core::prelude::*;
use nalgebra::Rotation3;
use rustc_hash::FxHashSet;

/// A longer border is split into several.
const MAX_BORDER_M: f32 = 1.0;
/// The space behind a border is probed at up to the maximum number of places. The minimum must be free.
const MAX_PROBES: usize = 40;
const MIN_FREE_PROBES: usize = 3;
/// The longest bottleneck that is considered.
const MAX_BOTTLENECK_M: f32 = 1.0;
/// After a search that met its limit, bottlenecks are sought only this near to the robot.
const BOTTLENECK_SEARCH_RADIUS_M: f32 = 10.0;

/// A place where the known ground ends, with room for the robot beyond.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frontier {
    /// The last cell that can be driven to.
    pub cell: SurfaceId,
    /// Its position.
    pub position: Point,
    /// Its path length from the robot.
    pub distance_m: f32,
    /// Whether what lies beyond is a pocket, enclosed by known cells.
    pub is_pocket: bool,
}

/// The cells that a robot can reach, nearest first.
#[derive(Default)]
pub struct ReachableSet {
    search: GridSearch,
    cells: Vec<SurfaceId>,
    /// The limit of the last search, if the ground went on beyond it.
    cut_at_m: Option<f32>,
}

impl ReachableSet {
    /// Forgets the last search, and finds what is within `limit_m` of driving. Nothing is, off the traversable ground.
    pub fn expand(&mut self, terrain: &TerrainMap, body: &Body, position: &Point, limit_m: f32) {
        self.cells.clear();
        self.cut_at_m = None;
        let Some(drivable) = Drivable::new(terrain, body, position) else { return };
        self.search.begin(&drivable);
        while let Some((id, distance_m)) = self.search.next(&drivable, |_| 1.0, |_| 0.0) {
            self.cells.push(id);
            if distance_m > limit_m {
                self.cut_at_m = Some(limit_m);
                break;
            }
        }
    }

    /// Whether the last search found all that can be reached, rather than ending at its limit.
    pub fn is_complete(&self) -> bool {
        self.cut_at_m.is_none()
    }

    /// The cells.
    pub fn cells(&self) -> &[SurfaceId] {
        &self.cells
    }

    /// The path length to a cell, if it was reached.
    #[inline]
    pub fn distance_m(&self, id: SurfaceId) -> Option<f32> {
        if self.cells.is_empty() { None } else { self.search.cost(id) }
    }

    /// The cells from the robot to one that was reached.
    pub fn path_to(&self, id: SurfaceId) -> Vec<SurfaceId> {
        self.search.path_to(id)
    }

    /// The reached cell that is nearest to a point on the ground, within `radius_m`.
    pub fn nearest(&self, terrain: &TerrainMap, point: &Point, radius_m: f32) -> Option<SurfaceId> {
        let squared_distance = |id| (terrain.grid().position(id) - point).norm_squared();
        let reached = terrain.traversable_near(point, radius_m).filter(|&id| self.distance_m(id).is_some());
        reached.min_by(|&a, &b| squared_distance(a).total_cmp(&squared_distance(b)))
    }

    /// The number of free probes behind a cell's nearest edge, or to either side of that: the edge may be a hole
    /// next to a wall.
    fn free_probes_behind(&self, terrain: &TerrainMap, id: SurfaceId, radius_m: f32) -> usize {
        let Some(edge) = terrain.nearest_edge(id) else { return 0 };
        let point = terrain.grid().position(id);
        let behind = edge - point + (edge - point).normalize() * 0.3 * radius_m;
        let firsts =
            [0.0, 0.5, -0.5, 1.0, -1.0].into_iter().map(|angle| point + Rotation3::new(Point::z() * angle) * behind);
        firsts
            .map(|first| self.free_probes_from(terrain, first, radius_m))
            .find(|&free| free >= MIN_FREE_PROBES)
            .unwrap_or(0)
    }

    /// How many probes, from the first on, find no obstacle and no ground that was reached.
    fn free_probes_from(&self, terrain: &TerrainMap, first: Point, radius_m: f32) -> usize {
        let grid = terrain.grid();
        let mut visited: Vec<Cell> = Vec::new();
        let is_occupied = |id| grid[id].data.ground() == Ground::Blocked || self.distance_m(id).is_some();
        let mut free = 0;
        let sides = |probe: Cell| Cell::NEIGHBOURS[..4].iter().map(move |&step| probe.step(step));
        let is_free = |probe: Cell| {
            if free >= MAX_PROBES || visited.contains(&probe) {
                return false;
            }
            visited.push(probe);
            let at = first + Point::new(probe.x as f32, probe.y as f32, 0.0) * radius_m;
            let is_free = !grid.disc(at, radius_m, 0.5).flatten().any(is_occupied);
            free += usize::from(is_free);
            is_free
        };
        flood([Cell { x: 0, y: 0 }], sides, is_free).len()
    }

    /// The frontiers within `limit_m` of driving whose position is `wanted`, nearest first.
    pub fn frontiers(
        &self,
        terrain: &TerrainMap,
        body: &Body,
        limit_m: f32,
        wanted: impl Fn(&Point) -> bool,
    ) -> Vec<Frontier> {
        let grid = terrain.grid();
        let min_clearance_m = Drivable::min_clearance_m(body);
        let faces_unknown = |id: SurfaceId| {
            grid[id].data.clearance_m() < min_clearance_m + grid.cell_m()
                && terrain.nearest_edge(id).is_some_and(|edge| terrain.ground_at(&edge) == Ground::Unknown)
                && wanted(&grid.position(id))
        };
        let near = self.cells.iter().copied().take_while(|&id| self.distance_m(id) <= Some(limit_m));
        let border: Vec<SurfaceId> = near.filter(|&id| faces_unknown(id)).collect();
        let mut unclaimed: FxHashSet<SurfaceId> = border.iter().copied().collect();
        let mut frontiers: Vec<Frontier> = Vec::new();
        for &seed in &border {
            let is_close = |point: &Point, id| (grid.position(id) - point).norm() < MAX_BORDER_M;
            let linked = |id: SurfaceId| grid[id].data.links().iter().flatten().copied();
            let mut group = flood([seed], linked, |id| is_close(&grid.position(seed), id) && unclaimed.remove(&id));
            if group.is_empty() || frontiers.iter().any(|other| is_close(&other.position, seed)) {
                continue;
            }
            let middle = group.iter().map(|&id| grid.position(id)).sum::<Point>() / group.len() as f32;
            group.sort_by(|&a, &b| (grid.position(a) - middle).norm().total_cmp(&(grid.position(b) - middle).norm()));
            // In a narrow gallery most of a border faces the foot of a wall, so that a sample could miss the way on.
            let mut tried = group.iter().map(|&id| (id, self.free_probes_behind(terrain, id, 0.75 * min_clearance_m)));
            frontiers.extend(tried.find(|(_, free)| *free >= MIN_FREE_PROBES).map(|(cell, free)| Frontier {
                cell,
                position: grid.position(cell),
                distance_m: self.distance_m(cell).unwrap_or_default(),
                is_pocket: free < MAX_PROBES,
            }));
        }
        frontiers
    }

    /// The reached cells from which only a bottleneck leads on to ground with room. From afar, the inner wall
    /// of a bend looks thicker than it is. Unless the search was complete, only those near the robot are found.
    pub fn bottlenecks(&self, terrain: &TerrainMap, body: &Body) -> Vec<Frontier> {
        let grid = terrain.grid();
        let min_clearance_m = Drivable::min_clearance_m(body);
        let is_near = |id: SurfaceId| {
            self.is_complete() || (grid.position(id) - grid.position(self.cells[0])).norm() < BOTTLENECK_SEARCH_RADIUS_M
        };
        let is_cut_off = |id: SurfaceId| {
            grid[id].data.clearance_m() >= min_clearance_m && self.distance_m(id).is_none() && is_near(id)
        };
        let linked = |id: SurfaceId| grid[id].data.links().iter().flatten().copied();
        let mut claimed = FxHashSet::default();
        let mut bottlenecks = Vec::new();
        for seed in grid.ids().filter(|&id| is_cut_off(id)) {
            let beyond = flood([seed], linked, |id| is_cut_off(id) && claimed.insert(id));
            if beyond.len() as f32 * grid.cell_m().powi(2) < min_clearance_m * min_clearance_m / 2.0 {
                continue;
            }
            bottlenecks.extend(self.entrance(terrain, beyond));
        }
        // Where the search ended, the ground beyond only looks cut off.
        bottlenecks.retain(|bottleneck| {
            self.cut_at_m.is_none_or(|limit_m| bottleneck.distance_m < limit_m - MAX_BOTTLENECK_M)
        });
        bottlenecks
    }

    /// The reached cell that is the fewest steps from a cut-off region, if a bottleneck could span them.
    fn entrance(&self, terrain: &TerrainMap, region: Vec<SurfaceId>) -> Option<Frontier> {
        let grid = terrain.grid();
        let max_steps = (MAX_BOTTLENECK_M / grid.cell_m()) as u32;
        let onwards = |(id, steps): (SurfaceId, u32)| {
            let links: &[Option<SurfaceId>] = if steps < max_steps { grid[id].data.links() } else { &[] };
            links.iter().flatten().map(move |&next| (next, steps + 1))
        };
        let mut visited = FxHashSet::default();
        let around = flood(region.into_iter().map(|id| (id, 0)), onwards, |(id, _)| visited.insert(id));
        around.into_iter().find_map(|(cell, _)| {
            Some(Frontier { cell, position: grid.position(cell), distance_m: self.distance_m(cell)?, is_pocket: true })
        })
    }

    /// The viewpoint of a frontier: on the path there, and with room to turn if some is near.
    pub fn viewpoint(&self, terrain: &TerrainMap, body: &Body, frontier: &Frontier) -> Point {
        let grid = terrain.grid();
        let turning_m = body.circumscribed_radius_m() as f32;
        let path = self.path_to(frontier.cell).into_iter().rev();
        let mut near = path.take_while(|&id| (grid.position(id) - frontier.position).norm() < turning_m);
        near.find(|&id| grid[id].data.clearance_m() > turning_m).map_or(frontier.position, |id| grid.position(id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_door_that_looks_too_narrow_is_a_bottleneck_and_a_wall_is_none() {
        let bottlenecks = [8, 0].map(|door| {
            let letter = |x: usize, y: usize| if x == 40 && !(10..10 + door).contains(&y) { '#' } else { '.' };
            let rows: Vec<String> = (0..30).map(|y| (0..80).map(|x| letter(x, y)).collect()).collect();
            let terrain = TerrainMap::sketch(0.05, &rows);
            let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
            let mut reach = ReachableSet::default();
            reach.expand(&terrain, &body, &Point::new(0.6, 0.8, 0.0), f32::INFINITY);
            reach.bottlenecks(&terrain, &body).len()
        });
        assert_eq!(bottlenecks, [1, 0]);
    }

    #[test]
    fn the_limit_of_a_search_is_no_bottleneck_and_hides_no_near_one() {
        let letter = |x: usize, y: usize| if x == 40 && !(10..18).contains(&y) { '#' } else { '.' };
        let rows: Vec<String> = (0..30).map(|y| (0..200).map(|x| letter(x, y)).collect()).collect();
        let terrain = TerrainMap::sketch(0.05, &rows);
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut reach = ReachableSet::default();
        reach.expand(&terrain, &body, &Point::new(3.0, 0.8, 0.0), 4.0);
        let bottlenecks = reach.bottlenecks(&terrain, &body);
        assert!(!reach.is_complete() && matches!(bottlenecks[..], [door] if door.position.x < 2.5), "{bottlenecks:?}");
    }

    #[test]
    fn a_narrow_gallery_that_one_unseen_cell_shuts_is_a_frontier() {
        let letter = |x: usize, y: usize| match (x, y) {
            (60, 5) | (90.., _) => ' ',
            (0, _) | (_, 0 | 15) => '#',
            _ => '.',
        };
        let rows: Vec<String> = (0..16).map(|y| (0..100).map(|x| letter(x, y)).collect()).collect();
        let terrain = TerrainMap::sketch(0.05, &rows);
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut reach = ReachableSet::default();
        reach.expand(&terrain, &body, &Point::new(0.6, 0.4, 0.0), f32::INFINITY);
        let frontiers = reach.frontiers(&terrain, &body, f32::INFINITY, |_| true);
        assert!(matches!(frontiers[..], [only] if (2.5..3.0).contains(&only.position.x)), "{frontiers:?}");
    }

    #[test]
    fn a_gallery_that_goes_on_is_a_frontier_but_a_hole_or_a_gap_in_a_wall_is_none() {
        let letter = |x: usize, y: usize| match (x, y) {
            (20..24, 0..3) | (40..43, 14..17) => ' ',
            (0, _) | (_, 0 | 30) => '#',
            _ => '.',
        };
        let rows: Vec<String> = (0..31).rev().map(|y| (0..100).map(|x| letter(x, y)).collect()).collect();
        let terrain = TerrainMap::sketch(0.05, &rows);
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut reach = ReachableSet::default();
        reach.expand(&terrain, &body, &Point::new(0.6, 0.8, 0.0), f32::INFINITY);
        let frontiers = reach.frontiers(&terrain, &body, f32::INFINITY, |_| true);
        assert!(matches!(frontiers[..], [only] if only.position.x > 4.6 && !only.is_pocket), "{frontiers:?}");
    }
}
