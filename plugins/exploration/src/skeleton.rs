//! The ground that a robot can reach, as a sparse graph along the middle of its galleries.
//!
//! It is the Reeb graph of the driving distance: each node is a connected part of one band of that.

use fossor_core::geometry::BestFirstSearch;
use fossor_core::geometry::{SurfaceId, flood};
use fossor_core::prelude::*;
use fossor_navigation::TerrainMap;
use fossor_navigation::planning::ReachableSet;

const BAND_M: f32 = 0.5;
const NO_NODE: u32 = u32::MAX;

/// The positions of the nodes, and their adjacency lists.
#[derive(Clone, Debug, Default)]
pub(crate) struct Skeleton {
    pub positions: Vec<Point>,
    pub neighbours: Vec<Vec<usize>>,
    /// The node of each cell of the terrain.
    owners: Vec<u32>,
}

impl Skeleton {
    /// Node 0 holds the robot.
    pub fn of(terrain: &TerrainMap, reach: &ReachableSet) -> Self {
        let grid = terrain.grid();
        let band = |id| reach.distance_m(id).map(|metres| (metres / BAND_M) as u32);
        let linked = |id: SurfaceId| grid[id].data.links().iter().flatten().copied();
        let mut skeleton = Self { owners: vec![NO_NODE; grid.ids().len()], ..Self::default() };
        for &seed in reach.cells() {
            if skeleton.owners[seed.index()] != NO_NODE {
                continue;
            }
            let node = skeleton.positions.len();
            let own = band(seed);
            let mut touched = Vec::new();
            let claim = |id: SurfaceId| {
                let owner = &mut skeleton.owners[id.index()];
                if *owner == NO_NODE && band(id) == own {
                    *owner = node as u32;
                    return true;
                }
                if *owner < node as u32 {
                    touched.push(*owner as usize);
                }
                false
            };
            let cells = flood([seed], linked, claim);
            skeleton.positions.push(cells.iter().map(|&id| grid.position(id)).sum::<Point>() / cells.len() as f32);
            touched.sort_unstable();
            touched.dedup();
            for &other in &touched {
                skeleton.neighbours[other].push(node);
            }
            skeleton.neighbours.push(touched);
        }
        skeleton
    }

    /// A skeleton that belongs to no terrain.
    pub fn new(positions: Vec<Point>, edges: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut neighbours = vec![Vec::new(); positions.len()];
        for [a, b] in edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self { positions, neighbours, owners: Vec::new() }
    }

    /// The node of a cell that was reached.
    pub fn node_of(&self, id: SurfaceId) -> usize {
        self.owners[id.index()] as usize
    }

    /// The distance from a node to each, through the nodes that are `open`. Infinite beyond `limit_m`.
    pub fn distances_m(&self, from: usize, limit_m: f32, open: impl Fn(usize) -> bool) -> Vec<f32> {
        let edges = |node: usize| {
            let others = self.neighbours[node].iter().filter(|&&other| open(other));
            others.map(move |&other| (other, (self.positions[other] - self.positions[node]).norm()))
        };
        shortest_distances(self.positions.len(), from, limit_m, edges)
    }
}

/// Dijkstra's algorithm on `count` nodes, each of which has `edges` with their lengths.
pub(crate) fn shortest_distances<I: Iterator<Item = (usize, f32)>>(
    count: usize,
    from: usize,
    limit_m: f32,
    edges: impl Fn(usize) -> I,
) -> Vec<f32> {
    let mut distances = vec![f32::INFINITY; count];
    let mut search = BestFirstSearch::<f32>::default();
    search.begin(from);
    while let Some((node, so_far_m)) = search.settle_next()
        && so_far_m <= limit_m
    {
        distances[node] = so_far_m;
        for (next, length_m) in edges(node) {
            search.relax(next, node, so_far_m + length_m, || 0.0);
        }
    }
    distances
}
