//! Lays plane curves on the terrain, and finds how much of each can be driven (Teniente, 2015).
//!
//! Each sample takes the surface that is nearest in height to the last, so a curve keeps to its
//! floor where another passes above or beneath.

use super::curves::{Curve, Pose2};
use crate::planning::{Drivable, Request};
use crate::{MovingObstacle, TerrainMap};
use fossor_core::geometry::{Cell, SurfaceId, position};
use fossor_core::prelude::*;
use nalgebra::Vector2;

pub(super) const STEP_M: f64 = 0.05;
/// The maximum change of height from one sample to the next.
const MAX_RISE_M: f32 = 0.15;
/// The clearance that allows for the follower's tracking error.
const MARGIN_M: f32 = 0.03;

/// The robot on a surface.
#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub pose: Pose2,
    pub surface: SurfaceId,
}

/// One request, as the searches see it.
pub(super) struct Problem<'a> {
    pub terrain: &'a TerrainMap,
    pub moving_obstacles: &'a [MovingObstacle],
    pub start: State,
    pub goal: Point,
    pub heading: Option<f64>,
    pub radius_m: f64,
    pub speed_m_s: f64,
    pub turn_rad_s: f64,
    drivable: Drivable<'a>,
    min_clearance_m: f32,
    /// The robot is three discs, of which the outer two lie this far from its centre.
    overhang_m: f64,
}

pub(super) fn planar(point: &Point) -> Vector2<f64> {
    point.xy().cast()
}

impl<'a> Problem<'a> {
    /// `None` if the start or the goal is off the drivable ground.
    pub fn new(request: &Request<'a>, body: &Body, radius_m: f64) -> Option<Self> {
        let Request { terrain, moving_obstacles, map_from_base, goal, heading } = *request;
        let drivable = Drivable::new(terrain, body, &position(&map_from_base))?;
        let end = terrain.grid().position(drivable.snap(&goal)?);
        let goal = if (goal - end).xy().norm() < terrain.grid().cell_m() { goal.xy().push(end.z) } else { end };
        let pose =
            Pose2 { at: map_from_base.translation.vector.xy(), heading: fossor_core::geometry::yaw(&map_from_base) };
        Some(Self {
            terrain,
            moving_obstacles,
            start: State { pose, surface: drivable.start() },
            goal,
            heading,
            radius_m,
            speed_m_s: body.max_speed_m_s,
            turn_rad_s: body.max_turn_rad_s,
            drivable,
            min_clearance_m: Drivable::min_clearance_m(body) + MARGIN_M,
            overhang_m: (body.length_m - body.width_m).max(0.0) / 2.0,
        })
    }

    pub fn position(&self, state: &State) -> Point {
        state.pose.at.cast().push(self.terrain.grid()[state.surface].z)
    }

    fn surface_at(&self, at: Vector2<f64>, z: f32) -> Option<SurfaceId> {
        self.terrain.grid().find(Cell::of(&at.cast().push(z), self.terrain.grid().cell_m()), z, MAX_RISE_M)
    }

    /// The robot at a pose near height `z`, if it has room there. Start and goal may be tight, so
    /// near them only its centre counts, and the follower checks the rest.
    pub fn state_at(&self, pose: Pose2, z: f32) -> Option<State> {
        let state = State { pose, surface: self.surface_at(pose.at, z)? };
        let is_near = |end: Vector2<f64>| (pose.at - end).norm() < 2.0 * f64::from(self.min_clearance_m);
        if is_near(self.start.pose.at) || is_near(planar(&self.goal)) {
            return self.drivable.allows(state.surface).then_some(state);
        }
        let point = self.position(&state);
        let overhang = pose.ahead() * self.overhang_m;
        let has_clearance = |id: SurfaceId| self.terrain.grid()[id].data.clearance_m() >= self.min_clearance_m;
        let fits = has_clearance(state.surface)
            && [overhang, -overhang]
                .iter()
                .all(|end| self.surface_at(pose.at + end, point.z).is_some_and(has_clearance))
            && self.moving_obstacles.iter().all(|obstacle| obstacle.distance_m(&point) >= self.min_clearance_m);
        fits.then_some(state)
    }

    /// The states along a curve for as long as it is free, each with its distance along it.
    pub fn roll_out(&self, from: &State, curve: Curve) -> impl Iterator<Item = (State, f64)> + use<'_, 'a> {
        curve.samples(from.pose, STEP_M).scan(from.surface, |last, (pose, along_m)| {
            let state = self.state_at(pose, self.terrain.grid()[*last].z)?;
            *last = state.surface;
            Some((state, along_m))
        })
    }

    /// Whether all of a curve is free, and it ends on the floor at height `z`.
    pub fn leads_to(&self, from: &State, curve: Curve, z: f32) -> bool {
        let (end, along_m) = self.roll_out(from, curve).last().unwrap_or((*from, 0.0));
        along_m > curve.length_m() - 1e-6 && (self.position(&end).z - z).abs() < MAX_RISE_M
    }

    /// The Dubins path to the goal, free or not.
    pub fn to_goal(&self, from: &State) -> Option<Curve> {
        Curve::dubins(&from.pose, planar(&self.goal), self.heading, self.radius_m)
    }

    /// The collision-free Dubins path from one state to another.
    pub fn between(&self, from: &State, to: &State, max_length_m: f64) -> Option<Curve> {
        let curve = Curve::dubins(&from.pose, to.pose.at, Some(to.pose.heading), self.radius_m)?;
        (curve.length_m() < max_length_m && self.leads_to(from, curve, self.position(to).z)).then_some(curve)
    }
}
