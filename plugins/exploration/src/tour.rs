//! Exploration by a tour through all frontiers that ends at home, as TARE (Cao et al., 2021) and FUEL
//! (Zhou et al., 2021) order their frontiers.
//!
//! Among tours that are equally long, it takes the one that visits near frontiers and pockets first, so
//! that side branches are finished on the way. While a gallery just goes on, only its end is searched for.

use crate::ordering::shortest_order;
use crate::skeleton::{Skeleton, shortest_distances};
use crate::{Exploration, ExplorationInput};
use fossor_core::geometry::{SurfaceId, position};
use fossor_core::prelude::*;
use fossor_mapping::{Anchored, Atlas};
use fossor_navigation::planning::{Frontier, ReachableSet};
use fossor_navigation::{Goal, Progress};

/// The goal tolerance at a viewpoint, and at the frontier itself.
const TOLERANCE_M: f32 = 0.35;
const CLOSE_TOLERANCE_M: f32 = 0.15;
/// A frontier this near to the last one is the same one, which has advanced.
const SAME_FRONTIER_M: f32 = 1.5;
/// The search for it goes this far beyond the last one.
const SEARCH_MARGIN_M: f32 = 2.5;
/// That local search is made only while the frontier is this near.
const LOCAL_SEARCH_RANGE_M: f32 = 7.0;
/// The whole tour is replanned after this many map revisions.
const REPLAN_REVISIONS: u32 = 20;
/// On a large map, it is made of the frontiers within this path length, while there are any.
const HORIZON_M: f32 = 25.0;
/// A frontier is retired when it is still there after this many arrivals, and so are all within this radius.
const MAX_ARRIVALS: u32 = 4;
const RETIRE_RADIUS_M: f32 = 0.8;
/// Only this many of the nearest frontiers are ordered.
const MAX_STOPS: usize = 24;
/// The costs of switching to another frontier, and of choosing one that is not a pocket.
const SWITCH_COST_M: f32 = 1.0;
const NON_POCKET_COST_M: f32 = 1.5;
/// A loop is closed by driving to a keyframe within this distance.
const LOOP_DETOUR_M: f32 = 6.0;

settings! {
    /// Settings of [`Tour`].
    pub struct TourSettings {
        /// The weight of the first leg of a tour, which favours what is near.
        urgency: f32 = 1.3, 1.0..=100.0;
        /// It drives to a near keyframe if the path to it in the pose graph is longer than this, so that the loop
        /// closes. Without it, it never does.
        loop_m: Option<f32> = Some(40.0), 10.0..=1e6;
        /// On a map of more square metres than this, tours are made of the frontiers within 25 m while there are any,
        /// so that they cost no more as the map grows.
        large_m2: f32 = 500.0, 0.0..=1e8;
    }
}

/// Whether the frontier at `point` is the `last` one, which has advanced.
fn is_same(last: Option<Point>, point: Point) -> bool {
    last.is_some_and(|last| (last - point).norm() <= SAME_FRONTIER_M)
}

/// What the robot is heading for.
#[derive(Clone, Copy)]
struct Target {
    goal: Goal,
    /// `None` for a keyframe, at which a loop is to close.
    frontier: Option<Anchored>,
    distance_m: f32,
    /// How often the map has changed since the tour was made, and how often the robot has arrived.
    age: u32,
    arrivals: u32,
}

/// The `tour` explorer.
pub struct Tour {
    settings: TourSettings,
    body: Body,
    reach: ReachableSet,
    target: Option<Target>,
    /// How many frontiers the last search around the robot found.
    nearby: usize,
    retired: Vec<Anchored>,
    /// The frontiers that a tour through only some of them has turned the robot away from.
    postponed: Vec<Anchored>,
    /// Where loops were sought.
    revisited: Vec<Anchored>,
}

impl Tour {
    /// The explorer for a robot of this size.
    pub fn new(settings: TourSettings, body: &Body) -> Self {
        Self {
            settings,
            body: *body,
            reach: ReachableSet::default(),
            target: None,
            nearby: 0,
            retired: Vec::new(),
            postponed: Vec::new(),
            revisited: Vec::new(),
        }
    }

    /// A test of whether a point is away from every frontier that has been retired.
    fn is_active(&self, input: &ExplorationInput) -> impl Fn(&Point) -> bool + use<> {
        let retired: Vec<Point> = self.retired.iter().map(|point| input.keyframes.locate(point)).collect();
        move |point| retired.iter().all(|it| (it - point).norm() > RETIRE_RADIUS_M)
    }

    fn frontiers(&mut self, input: &ExplorationInput, limit_m: f32) -> Vec<Frontier> {
        // Ground just beyond the limit would pass for unexplored.
        self.reach.expand(input.terrain, &self.body, &position(&input.map_from_base), limit_m + 1.0);
        self.reach.frontiers(input.terrain, &self.body, limit_m, self.is_active(input))
    }

    /// The frontiers and bottlenecks that a tour is made of, nearest first. The search goes as far as the last target.
    fn stops(&mut self, input: &ExplorationInput, last: Option<Target>) -> Vec<Frontier> {
        let grid = input.terrain.grid();
        let is_active = self.is_active(input);
        let is_large = grid.ids().len() as f32 * grid.cell_m().powi(2) > self.settings.large_m2;
        let mut within = |limit_m| {
            let mut stops = self.frontiers(input, limit_m);
            stops.extend(
                self.reach.bottlenecks(input.terrain, &self.body).into_iter().filter(|it| is_active(&it.position)),
            );
            stops.sort_by(|a, b| a.distance_m.total_cmp(&b.distance_m));
            stops
        };
        let last_m = last.filter(|target| target.frontier.is_some()).map_or(0.0, |target| target.distance_m);
        let horizon_m = HORIZON_M.max(last_m + SEARCH_MARGIN_M);
        if is_large {
            let near = within(horizon_m);
            if !near.is_empty() {
                return near;
            }
        }
        within(f32::INFINITY)
    }

    /// Where a tour ends: at home, or if the search stopped short of that, where the robot came into its range.
    fn end(&self, input: &ExplorationInput) -> Option<(SurfaceId, Point)> {
        let reached = |point: Point, radius_m| Some((self.reach.nearest(input.terrain, &point, radius_m)?, point));
        let home = reached(input.home, 1.0);
        if home.is_some() || self.reach.is_complete() {
            return home;
        }
        input.keyframes.anchor_poses().iter().find_map(|pose| reached(position(pose), 0.1))
    }

    /// The frontier with which the shortest tour begins.
    fn first_stop(&self, input: &ExplorationInput, frontiers: &[Frontier], last: Option<Point>) -> Option<Frontier> {
        let stops = &frontiers[..frontiers.len().min(MAX_STOPS)];
        let skeleton = Skeleton::of(input.terrain, &self.reach);
        let end = self.end(input).map(|(id, point)| (skeleton.node_of(id), point));
        let places: Vec<(usize, Point)> =
            stops.iter().map(|it| (skeleton.node_of(it.cell), it.position)).chain(end).collect();
        let row = |&(node, point): &(usize, Point)| -> Vec<f32> {
            let distances_m = skeleton.distances_m(node, f32::INFINITY, |_| true);
            // In a wide space a node is a long arc, and says little about where on it a stop is.
            places.iter().map(|&(other, there)| distances_m[other].max((there - point).norm())).collect()
        };
        let between: Vec<Vec<f32>> = places[..stops.len()].iter().map(row).collect();
        let first_leg = |stop: &Frontier| {
            self.settings.urgency * stop.distance_m
                + SWITCH_COST_M * f32::from(!is_same(last, stop.position))
                + NON_POCKET_COST_M * f32::from(!stop.is_pocket)
        };
        let cost = |from: usize, to: usize| match from {
            0 => stops.get(to - 1).map_or(0.0, first_leg),
            _ => between[from - 1].get(to - 1).copied().unwrap_or(0.0),
        };
        shortest_order(stops.len(), cost).first().map(|&stop| stops[stop - 1])
    }

    /// The frontier to head for. A tour that leaves some out changes as the robot moves, and could send it to and fro
    /// for ever, so such a tour may turn it away from each frontier only once.
    fn next_stop(&mut self, input: &ExplorationInput, frontiers: &[Frontier], last: Option<Point>) -> Option<Frontier> {
        let first = self.first_stop(input, frontiers, last)?;
        let is_last = |point| is_same(last, point);
        let leaves_some_out = !self.reach.is_complete() || frontiers.len() > MAX_STOPS;
        if let Some(&same) = frontiers.iter().find(|it| is_last(it.position))
            && leaves_some_out
            && !is_last(first.position)
        {
            if self.postponed.iter().any(|it| is_last(input.keyframes.locate(it))) {
                return Some(same);
            }
            self.postponed.push(input.keyframes.anchor(&same.position));
        }
        Some(first)
    }

    /// A near keyframe that the pose graph connects to the robot only by a long path.
    fn loop_closure_target(&self, input: &ExplorationInput, atlas: &Atlas) -> Option<Point> {
        let loop_m = self.settings.loop_m?;
        let count = atlas.keyframes().len();
        let mut edges = vec![Vec::new(); count];
        for link in atlas.links() {
            let [a, b] = link.keyframes;
            let length_m = link.a_from_b.translation.vector.norm() as f32;
            edges[a].push((b, length_m));
            edges[b].push((a, length_m));
        }
        let distances_m =
            shortest_distances(count, count.checked_sub(1)?, loop_m, |keyframe| edges[keyframe].iter().copied());
        let is_new = |point: &Point| {
            self.revisited.iter().all(|it| (input.keyframes.locate(it) - point).norm() > 2.0 * LOOP_DETOUR_M)
        };
        let far_in_graph = (atlas.stored()..count)
            .filter(|&keyframe| distances_m[keyframe].is_infinite())
            .map(|it| position(atlas.pose(it)));
        let near = far_in_graph
            .filter(|point| (point - position(&input.map_from_base)).norm() < LOOP_DETOUR_M && is_new(point));
        let reached = near
            .filter_map(|point| Some((self.reach.distance_m(self.reach.nearest(input.terrain, &point, 0.2)?)?, point)));
        reached
            .filter(|(distance_m, _)| *distance_m < LOOP_DETOUR_M)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, point)| point)
    }

    fn target_for(&self, input: &ExplorationInput, frontier: &Frontier, last: Option<Target>, age: u32) -> Target {
        let distance_m = frontier.distance_m;
        if let Some(last) = last
            && let Some(anchor) = last.frontier
            && (input.keyframes.locate(&anchor) - frontier.position).norm() < TOLERANCE_M
        {
            // What its viewpoint did not show may lie round a corner.
            let goal = if last.arrivals == 1 { Goal::new(anchor, CLOSE_TOLERANCE_M) } else { last.goal };
            return Target { goal, distance_m, age, ..last };
        }
        let viewpoint = self.reach.viewpoint(input.terrain, &self.body, frontier);
        let goal = Goal::new(input.keyframes.anchor(&viewpoint), TOLERANCE_M);
        Target { goal, frontier: Some(input.keyframes.anchor(&frontier.position)), distance_m, age, arrivals: 0 }
    }

    /// The last target, updated, if there is no reason to replan the tour.
    fn keep_target(
        &mut self,
        input: &ExplorationInput,
        target: Target,
        last_position: Option<Point>,
    ) -> Option<Target> {
        let is_revisit = target.frontier.is_none();
        if target.age >= REPLAN_REVISIONS && !is_revisit {
            return None;
        }
        let is_near = target.distance_m <= LOCAL_SEARCH_RANGE_M;
        if input.progress == Progress::Underway && (is_revisit || !is_near) {
            return Some(Target { age: target.age + 1, ..target });
        }
        if !is_near {
            return None;
        }
        let near = self.frontiers(input, target.distance_m + SEARCH_MARGIN_M);
        let same = near.iter().filter(|frontier| is_same(last_position, frontier.position));
        let same = same.min_by(|a, b| a.distance_m.total_cmp(&b.distance_m))?;
        // With a new frontier near, there is a choice to make.
        let has_new_frontier = near.len() > self.nearby.max(1);
        self.nearby = near.len();
        if has_new_frontier { None } else { Some(self.target_for(input, same, Some(target), target.age + 1)) }
    }

    fn next_target(&mut self, input: &ExplorationInput, last: Option<Target>) -> Option<Target> {
        let last_position = last.and_then(|target| target.frontier).map(|it| input.keyframes.locate(&it));
        if let Some(last) = last
            && let Some(kept) = self.keep_target(input, last, last_position)
        {
            return Some(kept);
        }
        let frontiers = self.stops(input, last);
        // While there is unknown ground ahead, the robot may yet come upon the loop by itself.
        let has_met_known_ground =
            last_position.is_some() && !frontiers.iter().any(|it| is_same(last_position, it.position));
        if has_met_known_ground
            && let Some(atlas) = input.atlas
            && let Some(place) = self.loop_closure_target(input, atlas)
        {
            let goal = Goal::new(input.keyframes.anchor(&place), TOLERANCE_M);
            self.revisited.push(goal.at);
            return Some(Target { goal, frontier: None, distance_m: f32::INFINITY, age: 0, arrivals: 0 });
        }
        self.next_stop(input, &frontiers, last_position).map(|frontier| self.target_for(input, &frontier, last, 0))
    }
}

impl Exploration for Tour {
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>> {
        let mut last = self.target;
        if let Some(target) = &mut last {
            target.arrivals += u32::from(input.progress == Progress::Arrived);
            if target.arrivals >= MAX_ARRIVALS || input.progress == Progress::Failed {
                self.retired.extend(target.frontier);
                last = None;
            }
        }
        self.target = self.next_target(input, last);
        Ok(self.target.map(|target| target.goal))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::galleries;
    use fossor_core::geometry::planar_pose;
    use fossor_mapping::{Drift, Keyframes};

    #[test]
    fn the_frontier_away_from_home_comes_before_a_nearer_one_on_the_way_there() {
        let terrain = galleries(&[[[0.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]], &[[26.0, 0.0], [17.0, 2.0]]);
        let keyframes = Keyframes::default();
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let goal_x = |home_x: f32| {
            let mut input = ExplorationInput::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Idle);
            input.home = Point::x() * home_x;
            keyframes.locate(&Tour::new(TourSettings::default(), &body).choose(&input).unwrap().unwrap().at).x
        };
        assert!(goal_x(0.0) > 25.0 && goal_x(24.0) < 18.0);
    }

    #[test]
    fn a_large_map_is_searched_only_nearby_while_there_are_frontiers() {
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let keyframes: Keyframes = (-28..20)
            .map(|x| planar_pose(x.into(), 0.0, 0.0))
            .map(|pose| Keyframe::new(Stamp(0), pose, &Pose::identity()))
            .collect();
        let choice = |open: &[[f32; 2]]| {
            let lines = [[[-28.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]];
            let terrain = galleries(&lines, open);
            let mut input = ExplorationInput::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Idle);
            input.home = Point::x() * -27.0;
            let mut tour = Tour::new(TourSettings { large_m2: 10.0, ..Default::default() }, &body);
            (keyframes.locate(&tour.choose(&input).unwrap().unwrap().at).x, tour.reach.is_complete())
        };
        // The side branch is nearer, but lies on the way back.
        assert!(matches!(choice(&[[26.0, 0.0], [17.0, 2.0]]), (25.0.., false)));
        assert!(matches!(choice(&[[-28.0, 0.0]]), (..-27.0, true)));
    }

    #[test]
    fn a_tour_whose_end_keeps_shifting_turns_the_robot_away_from_each_frontier_only_once() {
        let lines = [[[-28.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]];
        let terrain = galleries(&lines, &[[26.0, 0.0], [17.0, 2.0]]);
        let keyframes = Keyframes::default();
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut input = ExplorationInput::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Underway);
        let mut tour = Tour::new(TourSettings { large_m2: 10.0, ..Default::default() }, &body);
        let mut goes_east = Vec::new();
        for _ in 0..6 * REPLAN_REVISIONS {
            let is_east = keyframes.locate(&tour.choose(&input).unwrap().unwrap().at).x > 20.0;
            input.home = Point::x() * if is_east { 24.0 } else { 0.0 };
            goes_east.push(is_east);
        }
        goes_east.dedup();
        assert_eq!(goes_east, [true, false, true]);
    }

    #[test]
    fn known_ground_that_was_last_seen_long_ago_is_driven_to() {
        let corners = [[0.0, 0.0], [20.0, 0.0], [20.0, 10.0], [0.0, 10.0], [0.0, 0.0]];
        let terrain = galleries(&corners.windows(2).map(|it| [it[0], it[1]]).collect::<Vec<_>>(), &[]);
        let mut atlas = Atlas::new(Default::default());
        for [x, y] in corners[..4].iter().copied().chain([[0.0, 3.0]]) {
            atlas
                .extend(StampedPose::new(Stamp(0), planar_pose(x.into(), y.into(), 0.0)), Some(&Drift::DEAD_RECKONING));
        }
        let keyframes = Keyframes::default();
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut input = ExplorationInput::new(&terrain, &keyframes, planar_pose(0.0, 3.0, 0.0), Progress::Underway);
        input.atlas = Some(&atlas);
        let goals = [Some(40.0), Some(100.0)].map(|loop_m| {
            let mut tour = Tour::new(TourSettings { loop_m, ..Default::default() }, &body);
            let goal = Goal::new(keyframes.anchor(&Point::y()), 0.1);
            tour.target = Some(Target { goal, frontier: Some(goal.at), distance_m: 2.0, age: 0, arrivals: 0 });
            tour.choose(&input).unwrap().map(|goal| keyframes.locate(&goal.at))
        });
        assert_eq!(goals, [Some(Point::zeros()), None]);
    }
}
