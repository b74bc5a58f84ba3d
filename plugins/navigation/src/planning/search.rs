//! Best-first search over a terrain map: A* with a heuristic, Dijkstra's algorithm without.

use crate::TerrainMap;
use fossor_core::geometry::SurfaceId;
use fossor_core::prelude::*;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f32::consts::SQRT_2;

/// What a robot keeps between its side and the edge of the traversable ground.
const SIDE_MARGIN_M: f32 = 0.06;
/// A robot or a goal this near to traversable ground counts as on it.
const SNAP_M: f32 = 0.6;

/// The cells that a robot's centre may visit, from where it stands.
#[derive(Clone, Copy)]
pub struct Drivable<'a> {
    terrain: &'a TerrainMap,
    least_clearance_m: f32,
    start: SurfaceId,
}

impl<'a> Drivable<'a> {
    /// The clearance that a robot needs to drive straight on.
    pub(crate) fn least_clearance_m(body: &Body) -> f32 {
        body.width_m as f32 / 2.0 + SIDE_MARGIN_M
    }

    /// `None` if the robot is nowhere near traversable ground.
    pub fn new(terrain: &'a TerrainMap, body: &Body, position: &Point) -> Option<Self> {
        let start = nearest(terrain, position, terrain.traversable_near(position, SNAP_M))?;
        Some(Self { terrain, least_clearance_m: Self::least_clearance_m(body), start })
    }

    /// The robot's cell.
    pub fn start(&self) -> SurfaceId {
        self.start
    }

    /// Whether a cell has room. A robot that stands too near an edge may use the cells around it.
    #[inline]
    pub fn allows(&self, id: SurfaceId) -> bool {
        let grid = self.terrain.grid();
        let clearance_m = grid[id].data.clearance_m();
        clearance_m >= self.least_clearance_m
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

/// A search's memory, which is reused from one to the next.
#[derive(Default)]
pub struct Search {
    nodes: Vec<Node>,
    /// Ordered by the bits of a cost, which sort as non-negative floats do.
    open: BinaryHeap<Reverse<(u32, SurfaceId)>>,
    round: u32,
}

#[derive(Clone, Copy, Default)]
struct Node {
    round: u32,
    cost: f32,
    parent: Option<SurfaceId>,
    is_settled: bool,
}

impl Search {
    /// Forgets the last search, and begins one at the robot.
    pub fn begin(&mut self, drivable: &Drivable) {
        self.round += 1;
        self.nodes.resize(drivable.terrain.grid().ids().len(), Node::default());
        self.nodes[drivable.start.index()] = Node { round: self.round, ..Node::default() };
        self.open.clear();
        self.open.push(Reverse((0, drivable.start)));
    }

    /// Settles the next cell, and returns it with its least cost.
    ///
    /// `toll` is the cost of a metre in a cell, at least 1. `to_go` must never overestimate.
    pub fn next(
        &mut self,
        drivable: &Drivable,
        toll: impl Fn(SurfaceId) -> f32,
        to_go: impl Fn(SurfaceId) -> f32,
    ) -> Option<(SurfaceId, f32)> {
        let id = loop {
            let Reverse((_, id)) = self.open.pop()?;
            if !std::mem::replace(&mut self.nodes[id.index()].is_settled, true) {
                break id;
            }
        };
        let (grid, so_far) = (drivable.terrain.grid(), self.nodes[id.index()].cost);
        for (side, link) in grid[id].data.links().iter().enumerate() {
            let Some(next) = *link else { continue };
            let node = &mut self.nodes[next.index()];
            let is_new = node.round != self.round;
            if (is_new || !node.is_settled) && drivable.allows(next) {
                let cost = so_far + toll(next) * grid.cell_m() * if side < 4 { 1.0 } else { SQRT_2 };
                if is_new || cost < node.cost {
                    *node = Node { round: self.round, cost, parent: Some(id), is_settled: false };
                    self.open.push(Reverse(((cost + to_go(next)).to_bits(), next)));
                }
            }
        }
        Some((id, so_far))
    }

    /// The least cost of a cell, if it has been settled.
    #[inline]
    pub fn cost(&self, id: SurfaceId) -> Option<f32> {
        self.nodes.get(id.index()).filter(|node| node.round == self.round && node.is_settled).map(|node| node.cost)
    }

    /// The cells from the robot to a settled one.
    pub fn path_to(&self, id: SurfaceId) -> Vec<SurfaceId> {
        let mut path: Vec<SurfaceId> = std::iter::successors(Some(id), |id| self.nodes[id.index()].parent).collect();
        path.reverse();
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_finds_dijkstra_s_cost_with_fewer_expansions_and_fewest_steps_cost_more() {
        let terrain = TerrainMap::sketch(1.0, &vec![".".repeat(30); 30]);
        let (grid, goal) = (terrain.grid(), Point::new(25.5, 20.5, 0.0));
        let drivable = Drivable::new(&terrain, &Body::new([0.2; 3], 1.0, 1.0), &Point::new(3.5, 8.5, 0.0)).unwrap();
        let mut search = Search::default();
        for seed in 0..100 {
            let toll = |id: SurfaceId| Random::new(seed).indexed(id.index() as u64).between(1.0..4.0) as f32;
            let mut run = |toll: &dyn Fn(SurfaceId) -> f32, greed: f32| {
                search.begin(&drivable);
                let settled =
                    std::iter::from_fn(|| search.next(&drivable, toll, |id| greed * (grid.position(id) - goal).norm()));
                let (expansions, (id, cost)) =
                    settled.enumerate().find(|(_, (id, _))| grid.position(*id) == goal).unwrap();
                (cost, expansions, search.path_to(id))
            };
            let (a_star, dijkstra, blind) = (run(&toll, 1.0), run(&toll, 0.0), run(&|_| 1.0, 0.0));
            assert!((a_star.0 - dijkstra.0).abs() < 1e-3 && a_star.1 < dijkstra.1);
            let blind_cost: f32 = blind
                .2
                .windows(2)
                .map(|step| toll(step[1]) * (grid.position(step[1]) - grid.position(step[0])).norm())
                .sum();
            assert!(blind_cost > a_star.0);
        }
    }
}
