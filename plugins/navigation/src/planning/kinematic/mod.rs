//! Planners whose paths a car can drive: forwards only, and never tighter than a given circle.

mod best_first;
mod curves;
mod problem;
mod random_tree;
mod steering;
#[cfg(test)]
mod tests;
mod tree;

pub use best_first::{HraSettings, LatticeSettings};
pub use random_tree::RrtSettings;

use super::{AStar, Planner, Request};
use curves::Pose2;
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use problem::{Problem, State};
use std::f64::consts::TAU;
use tree::Tree;

/// A car's default radius over its minimum: the follower needs some steering to spare.
const RADIUS_MARGIN: f64 = 1.2;
/// A robot that turns on the spot may start with any of this many headings.
const START_HEADINGS: usize = 16;
/// A path is kept while the robot is this near to it, and the goal this near to its end.
const ON_PATH_M: f64 = 0.2;

type Grow = Box<dyn FnMut(&Problem, &[State]) -> Tree + Send + Sync>;

/// A pose on a path, and the height of the ground there.
struct Waypoint {
    pose: Pose2,
    z: f32,
}

/// The planners `hra`, `lattice`, `rrt` and `rrt-star`.
pub struct Kinematic {
    grow: Grow,
    body: Body,
    radius_m: f64,
    /// The last path. A random search would find another each time.
    last_path: Vec<Waypoint>,
}

impl Kinematic {
    fn new(body: &Body, radius_m: Option<f64>, grow: Grow) -> Self {
        let (default_m, limit_m) = match body.locomotion {
            Locomotion::Steered { min_radius_m } => (RADIUS_MARGIN * min_radius_m, min_radius_m),
            _ => (body.length_m / 2.0, 0.0),
        };
        Self { grow, body: *body, radius_m: radius_m.unwrap_or(default_m).max(limit_m), last_path: Vec::new() }
    }

    /// Hybrid randomised A*.
    pub fn hra(settings: HraSettings, body: &Body, mut random: Random) -> Self {
        Self::new(body, settings.radius_m, Box::new(move |problem, roots| settings.grow(problem, roots, &mut random)))
    }

    /// A* over a fixed set of arcs.
    pub fn lattice(settings: LatticeSettings, body: &Body) -> Self {
        Self::new(body, settings.radius_m, Box::new(move |problem, roots| settings.grow(problem, roots)))
    }

    /// A rapidly exploring random tree.
    pub fn rrt(settings: RrtSettings, body: &Body, mut random: Random) -> Self {
        Self::new(
            body,
            settings.radius_m,
            Box::new(move |problem, roots| settings.grow(problem, roots, false, &mut random)),
        )
    }

    /// The same, with rewiring.
    pub fn rrt_star(settings: RrtSettings, body: &Body, mut random: Random) -> Self {
        Self::new(
            body,
            settings.radius_m,
            Box::new(move |problem, roots| settings.grow(problem, roots, true, &mut random)),
        )
    }

    /// The rest of the last path, if it still leads from the robot to the goal.
    fn remaining_path(&self, problem: &Problem) -> Option<Vec<State>> {
        let start = problem.start.pose;
        let is_at_robot = |Waypoint { pose, .. }: &Waypoint| {
            pose.at.metric_distance(&start.at) < ON_PATH_M && (pose.heading - start.heading).cos() > 0.7
        };
        let ends_at_goal =
            self.last_path.last()?.pose.at.metric_distance(&problem::planar(&problem.goal)) < ON_PATH_M / 2.0;
        if !ends_at_goal {
            return None;
        }
        let first = self.last_path.iter().position(is_at_robot)?;
        self.last_path[first..].iter().map(|waypoint| problem.state_at(waypoint.pose, waypoint.z)).collect()
    }

    fn search(&mut self, problem: &Problem) -> Tree {
        let headings = if self.body.locomotion == Locomotion::Differential { START_HEADINGS } else { 1 };
        let rotated = |step: usize| {
            let heading = problem.start.pose.heading + TAU * step as f64 / headings as f64;
            State { pose: Pose2 { heading, ..problem.start.pose }, ..problem.start }
        };
        (self.grow)(problem, &(0..headings).map(rotated).collect::<Vec<_>>())
    }
}

impl Planner for Kinematic {
    fn plan(&mut self, request: &Request) -> Result<Option<Vec<Point>>> {
        let Some(problem) = Problem::new(request, &self.body, self.radius_m) else { return Ok(None) };
        let mut path = self.remaining_path(&problem);
        // A grid search shows at once that there is no path, which a tree would take all its iterations for.
        if path.is_none() && AStar::new(Default::default(), &self.body).find_path(request).is_some() {
            path = self.search(&problem).path(&problem);
        }
        let Some(path) = path else {
            return if request.moving_obstacles.is_empty() {
                Ok(None)
            } else {
                self.plan(&Request { moving_obstacles: &[], ..*request })
            };
        };
        self.last_path = path.iter().map(|state| Waypoint { pose: state.pose, z: problem.position(state).z }).collect();
        Ok(Some(path.iter().map(|state| problem.position(state)).collect()))
    }
}
