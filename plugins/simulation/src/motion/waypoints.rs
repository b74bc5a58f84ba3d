//! Motion through a list of poses, at a steady pace.

use super::{Motion, Script};
use crate::RayCaster;
use crate::scenery::ground_below;
use crate::sites::Site;
use fossor_core::geometry::{pose_from_xyz_rpy, wrap_angle, yaw};
use fossor_core::prelude::*;
use nalgebra::Vector3;

/// Corners are rounded over about twice this, and the motion begins and ends with as long a rest.
const KNOT_S: f64 = 0.25;
const MAX_STEPS: f64 = 1e6;

settings! {
    /// A pose on the way.
    pub struct Waypoint {
        /// Where the base is. Without it, where it was.
        at_m: Option<[f64; 3]> = None, -1e4..=1e4;
        /// Its heading on arrival; 360 more than the last is a whole turn. Without it, it faces where it goes.
        yaw_deg: Option<f64> = None, -1e5..=1e5;
        /// Its pitch; positive looks down.
        pitch_deg: f64 = 0.0, -180.0..=180.0;
        /// Its roll; positive leans to the right.
        roll_deg: f64 = 0.0, -180.0..=180.0;
        /// How long it stays there.
        wait_s: f64 = 0.0, 0.0..=1e5;
        /// The speed on the way there. Without it, that of the whole path.
        speed_m_s: Option<f64> = None, 0.01..=100.0;
    }
}

settings! {
    /// A list of poses. Corners are rounded, unless it waits at them.
    pub struct Waypoints {
        /// The poses. It starts at the first; what that leaves open is taken from the site's start.
        path: Vec<Waypoint> = Vec::new();
        /// Its speed.
        speed_m_s: f64 = 0.5, 0.01..=100.0;
        /// Its maximum angular speed.
        turn_deg_s: f64 = 45.0, 1.0..=360.0;
        /// Whether the base keeps to the floor, where that is within 0.4 m of the path.
        follow_ground: bool = false;
    }
}

settings! {
    /// The walk that the site itself suggests.
    pub struct Tour {
        /// Its speed.
        speed_m_s: f64 = 0.8, 0.01..=100.0;
        /// Its maximum angular speed.
        turn_deg_s: f64 = 90.0, 1.0..=360.0;
        /// How often it is walked.
        laps: usize = 1, 1.0..=1e3;
    }
}

/// A pose whose angles are not wrapped.
#[derive(Clone, Copy)]
struct TimedPose {
    seconds: f64,
    position: Vector3<f64>,
    /// Roll, pitch and yaw.
    angles: Vector3<f64>,
}

impl Waypoints {
    fn keys(&self, start: &Pose) -> Vec<TimedPose> {
        let turn_rad_s = self.turn_deg_s.to_radians();
        let first = &self.path[0];
        let rest = &self.path[1..];
        let position = first.at_m.map_or(start.translation.vector, Vector3::from);
        let heading = |along: Vector3<f64>| (along.xy().norm() > 1e-6).then(|| along.y.atan2(along.x));
        let onwards = rest.iter().find_map(|waypoint| heading(Vector3::from(waypoint.at_m?) - position));
        let first_yaw = first.yaw_deg.map(f64::to_radians).or(onwards).unwrap_or(yaw(start));
        let rpy = |waypoint: &Waypoint, yaw| {
            Vector3::new(waypoint.roll_deg.to_radians(), waypoint.pitch_deg.to_radians(), yaw)
        };
        let mut key = TimedPose { seconds: 0.0, position, angles: rpy(first, first_yaw) };
        let mut keys = vec![key];
        key.seconds = 2.0 * KNOT_S + first.wait_s;
        keys.push(key);

        for (before, waypoint) in self.path.iter().zip(rest) {
            let target = waypoint.at_m.map_or(key.position, Vector3::from);
            let speed_m_s = waypoint.speed_m_s.unwrap_or(self.speed_m_s);
            let along = target - key.position;
            let yaw_change = match (waypoint.yaw_deg, before.yaw_deg) {
                (Some(to), Some(from)) => (to - from).to_radians(),
                (to, _) => to.map(f64::to_radians).or(heading(along)).map_or(0.0, |to| wrap_angle(to - key.angles.z)),
            };
            if waypoint.yaw_deg.is_none() && yaw_change != 0.0 {
                // It turns into the leg as it walks on, and the sharper the turn, the slower.
                let seconds = yaw_change.abs() / turn_rad_s;
                let fraction = (speed_m_s * seconds * (yaw_change / 2.0).cos().powi(4) / along.norm()).min(0.5);
                key = TimedPose { seconds: key.seconds + seconds, position: key.position + along * fraction, ..key };
                key.angles.z += yaw_change;
                keys.push(key);
            }
            let angles = rpy(waypoint, key.angles.z + if waypoint.yaw_deg.is_some() { yaw_change } else { 0.0 });
            let seconds = ((target - key.position).norm() / speed_m_s).max((angles - key.angles).norm() / turn_rad_s);
            key = TimedPose { seconds: key.seconds + seconds, position: target, angles };
            keys.push(key);
            key.seconds += waypoint.wait_s;
            keys.push(key);
        }
        keys.push(TimedPose { seconds: key.seconds + 2.0 * KNOT_S, ..key });
        keys
    }
}

impl Motion for Waypoints {
    fn script(&self, site: &Site, rays: &RayCaster) -> Result<Script> {
        for waypoint in &self.path {
            waypoint.check()?;
        }
        if self.path.is_empty() {
            return Err(Error::input("`path` needs one waypoint or more"));
        }
        let keys = self.keys(&site.start);
        let steps = (keys[keys.len() - 1].seconds / KNOT_S).ceil();
        if steps > MAX_STEPS {
            return Err(Error::input(format!("the path takes longer than the limit of {} s", MAX_STEPS * KNOT_S)));
        }
        let sample = |step: usize| {
            let seconds = step as f64 * KNOT_S;
            let next = keys.partition_point(|key| key.seconds <= seconds).min(keys.len() - 1);
            let from = &keys[next - 1];
            let to = &keys[next];
            let fraction = ((seconds - from.seconds) / (to.seconds - from.seconds)).min(1.0);
            let mut position = from.position.lerp(&to.position, fraction);
            if self.follow_ground {
                position.z = ground_below(rays, &position.cast()).map_or(position.z, f64::from);
            }
            StampedPose::new(
                Stamp::from_seconds(seconds),
                pose_from_xyz_rpy(position.into(), from.angles.lerp(&to.angles, fraction).into()),
            )
        };
        Script::along(&(0..=steps as usize).map(sample).collect::<Vec<_>>(), KNOT_S)
    }
}

impl Motion for Tour {
    fn script(&self, site: &Site, rays: &RayCaster) -> Result<Script> {
        if site.tour.is_empty() {
            return Err(Error::input("this site has no tour; give it a `tour_m`, or take the motion `Waypoints`"));
        }
        let spots = site.tour.iter().cycle().take(site.tour.len() * self.laps).take(MAX_STEPS as usize);
        let path = spots.map(|spot| Waypoint { at_m: Some(spot.cast().into()), ..Waypoint::default() }).collect();
        Waypoints { path, speed_m_s: self.speed_m_s, turn_deg_s: self.turn_deg_s, follow_ground: true }
            .script(site, rays)
    }
}
