//! RRT (LaValle and Kuffner, 2001) and RRT* (Karaman and Frazzoli, 2011), which Teniente (2015) compares with.
//!
//! Like HRA*, both try the Dubins path to the goal from every new node. A node that fails to grow is
//! counted as farther off, or one that faces a wall would be picked for ever.

use super::curves::Curve;
use super::problem::{Problem, State, planar};
use super::steering::Motion;
use super::tree::Tree;
use fossor_core::geometry::SurfaceId;
use fossor_core::prelude::*;

/// The fraction of samples that are the goal.
const GOAL_BIAS: f64 = 0.05;
/// The number of random motions among which RRT picks.
const MOTIONS: usize = 7;
/// RRT* extends by this step, and rewires up to this many nodes within two steps.
const EXTENSION_M: f64 = 1.0;
const NEIGHBOURS: usize = 24;

settings! {
    /// Settings of `rrt` and `rrt-star`.
    pub struct RrtSettings {
        /// The minimum turning radius. Without it: 1.2 times a car's own, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// The maximum number of samples before there is a path.
        iterations: usize = 20_000, 1.0..=2e5;
        /// How many more are taken to shorten it.
        refinements: usize = 2000, 0.0..=2e5;
    }
}

/// Adds the end of a motion under its cheapest near parent, and rewires the near nodes through it.
fn add_and_rewire(tree: &mut Tree, problem: &Problem, mut parent: usize, mut motion: Motion) -> usize {
    let end = motion.end;
    let speed = problem.speed_m_s;
    let distance = |state: &State| (state.pose.at - end.pose.at).norm();
    let is_near =
        |state: &State| distance(state) < 2.0 * EXTENSION_M && (state.pose.heading - end.pose.heading).cos() > 0.0;
    let mut near: Vec<usize> = (0..tree.nodes.len()).filter(|&node| is_near(&tree.nodes[node].state)).collect();
    near = near.iter().copied().step_by(near.len().div_ceil(NEIGHBOURS).max(1)).collect();
    let driven = |curve: Curve, end| Motion { curve, end, seconds: curve.length_m() / speed };
    for &other in &near {
        let max_length_m = (tree.nodes[parent].cost + motion.seconds - tree.nodes[other].cost) * speed;
        if let Some(curve) = problem.between(&tree.nodes[other].state, &end, max_length_m) {
            parent = other;
            motion = driven(curve, end);
        }
    }
    let node = tree.add(parent, &motion);
    for other in near {
        let state = tree.nodes[other].state;
        let max_length_m = (tree.nodes[other].cost - tree.nodes[node].cost) * speed;
        if let Some(curve) = problem.between(&end, &state, max_length_m) {
            tree.rewire(other, node, &driven(curve, state));
        }
    }
    node
}

/// What the nearest-neighbour search knows of a node.
struct Tip {
    /// The point one turning radius ahead of it.
    ahead: Point,
    /// A factor on its squared distances, which grows whenever it fails to extend towards a sample.
    penalty: f32,
}

impl Tip {
    fn of(problem: &Problem, state: &State) -> Self {
        Self { ahead: problem.position(state) + (state.pose.ahead() * problem.radius_m).cast().push(0.0), penalty: 1.0 }
    }
}

impl RrtSettings {
    pub(super) fn grow(&self, problem: &Problem, roots: &[State], rewires: bool, random: &mut Random) -> Tree {
        let grid = problem.terrain.grid();
        let mut tree = Tree::new(problem, roots);
        let ground: Vec<SurfaceId> = grid.ids().filter(|&id| grid[id].data.clearance_m() > 0.0).collect();
        let mut tips: Vec<Tip> = roots.iter().map(|root| Tip::of(problem, root)).collect();
        while tree.has_budget(self.iterations, self.refinements) {
            tree.expansions += 1;
            let sample = if random.bernoulli(GOAL_BIAS) {
                problem.goal
            } else {
                grid.position(ground[random.below(ground.len())])
            };
            let distances = tips.iter().map(|tip| ((tip.ahead - sample).norm_squared() + 0.1) * tip.penalty);
            let Some((parent, _)) = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let from = tree.nodes[parent].state;
            let remaining_m = |motion: &Motion| (Tip::of(problem, &motion.end).ahead - sample).norm();
            let motion = if rewires {
                let curve = Curve::dubins(&from.pose, planar(&sample), None, problem.radius_m);
                curve.and_then(|curve| problem.free_part(&from, curve.cut(EXTENSION_M), problem.speed_m_s))
            } else {
                (0..MOTIONS)
                    .filter_map(|_| problem.random_motion(&from, 1.0, random))
                    .min_by(|a, b| remaining_m(a).total_cmp(&remaining_m(b)))
            };
            let before_m = (tips[parent].ahead - sample).norm();
            if !motion.as_ref().is_some_and(|motion| remaining_m(motion) < before_m) {
                tips[parent].penalty *= 1.5;
            }
            if let Some(motion) = motion {
                tips.push(Tip::of(problem, &motion.end));
                let node = if rewires {
                    add_and_rewire(&mut tree, problem, parent, motion)
                } else {
                    tree.add(parent, &motion)
                };
                tree.try_goal(problem, node);
            }
        }
        tree
    }
}
