//! Hybrid randomised A* (HRA*), and the same search over a fixed lattice of arcs.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat
//! Politècnica de Catalunya, 2015. The thesis never retires a node. Here an expanded one is closed, and
//! all are opened again when none is left. Its second variant counts new cells in the grid of the
//! rewiring, whose 72 headings leave nearly every cell new; here it counts them with 8.

use super::course::{Course, State};
use super::curves::{Arc, Curve};
use super::steering::Move;
use super::tree::Tree;
use fossor_core::geometry::OpenList;
use fossor_core::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::f64::consts::TAU;

const CELL_M: f64 = 0.3;
const HEADINGS: f64 = 72.0;
const NOVEL_HEADINGS: f64 = 8.0;
/// The free way ahead is measured up to this far.
const SIGHT_M: f64 = 1.5;

settings! {
    /// Settings of `hra`.
    pub struct HraSettings {
        /// The tightest turn. Without it: 1.2 times a car's tightest, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// 2 drops motions that find no new cell, until there is a path. 1 keeps them.
        variant: u32 = 2, 1.0..=2.0;
        /// The motions that are drawn at each node.
        motions: usize = 7, 1.0..=100.0;
        /// The greater, the faster and straighter they are.
        bias: f64 = 1.0, 0.01..=100.0;
        /// The seconds that a node is set back with 1 m of room ahead. With half of that, it is twice as many.
        caution: f64 = 0.1, 0.0..=100.0;
        /// The most nodes that are expanded before there is a path.
        iterations: usize = 100_000, 1.0..=1e6;
        /// How many more are expanded to shorten it.
        refinements: usize = 2000, 0.0..=1e6;
    }
}

settings! {
    /// Settings of `lattice`.
    pub struct LatticeSettings {
        /// The tightest turn. Without it: 1.2 times a car's tightest, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// The arcs from each node, from the tightest to the left to the tightest to the right.
        motions: usize = 7, 2.0..=100.0;
        /// The most nodes that are expanded before there is a path.
        iterations: usize = 100_000, 1.0..=1e6;
        /// How many more are expanded to shorten it.
        refinements: usize = 2000, 0.0..=1e6;
    }
}

type Key = [i32; 4];

struct BestFirst<'a> {
    course: &'a Course<'a>,
    tree: Tree,
    /// Nodes are rewired and expanded again, so none is ever settled.
    open: OpenList<f64>,
    holders: FxHashMap<Key, usize>,
    caution: f64,
}

fn key(course: &Course, state: &State, headings: f64) -> Key {
    let ([x, y], turns) = ([state.placing.at.x, state.placing.at.y].map(|it| it / CELL_M), state.placing.heading / TAU);
    [x, y, f64::from(course.position(state).z), (turns * headings + 0.5).rem_euclid(headings)]
        .map(|it| it.floor() as i32)
}

impl<'a> BestFirst<'a> {
    fn new(course: &'a Course<'a>, roots: &[State], caution: f64) -> Self {
        Self {
            course,
            tree: Tree::new(course, roots),
            open: OpenList::default(),
            holders: FxHashMap::default(),
            caution,
        }
    }

    /// No path through a node takes less time.
    fn bound(&self, node: usize) -> f64 {
        let (course, node) = (self.course, &self.tree.nodes[node]);
        node.cost + course.to_goal(&node.state).map_or(0.0, |curve| curve.length_m()) / course.speed_m_s
    }

    fn offer(&mut self, node: usize) {
        let ahead = self.course.roll(&self.tree.nodes[node].state, Arc { curvature: 0.0, length_m: SIGHT_M }.into());
        let penalty =
            if self.caution > 0.0 { self.caution / ahead.last().map_or(0.02, |(_, free_m)| free_m) } else { 0.0 };
        self.open.push(node, self.bound(node) + penalty);
    }

    /// Adds a motion's end to the tree, or rewires the node that holds its cell.
    fn take(&mut self, parent: usize, motion: &Move) {
        let (course, cell) = (self.course, key(self.course, &motion.end, HEADINGS));
        let node = match self.holders.get(&cell) {
            None => *self.holders.entry(cell).or_insert(self.tree.add(parent, motion)),
            Some(&old)
                if self.tree.nodes[old].children.is_empty() && self.tree.solutions.iter().all(|it| it.0 != old) =>
            {
                if !self.tree.rewire(old, parent, motion) {
                    return;
                }
                old
            }
            Some(&old) => {
                let ([from, to], speed) = ([parent, old].map(|it| &self.tree.nodes[it]), course.speed_m_s);
                if let Some(curve) = course.between(&from.state, &to.state, (to.cost - from.cost) * speed) {
                    self.tree.rewire(old, parent, &Move { curve, end: to.state, seconds: curve.length_m() / speed });
                }
                return;
            }
        };
        if !self.tree.try_goal(course, node) {
            self.offer(node);
        }
    }

    /// `motions` is told whether there is a path yet. If it is `random`, a node is worth expanding again.
    fn run(
        mut self,
        [iterations, refinements]: [usize; 2],
        random: bool,
        mut motions: impl FnMut(&State, bool) -> Vec<Move>,
    ) -> Tree {
        let mut reopened = 0;
        while self.tree.expansions < self.tree.first.map_or(iterations, |(first, _)| first + refinements) {
            // A tree that no longer grows has filled all the room that it has.
            let is_worth_it = random
                && self.tree.first.is_none()
                && (self.tree.nodes.len() > reopened + reopened / 50 || self.tree.expansions < 200);
            if self.open.is_empty() && (self.tree.expansions == 0 || is_worth_it) {
                reopened = self.tree.nodes.len();
                (0..self.tree.nodes.len()).for_each(|node| self.offer(node));
            }
            let Some(node) = self.open.pop() else { break };
            self.tree.expansions += 1;
            if self.tree.best(self.course).is_none_or(|(_, best)| self.bound(node) < best) {
                let state = self.tree.nodes[node].state;
                motions(&state, self.tree.first.is_some()).iter().for_each(|motion| self.take(node, motion));
            }
        }
        self.tree
    }
}

impl HraSettings {
    pub(super) fn grow(&self, course: &Course, roots: &[State], random: &mut Random) -> Tree {
        let mut visited = FxHashSet::default();
        BestFirst::new(course, roots, self.caution).run([self.iterations, self.refinements], true, |from, has_path| {
            let mut is_novel = |motion: &Move| {
                let cells = course.roll(from, motion.curve).map(|(state, _)| key(course, &state, NOVEL_HEADINGS));
                cells.filter(|&cell| visited.insert(cell)).count() > 0
            };
            let drawn = (0..self.motions).filter_map(|_| course.random_move(from, self.bias, random));
            drawn.filter(|motion| self.variant == 1 || has_path || is_novel(motion)).collect()
        })
    }
}

impl LatticeSettings {
    pub(super) fn grow(&self, course: &Course, roots: &[State]) -> Tree {
        let arc = |index: usize| {
            let share = 2.0 * index as f64 / (self.motions - 1) as f64 - 1.0;
            Curve::from(Arc { curvature: share / course.radius_m, length_m: 1.5 * CELL_M })
        };
        BestFirst::new(course, roots, 0.0).run([self.iterations, self.refinements], false, |from, _| {
            (0..self.motions).filter_map(|index| course.free_part(from, arc(index), course.speed_m_s)).collect()
        })
    }
}
