//! The tree of motions that every search grows. Costs are seconds.

use super::course::{Course, State};
use super::curves::Curve;
use super::steering::Move;

pub(super) struct Node {
    pub state: State,
    pub cost: f64,
    pub children: Vec<usize>,
    /// The node before it, and the way from there.
    from: Option<(usize, Curve)>,
}

#[derive(Default)]
pub(super) struct Tree {
    pub nodes: Vec<Node>,
    /// The nodes from which the Dubins path to the goal is free, each with that path.
    pub solutions: Vec<(usize, Curve)>,
    /// How many nodes had been expanded when the first was found, and the length of its path.
    pub first: Option<(usize, f64)>,
    pub expansions: usize,
    pub rewirings: usize,
}

impl Tree {
    pub fn new(course: &Course, roots: &[State]) -> Self {
        let nodes = roots.iter().map(|&state| Node { state, cost: 0.0, children: Vec::new(), from: None }).collect();
        let mut tree = Self { nodes, ..Self::default() };
        (0..roots.len()).for_each(|root| _ = tree.try_goal(course, root));
        tree
    }

    pub fn add(&mut self, parent: usize, motion: &Move) -> usize {
        let (node, cost) = (self.nodes.len(), self.nodes[parent].cost + motion.seconds);
        self.nodes[parent].children.push(node);
        self.nodes.push(Node { state: motion.end, cost, children: Vec::new(), from: Some((parent, motion.curve)) });
        node
    }

    /// Reaches a node by another motion, if that is cheaper. Its descendants gain as much.
    pub fn rewire(&mut self, node: usize, parent: usize, motion: &Move) -> bool {
        let gain = self.nodes[node].cost - self.nodes[parent].cost - motion.seconds;
        let Some((old, _)) = self.nodes[node].from.filter(|_| gain > 1e-6) else { return false };
        self.nodes[old].children.retain(|&child| child != node);
        self.nodes[parent].children.push(node);
        (self.nodes[node].from, self.nodes[node].state) = (Some((parent, motion.curve)), motion.end);
        let mut cheaper = vec![node];
        while let Some(next) = cheaper.pop() {
            self.nodes[next].cost -= gain;
            cheaper.extend(&self.nodes[next].children);
        }
        self.rewirings += 1;
        true
    }

    /// Makes a node a solution, if the Dubins path from it to the goal is free.
    pub fn try_goal(&mut self, course: &Course, node: usize) -> bool {
        let state = self.nodes[node].state;
        let Some(curve) = course.to_goal(&state).filter(|&it| course.leads_to(&state, it, course.goal.z)) else {
            return false;
        };
        self.solutions.push((node, curve));
        if self.first.is_none() {
            self.first = Some((self.expansions, self.legs(&(node, curve)).iter().map(|leg| leg.1.length_m()).sum()));
        }
        true
    }

    /// The cheapest solution, and its cost.
    pub fn best(&self, course: &Course) -> Option<(&(usize, Curve), f64)> {
        let costs = self.solutions.iter().map(|it| (it, self.nodes[it.0].cost + it.1.length_m() / course.speed_m_s));
        costs.min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn legs(&self, solution: &(usize, Curve)) -> Vec<(usize, Curve)> {
        std::iter::successors(Some(*solution), |leg| self.nodes[leg.0].from).collect()
    }

    /// The states from the start to the goal.
    pub fn path(&self, course: &Course) -> Option<Vec<State>> {
        let legs = self.legs(self.best(course)?.0);
        let along = legs.iter().rev().flat_map(|&(node, curve)| course.roll(&self.nodes[node].state, curve));
        Some([self.nodes[legs.last()?.0].state].into_iter().chain(along.map(|(state, _)| state)).collect())
    }
}
