//! Loose things in a running simulation: how they follow their paths, and where they were.

use super::{RobotFootprint, Solid};
use crate::sites::{LooseThingSpec, Swing, ThingPath};
use crate::timestep::HISTORY_S;
use crate::{Ray, RayCaster};
use fossor_core::geometry::{interpolate, position, wrap_angle, yaw};
use fossor_core::prelude::*;
use fossor_truth::TrueThing;
use nalgebra::{Isometry3, UnitQuaternion, Vector3};
use std::f32::consts::TAU;
use std::sync::Arc;

/// Legs and arms swing back and forth once in so many body heights of walking.
const STRIDE: f32 = 0.8;
const MAX_YAW_RATE_RAD_S: f64 = 3.0;
/// A thing stops this far short of a robot, and turns back when it has waited so long.
const ROBOT_CLEARANCE_M: f32 = 0.25;
const MAX_WAIT_S: f64 = 2.0;
/// A moving thing keeps to ground that is within this of its last height.
const GROUND_SEARCH_M: f32 = 0.4;

#[derive(Clone, Copy)]
struct ThingState {
    stamp: Stamp,
    pose: Pose,
    walked_m: f32,
}

struct SolidLimb {
    solid: Solid,
    swing: Swing,
}

/// The point of its path that a thing heads for.
#[derive(Clone, Copy)]
struct NextPoint {
    index: usize,
    is_backwards: bool,
}

impl NextPoint {
    fn forwards(index: usize) -> Self {
        Self { index, is_backwards: false }
    }

    fn backwards(index: usize) -> Self {
        Self { index, is_backwards: true }
    }

    /// The point that the thing came from.
    fn reversed(self) -> Self {
        if self.is_backwards { Self::forwards(self.index + 1) } else { Self::backwards(self.index - 1) }
    }

    /// The point to head for once this one is reached.
    fn successor(self, points: &[Point]) -> Self {
        let last = points.len() - 1;
        let is_loop = (points[last] - points[0]).xy().norm() < 0.01;
        match self.index {
            0 if is_loop => Self::backwards(last - 1),
            0 => Self::forwards(1),
            index if self.is_backwards => Self::backwards(index - 1),
            index if index < last => Self::forwards(index + 1),
            _ if is_loop => Self::forwards(1),
            _ => Self::backwards(last - 1),
        }
    }
}

/// A loose thing in a running simulation.
pub(crate) struct LooseThing {
    pub name: String,
    pub instance: u16,
    pub pieces: Arc<Vec<Mesh>>,
    limbs: Vec<SolidLimb>,
    height_m: f32,
    /// How far it reaches from its vertical axis.
    footprint_radius_m: f32,
    path: Option<ThingPath>,
    next: NextPoint,
    waited_s: f64,
    /// One per tick, oldest first. Never empty.
    history: Vec<ThingState>,
}

impl LooseThing {
    pub fn new(thing: &LooseThingSpec, site: &RayCaster, now: Stamp) -> Self {
        let vertices = || thing.pieces.iter().flat_map(|piece| &piece.vertices);
        let mut pose = thing.world_from_thing;
        if let Some(path) = &thing.path {
            let ahead = (path.points[1] - path.points[0]).cast::<f64>();
            pose.translation.z = ground_below(site, &position(&pose)).map_or(pose.translation.z, f64::from);
            if path.steers {
                pose.rotation = UnitQuaternion::new(Vector3::z() * ahead.y.atan2(ahead.x));
            }
        }
        Self {
            name: thing.name.clone(),
            instance: thing.instance,
            pieces: thing.pieces.clone(),
            limbs: thing
                .limbs
                .iter()
                .map(|limb| SolidLimb { solid: Solid::new(&limb.mesh, &limb.paint), swing: limb.swing })
                .collect(),
            height_m: vertices().map(|vertex| vertex.z.abs()).fold(1e-3, f32::max),
            footprint_radius_m: vertices().map(|vertex| vertex.xy().norm()).fold(0.0, f32::max),
            path: thing.path.clone(),
            next: NextPoint::forwards(1),
            waited_s: 0.0,
            history: vec![ThingState { stamp: now, pose, walked_m: 0.0 }],
        }
    }

    fn latest(&self) -> ThingState {
        self.history[self.history.len() - 1]
    }

    /// Puts it somewhere else, to stay there.
    pub fn put(&mut self, pose: Pose) {
        self.path = None;
        self.history = vec![ThingState { pose, ..self.latest() }];
    }

    pub fn has_path(&self) -> bool {
        self.path.is_some()
    }

    pub fn truth(&self) -> TrueThing {
        let ThingState { stamp, pose, .. } = self.latest();
        let pieces = self.pieces.clone();
        TrueThing::new(self.name.clone(), self.instance, pieces, pose, self.velocity_at(stamp) != Point::zeros())
    }

    /// The states before and after `stamp`.
    fn around(&self, stamp: Stamp) -> [&ThingState; 2] {
        let after = self.history.partition_point(|state| state.stamp < stamp).min(self.history.len() - 1);
        [&self.history[after.saturating_sub(1)], &self.history[after]]
    }

    fn state_at(&self, stamp: Stamp) -> ThingState {
        let [before, after] = self.around(stamp);
        let fraction =
            (stamp.seconds_since(before.stamp) / after.stamp.seconds_since(before.stamp).max(1e-9)).clamp(0.0, 1.0);
        let walked_m = before.walked_m + (after.walked_m - before.walked_m) * fraction as f32;
        ThingState { stamp, pose: interpolate(&before.pose, &after.pose, fraction), walked_m }
    }

    pub fn pose_at(&self, stamp: Stamp) -> Pose {
        self.state_at(stamp).pose
    }

    pub fn velocity_at(&self, stamp: Stamp) -> Point {
        let [before, after] = self.around(stamp);
        (position(&after.pose) - position(&before.pose)) / after.stamp.seconds_since(before.stamp).max(1e-9) as f32
    }

    /// The radius of its bounding sphere about its origin, however its limbs swing.
    pub fn radius_m(&self) -> f32 {
        self.height_m.hypot(self.footprint_radius_m) * 1.01
    }

    /// Each limb, with its pose in the world.
    pub fn limbs_at(&self, stamp: Stamp) -> impl Iterator<Item = (&Solid, Isometry3<f32>)> {
        let ThingState { pose, walked_m, .. } = self.state_at(stamp);
        let phase = (TAU * walked_m / (STRIDE * self.height_m)).sin();
        self.limbs.iter().map(move |SolidLimb { solid, swing }| {
            let rotation = UnitQuaternion::new(Point::y() * (swing.amplitude_rad * phase));
            (solid, pose.cast() * Isometry3::rotation_wrt_point(rotation, (Point::z() * swing.joint_z).into()))
        })
    }

    pub(super) fn advance(&mut self, now: Stamp, site: &RayCaster, robots: &[RobotFootprint]) {
        let ThingState { stamp, mut pose, mut walked_m } = self.latest();
        let Some(path) = &self.path else { return };
        let seconds = now.seconds_since(stamp);
        let here = position(&pose);
        let ahead = path.points[self.next.index] - here;
        let remaining_m = ahead.xy().norm();
        let mut step_m = path.speed_m_s * seconds as f32;
        if path.steers && remaining_m > 1e-3 {
            let yaw_error = wrap_angle(f64::from(ahead.y.atan2(ahead.x)) - yaw(&pose));
            let turn = yaw_error.clamp(-MAX_YAW_RATE_RAD_S * seconds, MAX_YAW_RATE_RAD_S * seconds);
            pose.rotation = UnitQuaternion::new(Vector3::z() * (yaw(&pose) + turn));
            step_m *= yaw_error.cos().max(0.0) as f32;
        }
        let mut there = here + ahead * (step_m / remaining_m.max(1e-6)).min(1.0);
        there.z = ground_below(site, &Point::new(there.x, there.y, here.z)).unwrap_or(there.z);

        if robots.iter().any(|robot| self.is_blocked_by(robot, &there, &ahead)) {
            self.waited_s += seconds;
            if self.waited_s > MAX_WAIT_S {
                self.next = self.next.reversed();
                self.waited_s = 0.0;
            }
        } else {
            pose.translation.vector = there.cast();
            self.waited_s = 0.0;
            walked_m += step_m.min(remaining_m);
            if step_m >= remaining_m {
                self.next = self.next.successor(&path.points);
            }
        }
        self.history.retain(|state| now.seconds_since(state.stamp) <= HISTORY_S);
        self.history.push(ThingState { stamp: now, pose, walked_m });
    }

    /// Whether a robot is in its way, if it stands at `place` and heads along `ahead`.
    fn is_blocked_by(&self, robot: &RobotFootprint, place: &Point, ahead: &Point) -> bool {
        let offset = robot.position - place;
        let lateral_m = offset.xy().perp(&ahead.xy()).abs() / ahead.xy().norm().max(1e-6);
        let contact_m = self.footprint_radius_m + robot.radius_m;
        let is_near = offset.xy().norm() < contact_m + ROBOT_CLEARANCE_M && offset.z.abs() < self.height_m + 0.5;
        is_near && offset.xy().dot(&ahead.xy()) > 0.0 && lateral_m < contact_m
    }
}

/// The height of the ground near a spot.
pub(crate) fn ground_below(site: &RayCaster, spot: &Point) -> Option<f32> {
    let ray = Ray { origin: spot + Point::z() * GROUND_SEARCH_M, direction: -Point::z(), reach: 2.0 * GROUND_SEARCH_M };
    site.cast(&[ray])[0].map(|hit| ray.origin.z - hit.distance)
}
