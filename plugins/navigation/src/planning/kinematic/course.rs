//! Lays plane curves on the terrain, and finds how much of each can be driven (Teniente, 2015).
//!
//! Each sample takes the surface that is nearest in height to the last, so a curve keeps to its
//! floor where another passes above or beneath.

use super::curves::{Curve, Placing};
use crate::planning::{Drivable, Request};
use crate::{Mover, TerrainMap};
use fossor_core::geometry::{Cell, SurfaceId, position};
use fossor_core::prelude::*;
use nalgebra::Vector2;

pub(super) const STEP_M: f64 = 0.05;
/// The most that the ground may rise from one sample to the next.
const RISE_M: f32 = 0.15;
/// The room that a follower needs to stray.
const MARGIN_M: f32 = 0.03;

/// The robot on a surface.
#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub placing: Placing,
    pub surface: SurfaceId,
}

/// One request, as the searches see it.
pub(super) struct Course<'a> {
    pub terrain: &'a TerrainMap,
    pub movers: &'a [Mover],
    pub start: State,
    pub goal: Point,
    pub heading: Option<f64>,
    pub radius_m: f64,
    pub speed_m_s: f64,
    pub turn_rad_s: f64,
    drivable: Drivable<'a>,
    least_m: f32,
    /// The robot is three discs, of which the outer two lie this far from its centre.
    overhang_m: f64,
}

pub(super) fn level(point: &Point) -> Vector2<f64> {
    point.xy().cast()
}

impl<'a> Course<'a> {
    /// `None` if the start or the goal is off the drivable ground.
    pub fn new(request: &Request<'a>, body: &Body, radius_m: f64) -> Option<Self> {
        let Request { terrain, movers, map_from_base, goal, heading } = *request;
        let drivable = Drivable::new(terrain, body, &position(&map_from_base))?;
        let end = terrain.grid().position(drivable.snap(&goal)?);
        let goal = if (goal - end).xy().norm() < terrain.grid().cell_m() { goal.xy().push(end.z) } else { end };
        let placing =
            Placing { at: map_from_base.translation.vector.xy(), heading: fossor_core::geometry::yaw(&map_from_base) };
        Some(Self {
            terrain,
            movers,
            start: State { placing, surface: drivable.start() },
            goal,
            heading,
            radius_m,
            speed_m_s: body.max_speed_m_s,
            turn_rad_s: body.max_turn_rad_s,
            drivable,
            least_m: Drivable::least_clearance_m(body) + MARGIN_M,
            overhang_m: (body.length_m - body.width_m).max(0.0) / 2.0,
        })
    }

    pub fn position(&self, state: &State) -> Point {
        state.placing.at.cast().push(self.terrain.grid()[state.surface].z)
    }

    fn surface_at(&self, at: Vector2<f64>, z: f32) -> Option<SurfaceId> {
        self.terrain.grid().find(Cell::of(&at.cast().push(z), self.terrain.grid().cell_m()), z, RISE_M)
    }

    /// The robot at a placing near height `z`, if it has room there. Start and goal may be tight, so
    /// near them only its centre counts, and the follower minds the rest.
    pub fn state_at(&self, placing: Placing, z: f32) -> Option<State> {
        let state = State { placing, surface: self.surface_at(placing.at, z)? };
        let is_near = |end: Vector2<f64>| (placing.at - end).norm() < 2.0 * f64::from(self.least_m);
        if is_near(self.start.placing.at) || is_near(level(&self.goal)) {
            return self.drivable.allows(state.surface).then_some(state);
        }
        let (point, overhang) = (self.position(&state), placing.ahead() * self.overhang_m);
        let has_room = |id: SurfaceId| self.terrain.grid()[id].data.clearance_m() >= self.least_m;
        let fits = has_room(state.surface)
            && [overhang, -overhang].iter().all(|end| self.surface_at(placing.at + end, point.z).is_some_and(has_room))
            && self.movers.iter().all(|mover| mover.distance_m(&point) >= self.least_m);
        fits.then_some(state)
    }

    /// The states along a curve for as long as it is free, each with its distance along it.
    pub fn roll(&self, from: &State, curve: Curve) -> impl Iterator<Item = (State, f64)> + use<'_, 'a> {
        curve.samples(from.placing, STEP_M).scan(from.surface, |last, (placing, along_m)| {
            let state = self.state_at(placing, self.terrain.grid()[*last].z)?;
            *last = state.surface;
            Some((state, along_m))
        })
    }

    /// Whether all of a curve is free, and it ends on the floor at height `z`.
    pub fn leads_to(&self, from: &State, curve: Curve, z: f32) -> bool {
        let (end, along_m) = self.roll(from, curve).last().unwrap_or((*from, 0.0));
        along_m > curve.length_m() - 1e-6 && (self.position(&end).z - z).abs() < RISE_M
    }

    /// The Dubins path to the goal, free or not.
    pub fn to_goal(&self, from: &State) -> Option<Curve> {
        Curve::dubins(&from.placing, level(&self.goal), self.heading, self.radius_m)
    }

    /// The free Dubins path from one state to another.
    pub fn between(&self, from: &State, to: &State, longest_m: f64) -> Option<Curve> {
        let curve = Curve::dubins(&from.placing, to.placing.at, Some(to.placing.heading), self.radius_m)?;
        (curve.length_m() < longest_m && self.leads_to(from, curve, self.position(to).z)).then_some(curve)
    }
}
