//! The tree of motions that every search grows. Costs are seconds.

use super::curves::Curve;
use super::problem::{Problem, State};
use super::steering::Motion;

/// A curve that starts at a node.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub from: usize,
    pub curve: Curve,
}

/// The first solution that a search found.
#[derive(Clone, Copy)]
pub(super) struct FirstSolution {
    /// How many nodes had been expanded by then.
    pub expansions: usize,
    #[cfg(test)]
    pub length_m: f64,
}

pub(super) struct Node {
    pub state: State,
    pub cost: f64,
    pub children: Vec<usize>,
    /// The edge from its parent.
    incoming: Option<Edge>,
}

#[derive(Default)]
pub(super) struct Tree {
    pub nodes: Vec<Node>,
    /// The collision-free Dubins paths from nodes to the goal.
    pub solutions: Vec<Edge>,
    pub first: Option<FirstSolution>,
    pub expansions: usize,
    pub rewirings: usize,
}

impl Tree {
    pub fn new(problem: &Problem, roots: &[State]) -> Self {
        let nodes =
            roots.iter().map(|&state| Node { state, cost: 0.0, children: Vec::new(), incoming: None }).collect();
        let mut tree = Self { nodes, ..Self::default() };
        for root in 0..roots.len() {
            tree.try_goal(problem, root);
        }
        tree
    }

    pub fn add(&mut self, parent: usize, motion: &Motion) -> usize {
        let node = self.nodes.len();
        let cost = self.nodes[parent].cost + motion.seconds;
        self.nodes[parent].children.push(node);
        self.nodes.push(Node {
            state: motion.end,
            cost,
            children: Vec::new(),
            incoming: Some(Edge { from: parent, curve: motion.curve }),
        });
        node
    }

    /// Reaches a node by another motion, if that is cheaper. Its descendants gain as much.
    pub fn rewire(&mut self, node: usize, parent: usize, motion: &Motion) -> bool {
        let gain = self.nodes[node].cost - self.nodes[parent].cost - motion.seconds;
        let Some(old) = self.nodes[node].incoming else { return false };
        let is_cheaper = gain > 1e-6;
        if !is_cheaper {
            return false;
        }
        self.nodes[old.from].children.retain(|&child| child != node);
        self.nodes[parent].children.push(node);
        self.nodes[node].incoming = Some(Edge { from: parent, curve: motion.curve });
        self.nodes[node].state = motion.end;
        let mut cheaper = vec![node];
        while let Some(next) = cheaper.pop() {
            self.nodes[next].cost -= gain;
            cheaper.extend(&self.nodes[next].children);
        }
        self.rewirings += 1;
        true
    }

    /// Makes a node a solution, if the Dubins path from it to the goal is free.
    pub fn try_goal(&mut self, problem: &Problem, node: usize) -> bool {
        let state = self.nodes[node].state;
        let Some(curve) = problem.to_goal(&state).filter(|&curve| problem.leads_to(&state, curve, problem.goal.z))
        else {
            return false;
        };
        let solution = Edge { from: node, curve };
        self.solutions.push(solution);
        if self.first.is_none() {
            self.first = Some(FirstSolution {
                expansions: self.expansions,
                #[cfg(test)]
                length_m: self.edges_to_root(solution).iter().map(|edge| edge.curve.length_m()).sum(),
            });
        }
        true
    }

    /// Whether a search may go on: for `iterations` until it has a solution, and then for `refinements` more.
    pub fn has_budget(&self, iterations: usize, refinements: usize) -> bool {
        self.expansions < self.first.map_or(iterations, |first| first.expansions + refinements)
    }

    /// The cheapest solution, and its cost.
    pub fn best(&self, problem: &Problem) -> Option<(&Edge, f64)> {
        let cost = |edge: &Edge| self.nodes[edge.from].cost + edge.curve.length_m() / problem.speed_m_s;
        self.solutions.iter().map(|edge| (edge, cost(edge))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn edges_to_root(&self, last: Edge) -> Vec<Edge> {
        std::iter::successors(Some(last), |edge| self.nodes[edge.from].incoming).collect()
    }

    /// The states from the start to the goal.
    pub fn path(&self, problem: &Problem) -> Option<Vec<State>> {
        let edges = self.edges_to_root(*self.best(problem)?.0);
        let root = self.nodes[edges.last()?.from].state;
        let along = edges.iter().rev().flat_map(|edge| problem.roll_out(&self.nodes[edge.from].state, edge.curve));
        Some([root].into_iter().chain(along.map(|(state, _)| state)).collect())
    }
}
