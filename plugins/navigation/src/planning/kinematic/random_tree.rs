//! RRT (LaValle and Kuffner, 2001) and RRT* (Karaman and Frazzoli, 2011), which Teniente (2015) compares with.
//!
//! Like HRA*, both try the Dubins path to the goal from every new node. A node that fails to grow is
//! counted as farther off, or one that faces a wall would be picked for ever.

use super::course::{Course, State, level};
use super::curves::Curve;
use super::steering::Move;
use super::tree::Tree;
use fossor_core::geometry::SurfaceId;
use fossor_core::prelude::*;

/// The share of samples that are the goal, and the motions among which RRT picks.
const GOAL_SHARE: f64 = 0.05;
const MOTIONS: usize = 7;
/// RRT* grows by this much, and rewires so many nodes within twice that.
const STRIDE_M: f64 = 1.0;
const NEIGHBOURS: usize = 24;

settings! {
    /// Settings of `rrt` and `rrt-star`.
    pub struct RrtSettings {
        /// The tightest turn. Without it: 1.2 times a car's tightest, or half the length of another robot.
        radius_m: Option<f64> = None, 0.01..=100.0;
        /// The most samples before there is a path.
        iterations: usize = 20_000, 1.0..=2e5;
        /// How many more are taken to shorten it.
        refinements: usize = 2000, 0.0..=2e5;
    }
}

/// The cheapest way into `end` from the nodes around it, and cheaper ways from it to them.
fn graft(tree: &mut Tree, course: &Course, mut parent: usize, mut motion: Move) -> usize {
    let (end, speed) = (motion.end, course.speed_m_s);
    let apart = |state: &State| (state.placing.at - end.placing.at).norm();
    let is_near =
        |state: &State| apart(state) < 2.0 * STRIDE_M && (state.placing.heading - end.placing.heading).cos() > 0.0;
    let mut near: Vec<usize> = (0..tree.nodes.len()).filter(|&node| is_near(&tree.nodes[node].state)).collect();
    near = near.iter().copied().step_by(near.len().div_ceil(NEIGHBOURS).max(1)).collect();
    let driven = |curve: Curve, end| Move { curve, end, seconds: curve.length_m() / speed };
    for &other in &near {
        let longest_m = (tree.nodes[parent].cost + motion.seconds - tree.nodes[other].cost) * speed;
        if let Some(curve) = course.between(&tree.nodes[other].state, &end, longest_m) {
            (parent, motion) = (other, driven(curve, end));
        }
    }
    let node = tree.add(parent, &motion);
    for other in near {
        let (state, longest_m) = (tree.nodes[other].state, (tree.nodes[other].cost - tree.nodes[node].cost) * speed);
        if let Some(curve) = course.between(&end, &state, longest_m) {
            tree.rewire(other, node, &driven(curve, state));
        }
    }
    node
}

impl RrtSettings {
    pub(super) fn grow(&self, course: &Course, roots: &[State], rewires: bool, random: &mut Random) -> Tree {
        let (grid, mut tree) = (course.terrain.grid(), Tree::new(course, roots));
        let ground: Vec<SurfaceId> = grid.ids().filter(|&id| grid[id].data.clearance_m() > 0.0).collect();
        // For each node, the spot that it is heading for, and how often it has failed.
        let aim =
            |state: &State| (course.position(state) + (state.placing.ahead() * course.radius_m).cast().push(0.0), 1.0);
        let mut aims: Vec<(Point, f32)> = roots.iter().map(aim).collect();
        while tree.expansions < tree.first.map_or(self.iterations, |(first, _)| first + self.refinements) {
            tree.expansions += 1;
            let sample =
                if random.chance(GOAL_SHARE) { course.goal } else { grid.position(ground[random.below(ground.len())]) };
            let distances = aims.iter().map(|(aim, failures)| ((aim - sample).norm_squared() + 0.1) * failures);
            let Some((parent, _)) = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let (from, off) = (tree.nodes[parent].state, |motion: &Move| (aim(&motion.end).0 - sample).norm());
            let motion = if rewires {
                let curve = Curve::dubins(&from.placing, level(&sample), None, course.radius_m);
                curve.and_then(|curve| course.free_part(&from, curve.cut(STRIDE_M), course.speed_m_s))
            } else {
                (0..MOTIONS)
                    .filter_map(|_| course.random_move(&from, 1.0, random))
                    .min_by(|a, b| off(a).total_cmp(&off(b)))
            };
            aims[parent].1 *=
                if motion.as_ref().is_some_and(|it| off(it) < (aims[parent].0 - sample).norm()) { 1.0 } else { 1.5 };
            if let Some(motion) = motion {
                aims.push(aim(&motion.end));
                let node = if rewires { graft(&mut tree, course, parent, motion) } else { tree.add(parent, &motion) };
                tree.try_goal(course, node);
            }
        }
        tree
    }
}
