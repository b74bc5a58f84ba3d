//! Takes a robot to its goal: plans, follows, backs off when it gets nowhere, and at last gives up.

use crate::following::{Follower, Situation};
use crate::planning::{Opening, Planner, Reach, Request};
use crate::{Goal, Mover, Progress, TerrainMap};
use bevy_ecs::prelude::*;
use fossor_core::Locomotion;
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_mapping::{Anchored, Keyframes};
use nalgebra::Vector2;

/// A path is planned anew this often, and this often after a failure or while something moves.
const REPLAN_S: f64 = 3.0;
const RETRY_S: f64 = 0.5;
/// The robot is getting nowhere if it has not moved so far for so long. A half turn takes 4 s.
const HEADWAY_M: f32 = 0.25;
const STALL_S: f64 = 8.0;
/// A follower that has found no safe command for this long is not waited for.
const STANDSTILL_S: f64 = 1.0;
const BACK_OFF_S: f64 = 2.0;
/// A goal is given up after so many back-offs and failed plans in one place.
const SETBACKS: u32 = 4;
const SAME_PLACE_M: f32 = 2.0;
/// How many points of the path the robot can pass in a tick, and how many its follower sees.
const PASSABLE_POINTS: usize = 15;
const SHOWN_POINTS: usize = 100;

/// A car's trail has points this far apart, and it reverses along so many at a time.
const TRAIL_M: f32 = 0.05;
const REVERSED_POINTS: usize = 30;
/// A detour ends this near to its opening, and those this near to an earlier one are not tried.
const DETOUR_M: [f32; 2] = [0.4, 1.0];
/// Beyond an opening, the way is taken to be this many times as long as the straight line.
const WINDING: f32 = 1.5;

/// A robot's goal, and its way there.
#[derive(Resource, Debug, Default)]
pub struct Navigation {
    goal: Option<Goal>,
    progress: Progress,
    /// The rest of the path, in `odom`: a loop closure does not jerk it.
    pub(crate) route: Vec<Point>,
    /// For a route that somebody else has laid: how near to its end is near enough, and whether to reverse.
    led: Option<(f32, bool)>,
    /// The opening that the route leads to instead of the goal, and those that led nowhere.
    detour: Option<Anchored>,
    dead_ends: Vec<Anchored>,
    /// Where a car has driven, in `odom`, and whether the route is a part of that.
    trail: Vec<Point>,
    is_reversing: bool,
    plan_at: Option<Stamp>,
    keyframe_revision: u64,
    /// How many setbacks there have been in a row, and where the first was.
    setbacks: Option<(u32, Point)>,
    /// Where and when the robot last made headway, and when it was last told to move.
    headway: Option<(Point, Stamp)>,
    moving_at: Option<Stamp>,
    backing_until: Option<Stamp>,
}

impl Navigation {
    /// Sets the goal, and begins afresh unless the robot is still on its way to the last one.
    pub fn go_to(&mut self, goal: Goal) {
        if self.progress != Progress::Underway || self.led.is_some() {
            *self = Self { progress: Progress::Underway, ..Self::default() };
        }
        if self.goal.replace(goal) != Some(goal) {
            self.plan_at = None;
        }
    }

    /// Follows closely spaced points in `odom`, which may replace the last ones as the robot goes. No map is
    /// asked, so only the live scan guards it.
    pub fn follow(&mut self, route: Vec<Point>, tolerance_m: f32, backwards: bool) {
        if self.progress != Progress::Underway || self.led.is_none() {
            *self = Self { progress: Progress::Underway, ..Self::default() };
        }
        (self.route, self.led) = (route, Some((tolerance_m, backwards)));
    }

    /// Drops the goal.
    pub fn stop(&mut self) {
        *self = Self::default();
    }

    /// The goal.
    pub fn goal(&self) -> Option<Goal> {
        self.goal
    }

    /// How things stand with it.
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// The rest of the path, in `odom`.
    pub fn route(&self) -> &[Point] {
        &self.route
    }

    pub(crate) fn conclude(&mut self, progress: Progress) {
        self.progress = progress;
        self.route.clear();
    }

    fn suffer_setback(&mut self, here: Point) {
        let (count, first) =
            self.setbacks.filter(|(_, first)| (here - first).norm() < SAME_PLACE_M).unwrap_or((0, here));
        self.setbacks = Some((count + 1, first));
        if count + 1 >= SETBACKS && !self.end_detour() {
            self.conclude(Progress::Failed);
        }
    }

    /// Gives up the opening that the robot is making for, if there is one.
    fn end_detour(&mut self) -> bool {
        let Some(opening) = self.detour.take() else { return false };
        self.dead_ends.push(opening);
        self.route.clear();
        (self.plan_at, self.setbacks) = (None, None);
        true
    }

    /// The way to the opening that promises the shortest way to the goal.
    fn plan_detour(
        &mut self,
        planner: &mut dyn Planner,
        request: &Request,
        body: &Body,
        keyframes: &Keyframes,
    ) -> Option<Vec<Point>> {
        let mut reach = Reach::default();
        reach.spread(request.terrain, body, &position(&request.map_from_base), f32::INFINITY);
        let dead_ends: Vec<Point> = self.dead_ends.iter().map(|it| keyframes.locate(it)).collect();
        let is_untried = |spot: &Point| dead_ends.iter().all(|other| (other - spot).norm() > DETOUR_M[1]);
        let mut openings = reach.openings(request.terrain, body, f32::INFINITY, is_untried);
        let promise = |it: &Opening| it.distance_m + WINDING * (it.spot - request.goal).norm();
        openings.sort_by(|a, b| promise(a).total_cmp(&promise(b)));
        openings.iter().take(SETBACKS as usize).find_map(|opening| {
            let path = planner.plan(&Request { goal: reach.lookout(request.terrain, body, opening), ..*request })?;
            self.detour = Some(keyframes.anchor(&opening.spot));
            Some(path)
        })
    }

    /// Plans if a plan is due, and returns whether it found a path.
    pub(crate) fn plan(
        &mut self,
        planner: &mut dyn Planner,
        around: &Around,
        movers: &[Mover],
        keyframes: &Keyframes,
        now: Stamp,
    ) -> bool {
        let is_due = self.plan_at.is_none_or(|due| due <= now) || self.keyframe_revision != keyframes.revision();
        let Some(goal) = self.goal.filter(|_| is_due && !self.is_reversing && self.progress == Progress::Underway)
        else {
            return false;
        };
        let Around { body, robot, terrain, .. } = *around;
        let request = Request { movers, ..Request::new(terrain, robot.map_from_base(), keyframes.locate(&goal.at)) };
        self.detour = None;
        let path = planner
            .plan(&request)
            .or_else(|| goal.seeks_a_way.then(|| self.plan_detour(planner, &request, body, keyframes))?);
        self.route = transformed(&robot.map_from_odom.inverse(), path.as_deref().unwrap_or_default()).collect();
        self.keyframe_revision = keyframes.revision();
        let is_passing = path.is_none() || !movers.is_empty();
        self.plan_at = Some(now.plus_seconds(if is_passing {
            RETRY_S
        } else if self.detour.is_some() {
            REPLAN_S / 2.0
        } else {
            REPLAN_S
        }));
        if path.is_none() {
            // A car may have no way forwards only because it has no room to turn.
            let back = self.trail.split_off(self.trail.len().saturating_sub(REVERSED_POINTS));
            if back.len() > REVERSED_POINTS / 4 {
                (self.route, self.is_reversing, self.setbacks) = (back.into_iter().rev().collect(), true, None);
            } else if matches!(body.locomotion, Locomotion::Steered { .. }) {
                self.back_off(now);
            }
            self.suffer_setback(position(&robot.odom_from_base));
        }
        path.is_some()
    }

    fn back_off(&mut self, now: Stamp) {
        self.is_reversing = false;
        self.backing_until = Some(now.plus_seconds(BACK_OFF_S));
        self.plan_at = self.backing_until;
    }

    pub(crate) fn is_backing(&self, now: Stamp) -> bool {
        self.backing_until.is_some_and(|until| now < until) && self.progress == Progress::Underway
    }

    /// Stands still without it counting against the goal, as while the sensors are silent.
    pub(crate) fn wait(&mut self) {
        (self.headway, self.moving_at) = (None, None);
    }

    /// The command for this tick.
    pub(crate) fn drive(
        &mut self,
        follower: &mut dyn Follower,
        around: &Around,
        now: Stamp,
        journal: &Journal,
    ) -> Twist {
        let here = position(&around.robot.odom_from_base);
        let distance = |point: &Point| (point - here).xy().norm();
        let passable = self.route.iter().take(PASSABLE_POINTS).enumerate();
        let nearest = passable.min_by(|a, b| distance(a.1).total_cmp(&distance(b.1))).map_or(0, |(nearest, _)| nearest);
        let is_backing = self.is_backing(now);
        if self.route.is_empty() && !is_backing {
            return Twist::default();
        }
        self.route.drain(..nearest);
        let along_m: f32 = self.route.windows(2).map(|step| (step[1] - step[0]).norm()).sum();
        let remaining_m = along_m.max(self.route.last().map_or(0.0, distance));
        let reversal = self.is_reversing.then_some((4.0 * TRAIL_M, true));
        let (tolerance_m, backwards) =
            reversal.or(self.led).or(self.goal.map(|goal| (goal.tolerance_m, false))).unwrap_or_default();
        if remaining_m <= self.detour.map_or(tolerance_m, |_| DETOUR_M[0]) && !is_backing {
            if std::mem::take(&mut self.is_reversing) {
                self.route.clear();
            } else if !self.end_detour() {
                self.conclude(Progress::Arrived);
            }
            return Twist::default();
        }
        let is_a_car = matches!(around.body.locomotion, Locomotion::Steered { .. });
        if is_a_car && !backwards && !is_backing && self.trail.last().is_none_or(|last| distance(last) > TRAIL_M) {
            self.trail.push(here);
        }

        let from_above = |pose: Pose, points: &mut dyn Iterator<Item = Point>| -> Vec<Vector2<f32>> {
            points.map(|point| transform(&pose, &point).xy()).collect()
        };
        let (base_from_odom, map_from_base) = (around.robot.odom_from_base.inverse(), around.robot.map_from_base());
        let path = from_above(
            base_from_odom,
            &mut self.route.iter().copied().take(SHOWN_POINTS).chain(self.route.is_empty().then_some(here)),
        );
        let obstacles = from_above(base_from_odom, &mut around.obstacles.iter().copied());
        // Ground that the robot has come over bears it, whatever the map has made of it since.
        let reach_m =
            if self.led.is_some() || self.is_reversing { 0.0 } else { around.body.turning_radius_m() as f32 + 0.4 };
        let edges =
            from_above(map_from_base.inverse(), &mut around.terrain.edges_near(&position(&map_from_base), reach_m));
        let situation = Situation {
            backwards,
            sees_astern: around.sees_astern,
            ..Situation::new(&path, remaining_m, &obstacles, &edges)
        };

        if is_backing {
            self.wait();
            return follower.back_off(&situation);
        }
        let command = follower.steer(&situation);
        if self.is_stalled(here, command != Twist::default(), now) {
            journal.event("no headway: backing off");
            self.back_off(now);
            self.suffer_setback(here);
        }
        command
    }

    fn is_stalled(&mut self, here: Point, is_moving: bool, now: Stamp) -> bool {
        let (from, since) = *self.headway.get_or_insert((here, now));
        if (here - from).norm() > HEADWAY_M {
            self.headway = Some((here, now));
            return false;
        }
        let moving_at = *self.moving_at.insert(self.moving_at.filter(|_| !is_moving).unwrap_or(now));
        now.seconds_since(since) > STALL_S || now.seconds_since(moving_at) > STANDSTILL_S
    }
}

/// What is around a robot at one tick.
pub(crate) struct Around<'a> {
    pub body: &'a Body,
    pub robot: &'a Localisation,
    pub terrain: &'a TerrainMap,
    /// In `odom`.
    pub obstacles: &'a [Point],
    pub sees_astern: bool,
}
