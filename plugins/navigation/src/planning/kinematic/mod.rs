//! Planners whose paths a car can drive: forwards only, and never tighter than a given circle.

mod best_first;
mod course;
mod curves;
mod random_tree;
mod steering;
#[cfg(test)]
mod tests;
mod tree;

pub use best_first::{HraSettings, LatticeSettings};
pub use random_tree::RrtSettings;

use super::{Planner, Request};
use course::{Course, State};
use curves::Placing;
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use std::f64::consts::TAU;
use tree::Tree;

/// A car's follower needs some steering to spare.
const SPARE_RADIUS: f64 = 1.2;
/// A robot that turns on the spot may set out in any of so many directions.
const START_HEADINGS: usize = 16;
/// A path is kept while the robot is this near to it, and the goal this near to its end.
const ON_PATH_M: f64 = 0.2;

type Grow = Box<dyn FnMut(&Course, &[State]) -> Tree + Send + Sync>;

/// The planners `hra`, `lattice`, `rrt` and `rrt-star`.
pub struct Kinematic {
    grow: Grow,
    body: Body,
    radius_m: f64,
    /// The last path, with its heights. A random search would find another each time.
    kept: Vec<(Placing, f32)>,
}

impl Kinematic {
    fn new(body: &Body, radius_m: Option<f64>, grow: Grow) -> Self {
        let (usual_m, least_m) = match body.locomotion {
            Locomotion::Steered { min_radius_m } => (SPARE_RADIUS * min_radius_m, min_radius_m),
            _ => (body.length_m / 2.0, 0.0),
        };
        Self { grow, body: *body, radius_m: radius_m.unwrap_or(usual_m).max(least_m), kept: Vec::new() }
    }

    /// Hybrid randomised A*.
    pub fn hra(settings: HraSettings, body: &Body, mut random: Random) -> Self {
        Self::new(body, settings.radius_m, Box::new(move |course, roots| settings.grow(course, roots, &mut random)))
    }

    /// A* over a fixed set of arcs.
    pub fn lattice(settings: LatticeSettings, body: &Body) -> Self {
        Self::new(body, settings.radius_m, Box::new(move |course, roots| settings.grow(course, roots)))
    }

    /// A rapidly exploring random tree.
    pub fn rrt(settings: RrtSettings, body: &Body, mut random: Random) -> Self {
        Self::new(
            body,
            settings.radius_m,
            Box::new(move |course, roots| settings.grow(course, roots, false, &mut random)),
        )
    }

    /// The same, with rewiring.
    pub fn rrt_star(settings: RrtSettings, body: &Body, mut random: Random) -> Self {
        Self::new(
            body,
            settings.radius_m,
            Box::new(move |course, roots| settings.grow(course, roots, true, &mut random)),
        )
    }

    /// The rest of the last path, if it still leads from the robot to the goal.
    fn still_good(&self, course: &Course) -> Option<Vec<State>> {
        let off = |(placing, _): &(Placing, f32), at| -> f64 { nalgebra::Vector2::metric_distance(&placing.at, &at) };
        let is_abreast = |it: &(Placing, f32)| {
            off(it, course.start.placing.at) < ON_PATH_M && (it.0.heading - course.start.placing.heading).cos() > 0.7
        };
        self.kept.last().filter(|end| off(end, course::level(&course.goal)) < ON_PATH_M / 2.0)?;
        self.kept[self.kept.iter().position(is_abreast)?..]
            .iter()
            .map(|&(placing, z)| course.state_at(placing, z))
            .collect()
    }

    fn search(&mut self, course: &Course) -> Tree {
        let headings = if self.body.locomotion == Locomotion::Differential { START_HEADINGS } else { 1 };
        let turned = |step: usize| {
            let heading = course.start.placing.heading + TAU * step as f64 / headings as f64;
            State { placing: Placing { heading, ..course.start.placing }, ..course.start }
        };
        (self.grow)(course, &(0..headings).map(turned).collect::<Vec<_>>())
    }
}

impl Planner for Kinematic {
    fn plan(&mut self, request: &Request) -> Option<Vec<Point>> {
        let course = Course::new(request, &self.body, self.radius_m)?;
        // A search of the grid shows at once that there is no way, which these would take all their iterations for.
        let is_connected = || super::AStar::new(Default::default(), &self.body).plan(request).is_some();
        let path = match self.still_good(&course) {
            None if is_connected() => self.search(&course).path(&course),
            kept => kept,
        };
        let Some(path) = path else {
            return if request.movers.is_empty() { None } else { self.plan(&Request { movers: &[], ..*request }) };
        };
        self.kept = path.iter().map(|state| (state.placing, course.position(state).z)).collect();
        Some(path.iter().map(|state| course.position(state)).collect())
    }
}
