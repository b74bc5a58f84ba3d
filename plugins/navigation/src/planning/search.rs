//! Best-first search over a terrain map: A* with a heuristic, Dijkstra's algorithm without.

use crate::TerrainMap;
use fossor_core::geometry::BestFirstSearch;
use fossor_core::geometry::SurfaceId;
use fossor_core::prelude::*;
use std::f32::consts::SQRT_2;

/// The margin between a robot's side and the edge of the traversable ground.
const SIDE_MARGIN_M: f32 = 0.06;
/// A robot or a goal this near to traversable ground counts as on it.
const SNAP_M: f32 = 0.6;

/// The cells that a robot's centre may visit, from where it stands.
#[derive(Clone, Copy)]
pub struct Drivable<'a> {
    terrain: &'a TerrainMap,
    min_clearance_m: f32,
    start: SurfaceId,
}

impl<'a> Drivable<'a> {
    /// The clearance that a robot needs to drive straight on.
    pub(crate) fn min_clearance_m(body: &Body) -> f32 {
        body.width_m as f32 / 2.0 + SIDE_MARGIN_M
    }

    /// `None` if the robot is nowhere near traversable ground.
    pub fn new(terrain: &'a TerrainMap, body: &Body, position: &Point) -> Option<Self> {
        let start = nearest(terrain, position, terrain.traversable_near(position, SNAP_M))?;
        Some(Self { terrain, min_clearance_m: Self::min_clearance_m(body), start })
    }

    /// The robot's cell.
    pub fn start(&self) -> SurfaceId {
        self.start
    }

    /// Whether a cell has enough clearance. A robot that stands too near an edge may use the cells around it.
    #[inline]
    pub fn allows(&self, id: SurfaceId) -> bool {
        let grid = self.terrain.grid();
        let clearance_m = grid[id].data.clearance_m();
        clearance_m >= self.min_clearance_m
            || clearance_m > 0.0
                && clearance_m > grid[self.start].data.clearance_m() - grid.cell_m()
                && (grid.position(id) - grid.position(self.start)).norm_squared() < SNAP_M * SNAP_M
    }

    /// The allowed cell that is nearest to `point`, if one is near. On hills a goal's height is seldom known,
    /// so where no ground at all lies at that height, that within 1.4 m of it will do.
    pub fn snap(&self, point: &Point) -> Option<SurfaceId> {
        let has_ground = |point: &Point| self.terrain.grid().disc(*point, SNAP_M, 0.5).flatten().next().is_some();
        let point = [0.0, -0.9, 0.9].map(|up| point + Point::z() * up).into_iter().find(has_ground)?;
        nearest(self.terrain, &point, self.terrain.traversable_near(&point, SNAP_M).filter(|&id| self.allows(id)))
    }
}

fn nearest(terrain: &TerrainMap, point: &Point, ids: impl Iterator<Item = SurfaceId>) -> Option<SurfaceId> {
    let distance = |id| (terrain.grid().position(id) - point).xy().norm_squared();
    ids.min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
}

/// A search over the terrain's cells. Its memory is reused from one to the next.
#[derive(Default)]
pub struct GridSearch(BestFirstSearch<f32>);

impl GridSearch {
    /// Forgets the last search, and begins one at the robot.
    pub fn begin(&mut self, drivable: &Drivable) {
        self.0.begin(drivable.start.index());
    }

    /// Settles the next cell, and returns it with its minimum cost.
    ///
    /// `cost_per_m` is the cost of a metre in a cell, at least 1. `heuristic` must never overestimate.
    pub fn next(
        &mut self,
        drivable: &Drivable,
        cost_per_m: impl Fn(SurfaceId) -> f32,
        heuristic: impl Fn(SurfaceId) -> f32,
    ) -> Option<(SurfaceId, f32)> {
        let (index, so_far) = self.0.settle_next()?;
        let id = SurfaceId::from_index(index);
        let grid = drivable.terrain.grid();
        for (side, link) in grid[id].data.links().iter().enumerate() {
            let Some(next) = *link else { continue };
            if self.cost(next).is_none() && drivable.allows(next) {
                let cost = so_far + cost_per_m(next) * grid.cell_m() * if side < 4 { 1.0 } else { SQRT_2 };
                self.0.relax(next.index(), index, cost, || heuristic(next));
            }
        }
        Some((id, so_far))
    }

    /// The minimum cost of a cell, if it has been settled.
    #[inline]
    pub fn cost(&self, id: SurfaceId) -> Option<f32> {
        self.0.cost(id.index())
    }

    /// The cells from the robot to a settled one.
    pub fn path_to(&self, id: SurfaceId) -> Vec<SurfaceId> {
        self.0.path_to(id.index()).into_iter().map(SurfaceId::from_index).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_finds_dijkstra_s_cost_with_fewer_expansions_and_fewest_steps_cost_more() {
        let terrain = TerrainMap::sketch(1.0, &vec![".".repeat(30); 30]);
        let grid = terrain.grid();
        let goal = Point::new(25.5, 20.5, 0.0);
        let drivable = Drivable::new(&terrain, &Body::new([0.2; 3], 1.0, 1.0), &Point::new(3.5, 8.5, 0.0)).unwrap();
        let mut search = GridSearch::default();
        for seed in 0..100 {
            let cell_cost = |id: SurfaceId| Random::new(seed).indexed(id.index() as u64).between(1.0..4.0) as f32;
            let mut run = |cell_cost: &dyn Fn(SurfaceId) -> f32, weight: f32| {
                search.begin(&drivable);
                let settled = std::iter::from_fn(|| {
                    search.next(&drivable, cell_cost, |id| weight * (grid.position(id) - goal).norm())
                });
                let (expansions, (id, cost)) =
                    settled.enumerate().find(|(_, (id, _))| grid.position(*id) == goal).unwrap();
                (cost, expansions, search.path_to(id))
            };
            let a_star = run(&cell_cost, 1.0);
            let dijkstra = run(&cell_cost, 0.0);
            let blind = run(&|_| 1.0, 0.0);
            assert!((a_star.0 - dijkstra.0).abs() < 1e-3 && a_star.1 < dijkstra.1);
            let blind_cost: f32 = blind
                .2
                .windows(2)
                .map(|step| cell_cost(step[1]) * (grid.position(step[1]) - grid.position(step[0])).norm())
                .sum();
            assert!(blind_cost > a_star.0);
        }
    }
}
