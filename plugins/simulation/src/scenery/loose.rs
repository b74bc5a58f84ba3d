//! Things that are no part of the site's mesh, because they move or may be taken away.

use super::Solid;
use crate::look::Paint;
use crate::physics::MEMORY_S;
use crate::{Ray, RayCaster};
use fossor_core::geometry::{interpolate, position, wrap_angle, yaw};
use fossor_core::prelude::*;
use fossor_truth::TrueThing;
use nalgebra::{Isometry3, UnitQuaternion, Vector3};
use std::f32::consts::TAU;
use std::sync::Arc;

/// Legs and arms swing back and forth once in so many body heights of walking.
const STRIDE: f32 = 0.8;
const TURN_RAD_S: f64 = 3.0;
/// A thing stops this far short of a robot, and turns back when it has waited so long.
const COURTESY_M: f32 = 0.25;
const PATIENCE_S: f64 = 2.0;
/// A moving thing keeps to ground that is within this of its last height.
const GROUND_REACH_M: f32 = 0.4;

/// A rigid part of a loose thing, in the thing's frame.
#[derive(Clone, Debug)]
pub(crate) struct Limb {
    pub mesh: Mesh,
    pub paint: Paint,
    /// The height of the joint about which it swings as the thing moves, and by how many radians.
    pub swing: [f32; 2],
}

/// Where a thing goes: to and fro, or round and round if it ends where it began.
#[derive(Clone, Debug)]
pub(crate) struct Way {
    /// At least two, of which the first is where it starts.
    pub points: Vec<Point>,
    pub speed_m_s: f32,
    /// Whether the thing turns to face where it goes.
    pub steers: bool,
}

/// A loose thing as a site describes it.
#[derive(Clone, Debug)]
pub(crate) struct Loose {
    pub name: String,
    pub instance: u16,
    pub pieces: Arc<Vec<Mesh>>,
    pub limbs: Vec<Limb>,
    pub world_from_thing: Pose,
    pub way: Option<Way>,
}

#[derive(Clone, Copy)]
struct Moment {
    stamp: Stamp,
    pose: Pose,
    walked_m: f32,
}

/// A loose thing in a running simulation.
pub(crate) struct Presence {
    pub name: String,
    pub instance: u16,
    pub pieces: Arc<Vec<Mesh>>,
    limbs: Vec<(Solid, [f32; 2])>,
    height_m: f32,
    /// How far it reaches from its upright axis.
    girth_m: f32,
    way: Option<Way>,
    /// The point of the way that it heads for, and whether it is on its way back.
    next: (usize, bool),
    waited_s: f64,
    /// One a tick, oldest first. Never empty.
    past: Vec<Moment>,
}

impl Presence {
    pub fn new(thing: &Loose, site: &RayCaster, now: Stamp) -> Self {
        let vertices = || thing.pieces.iter().flat_map(|piece| &piece.vertices);
        let mut pose = thing.world_from_thing;
        if let Some(way) = &thing.way {
            let ahead = (way.points[1] - way.points[0]).cast::<f64>();
            pose.translation.z = ground_below(site, &position(&pose)).map_or(pose.translation.z, f64::from);
            if way.steers {
                pose.rotation = UnitQuaternion::new(Vector3::z() * ahead.y.atan2(ahead.x));
            }
        }
        Self {
            name: thing.name.clone(),
            instance: thing.instance,
            pieces: thing.pieces.clone(),
            limbs: thing.limbs.iter().map(|limb| (Solid::new(&limb.mesh, &limb.paint), limb.swing)).collect(),
            height_m: vertices().map(|vertex| vertex.z.abs()).fold(1e-3, f32::max),
            girth_m: vertices().map(|vertex| vertex.xy().norm()).fold(0.0, f32::max),
            way: thing.way.clone(),
            next: (1, false),
            waited_s: 0.0,
            past: vec![Moment { stamp: now, pose, walked_m: 0.0 }],
        }
    }

    fn latest(&self) -> Moment {
        self.past[self.past.len() - 1]
    }

    /// Puts it somewhere else, to stay there.
    pub fn put(&mut self, pose: Pose) {
        (self.way, self.past) = (None, vec![Moment { pose, ..self.latest() }]);
    }

    pub fn has_way(&self) -> bool {
        self.way.is_some()
    }

    pub fn truth(&self) -> TrueThing {
        let (Moment { stamp, pose, .. }, pieces) = (self.latest(), self.pieces.clone());
        TrueThing::new(self.name.clone(), self.instance, pieces, pose, self.velocity_at(stamp) != Point::zeros())
    }

    /// The moments before and after `stamp`.
    fn around(&self, stamp: Stamp) -> [&Moment; 2] {
        let after = self.past.partition_point(|moment| moment.stamp < stamp).min(self.past.len() - 1);
        [&self.past[after.saturating_sub(1)], &self.past[after]]
    }

    fn moment_at(&self, stamp: Stamp) -> Moment {
        let [before, after] = self.around(stamp);
        let share =
            (stamp.seconds_since(before.stamp) / after.stamp.seconds_since(before.stamp).max(1e-9)).clamp(0.0, 1.0);
        let walked_m = before.walked_m + (after.walked_m - before.walked_m) * share as f32;
        Moment { stamp, pose: interpolate(&before.pose, &after.pose, share), walked_m }
    }

    pub fn pose_at(&self, stamp: Stamp) -> Pose {
        self.moment_at(stamp).pose
    }

    pub fn velocity_at(&self, stamp: Stamp) -> Point {
        let [before, after] = self.around(stamp);
        (position(&after.pose) - position(&before.pose)) / after.stamp.seconds_since(before.stamp).max(1e-9) as f32
    }

    /// The radius about its origin that holds all of it, however its limbs swing.
    pub fn radius_m(&self) -> f32 {
        self.height_m.hypot(self.girth_m) * 1.01
    }

    /// Each limb, with its pose in the world.
    pub fn limbs_at(&self, stamp: Stamp) -> impl Iterator<Item = (&Solid, Isometry3<f32>)> {
        let Moment { pose, walked_m, .. } = self.moment_at(stamp);
        let phase = (TAU * walked_m / (STRIDE * self.height_m)).sin();
        self.limbs.iter().map(move |(solid, [joint_z, radians])| {
            let turn = UnitQuaternion::new(Point::y() * (radians * phase));
            (solid, pose.cast() * Isometry3::rotation_wrt_point(turn, (Point::z() * *joint_z).into()))
        })
    }

    pub(super) fn advance(&mut self, now: Stamp, site: &RayCaster, robots: &[(Point, f32)]) {
        let Moment { stamp, mut pose, mut walked_m } = self.latest();
        let Some(way) = &self.way else { return };
        let (seconds, here, last) = (now.seconds_since(stamp), position(&pose), way.points.len() - 1);
        let ahead = way.points[self.next.0] - here;
        let (left_m, mut step_m) = (ahead.xy().norm(), way.speed_m_s * seconds as f32);
        if way.steers && left_m > 1e-3 {
            let off = wrap_angle(f64::from(ahead.y.atan2(ahead.x)) - yaw(&pose));
            let turn = off.clamp(-TURN_RAD_S * seconds, TURN_RAD_S * seconds);
            pose.rotation = UnitQuaternion::new(Vector3::z() * (yaw(&pose) + turn));
            step_m *= off.cos().max(0.0) as f32;
        }
        let mut there = here + ahead * (step_m / left_m.max(1e-6)).min(1.0);
        there.z = ground_below(site, &Point::new(there.x, there.y, here.z)).unwrap_or(there.z);

        let is_in_the_way = |(robot, radius_m): &(Point, f32)| {
            let (off, across) = (robot - there, (robot - there).xy().perp(&ahead.xy()).abs() / left_m.max(1e-6));
            let is_near = off.xy().norm() < self.girth_m + radius_m + COURTESY_M && off.z.abs() < self.height_m + 0.5;
            is_near && off.xy().dot(&ahead.xy()) > 0.0 && across < self.girth_m + radius_m
        };
        let (next, is_back) = self.next;
        let is_round = (way.points[last] - way.points[0]).xy().norm() < 0.01;
        if robots.iter().any(is_in_the_way) {
            self.waited_s += seconds;
            if self.waited_s > PATIENCE_S {
                (self.next, self.waited_s) = ((if is_back { next + 1 } else { next - 1 }, !is_back), 0.0);
            }
        } else {
            (pose.translation.vector, self.waited_s) = (there.cast(), 0.0);
            walked_m += step_m.min(left_m);
            self.next = match (next, is_back) {
                _ if step_m < left_m => self.next,
                (0, _) if is_round => (last - 1, true),
                (0, _) => (1, false),
                (_, true) => (next - 1, true),
                _ if next < last => (next + 1, false),
                _ if is_round => (1, false),
                _ => (last - 1, true),
            };
        }
        self.past.retain(|moment| now.seconds_since(moment.stamp) <= MEMORY_S);
        self.past.push(Moment { stamp: now, pose, walked_m });
    }
}

/// The height of the ground near a spot.
pub(crate) fn ground_below(site: &RayCaster, spot: &Point) -> Option<f32> {
    let ray = Ray { origin: spot + Point::z() * GROUND_REACH_M, direction: -Point::z(), reach: 2.0 * GROUND_REACH_M };
    site.cast(&[ray])[0].map(|hit| ray.origin.z - hit.distance)
}
