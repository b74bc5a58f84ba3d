//! Hybrid randomised A* (HRA*), and the same search over a fixed lattice of arcs.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat
//! Politècnica de Catalunya, 2015. The thesis never retires a node. Here an expanded one is closed, and
//! all are opened again when none is left. Its second variant counts new cells in the grid of the
//! rewiring, whose 72 headings leave nearly every cell new; here it counts them with 8.

use super::curves::{Arc, Curve};
use super::problem::{Problem, State};
use super::steering::Motion;
use super::tree::Tree;
use fossor_core::geometry::OpenList;
use fossor_core::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::f64::consts::TAU;

const CELL_M: f64 = 0.3;
const HEADINGS: f64 = 72.0;
const NOVEL_HEADINGS: f64 = 8.0;
/// The free distance ahead is measured up to this far.
const LOOKAHEAD_M: f64 = 1.5;

settings! {
    /// Settings of `hra`.
    pub struct HraSettings {
        /// The minimum turning radius. Without it: 1.2 times a car's own, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// 2 drops motions that find no new cell, until there is a path. 1 keeps them.
        variant: u32 = 2, 1.0..=2.0;
        /// The number of motions that are sampled at each node.
        motions: usize = 7, 1.0..=100.0;
        /// The sampling bias towards fast and straight motions.
        bias: f64 = 1.0, 0.01..=100.0;
        /// The penalty, in seconds, of a node with 1 m of free space ahead. With half of that, it is doubled.
        caution: f64 = 0.1, 0.0..=100.0;
        /// The maximum number of nodes that are expanded before there is a path.
        iterations: usize = 100_000, 1.0..=1e6;
        /// How many more are expanded to shorten it.
        refinements: usize = 2000, 0.0..=1e6;
    }
}

settings! {
    /// Settings of `lattice`.
    pub struct LatticeSettings {
        /// The minimum turning radius. Without it: 1.2 times a car's own, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// The arcs from each node, from the tightest to the left to the tightest to the right.
        motions: usize = 7, 2.0..=100.0;
        /// The maximum number of nodes that are expanded before there is a path.
        iterations: usize = 100_000, 1.0..=1e6;
        /// How many more are expanded to shorten it.
        refinements: usize = 2000, 0.0..=1e6;
    }
}

type Key = [i32; 4];

struct BestFirst<'a> {
    problem: &'a Problem<'a>,
    tree: Tree,
    /// Nodes are rewired and expanded again, so none is ever settled.
    open: OpenList<f64>,
    node_of_cell: FxHashMap<Key, usize>,
    caution: f64,
}

fn key(problem: &Problem, state: &State, headings: f64) -> Key {
    let cell = state.pose.at / CELL_M;
    let turns = state.pose.heading / TAU;
    [cell.x, cell.y, f64::from(problem.position(state).z), (turns * headings + 0.5).rem_euclid(headings)]
        .map(|it| it.floor() as i32)
}

impl<'a> BestFirst<'a> {
    fn new(problem: &'a Problem<'a>, roots: &[State], caution: f64) -> Self {
        Self {
            problem,
            tree: Tree::new(problem, roots),
            open: OpenList::default(),
            node_of_cell: FxHashMap::default(),
            caution,
        }
    }

    /// A lower bound on the time of any path through a node.
    fn bound(&self, node: usize) -> f64 {
        let problem = self.problem;
        let node = &self.tree.nodes[node];
        node.cost + problem.to_goal(&node.state).map_or(0.0, |curve| curve.length_m()) / problem.speed_m_s
    }

    fn push_open(&mut self, node: usize) {
        let ahead =
            self.problem.roll_out(&self.tree.nodes[node].state, Arc { curvature: 0.0, length_m: LOOKAHEAD_M }.into());
        let penalty =
            if self.caution > 0.0 { self.caution / ahead.last().map_or(0.02, |(_, free_m)| free_m) } else { 0.0 };
        self.open.push(node, self.bound(node) + penalty);
    }

    /// Adds a motion's end to the tree, or rewires the node that holds its cell.
    fn insert(&mut self, parent: usize, motion: &Motion) {
        let problem = self.problem;
        let cell = key(self.problem, &motion.end, HEADINGS);
        let node = match self.node_of_cell.get(&cell) {
            None => *self.node_of_cell.entry(cell).or_insert(self.tree.add(parent, motion)),
            Some(&old)
                if self.tree.nodes[old].children.is_empty()
                    && self.tree.solutions.iter().all(|edge| edge.from != old) =>
            {
                if !self.tree.rewire(old, parent, motion) {
                    return;
                }
                old
            }
            Some(&old) => {
                let from = &self.tree.nodes[parent];
                let to = &self.tree.nodes[old];
                let speed = problem.speed_m_s;
                if let Some(curve) = problem.between(&from.state, &to.state, (to.cost - from.cost) * speed) {
                    self.tree.rewire(old, parent, &Motion { curve, end: to.state, seconds: curve.length_m() / speed });
                }
                return;
            }
        };
        if !self.tree.try_goal(problem, node) {
            self.push_open(node);
        }
    }

    /// `motions` is told whether there is a path yet. If it `is_random`, a node is worth expanding again.
    fn run(
        mut self,
        iterations: usize,
        refinements: usize,
        is_random: bool,
        mut motions: impl FnMut(&State, bool) -> Vec<Motion>,
    ) -> Tree {
        let mut reopened = 0;
        while self.tree.has_budget(iterations, refinements) {
            // A tree that no longer grows has filled all the free space.
            let may_reopen = is_random
                && self.tree.first.is_none()
                && (self.tree.nodes.len() > reopened + reopened / 50 || self.tree.expansions < 200);
            if self.open.is_empty() && (self.tree.expansions == 0 || may_reopen) {
                reopened = self.tree.nodes.len();
                for node in 0..self.tree.nodes.len() {
                    self.push_open(node);
                }
            }
            let Some(node) = self.open.pop() else { break };
            self.tree.expansions += 1;
            if self.tree.best(self.problem).is_none_or(|(_, best)| self.bound(node) < best) {
                let state = self.tree.nodes[node].state;
                for motion in motions(&state, self.tree.first.is_some()) {
                    self.insert(node, &motion);
                }
            }
        }
        self.tree
    }
}

impl HraSettings {
    pub(super) fn grow(&self, problem: &Problem, roots: &[State], random: &mut Random) -> Tree {
        let mut visited = FxHashSet::default();
        BestFirst::new(problem, roots, self.caution).run(self.iterations, self.refinements, true, |from, has_path| {
            let mut is_novel = |motion: &Motion| {
                let cells = problem.roll_out(from, motion.curve).map(|(state, _)| key(problem, &state, NOVEL_HEADINGS));
                cells.filter(|&cell| visited.insert(cell)).count() > 0
            };
            let drawn = (0..self.motions).filter_map(|_| problem.random_motion(from, self.bias, random));
            drawn.filter(|motion| self.variant == 1 || has_path || is_novel(motion)).collect()
        })
    }
}

impl LatticeSettings {
    pub(super) fn grow(&self, problem: &Problem, roots: &[State]) -> Tree {
        let arc = |index: usize| {
            let fraction = 2.0 * index as f64 / (self.motions - 1) as f64 - 1.0;
            Curve::from(Arc { curvature: fraction / problem.radius_m, length_m: 1.5 * CELL_M })
        };
        BestFirst::new(problem, roots, 0.0).run(self.iterations, self.refinements, false, |from, _| {
            (0..self.motions).filter_map(|index| problem.free_part(from, arc(index), problem.speed_m_s)).collect()
        })
    }
}
