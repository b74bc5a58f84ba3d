//! Pure pursuit (Coulter, 1992) for a ground robot that can reverse.
//!
//! Every command is first swept against the live scan and the map's edges; if it is unsafe, the
//! best safe one near it is taken. When the path leads backwards and there is no room to turn, the
//! robot follows it in reverse until there is. A car never turns on the spot, and keeps to its tightest circle.

use super::footprint::{Arc, Footprint};
use super::{Follower, Situation};
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use nalgebra::Vector2;
use std::f32::consts::{FRAC_PI_2, PI};

/// A turn on the spot begins beyond the first bearing, and ends within the second.
const SPIN_FROM: f32 = 0.9;
const SPIN_UNTIL: f32 = 0.2;
/// The extra room that a turn on the spot needs to begin, so that noise does not stop it halfway.
const SPIN_ROOM_M: f32 = 0.025;
/// Commands are checked this far ahead.
const HORIZON_S: f32 = 0.6;
const CRAWL_M_S: f32 = 0.1;

settings! {
    /// Settings of [`Pursuit`].
    pub struct PursuitSettings {
        /// How far along the path it aims, in lengths of the robot.
        lookahead: f32 = 0.7, 0.1..=10.0;
        /// The least distance from the robot to anything in the live scan.
        margin_m: f32 = 0.025, 0.0..=1.0;
    }
}

/// The `pursuit` follower.
pub struct Pursuit {
    settings: PursuitSettings,
    body: Body,
    is_spinning: bool,
}

impl Pursuit {
    /// The follower for this robot.
    pub fn new(settings: PursuitSettings, body: &Body) -> Self {
        Self { settings, body: *body, is_spinning: false }
    }

    /// The nearest arc that the robot can drive.
    fn feasible(&self, Arc { speed, turn }: Arc) -> Arc {
        let Locomotion::Steered { min_radius_m } = self.body.locomotion else { return Arc { speed, turn } };
        let tightest = speed.abs() / min_radius_m as f32;
        Arc { speed, turn: turn.clamp(-tightest, tightest) }
    }

    /// The turn on the spot through `angle`, if there is room for all of it.
    fn spin(&self, angle: f32, footprint: &Footprint) -> Option<Arc> {
        let extra_m = if self.is_spinning { 0.0 } else { SPIN_ROOM_M };
        let top = self.body.max_turn_rad_s as f32;
        let has_room = footprint.is_clear(Arc { speed: 0.0, turn: angle }, 1.0, extra_m);
        let can_spin = self.body.locomotion == Locomotion::Differential;
        (has_room && can_spin).then(|| Arc { speed: 0.0, turn: (2.5 * angle).clamp(-top, top) })
    }

    /// The arc to `aim`, which lies `bearing` off the way that the robot moves: ahead or, if `gear` is -1, astern.
    fn pursue(&self, aim: Vector2<f32>, bearing: f32, gear: f32, remaining_m: f32) -> Arc {
        let curvature = 2.0 * bearing.sin() / aim.norm().max(0.05);
        let speed = (self.body.max_speed_m_s as f32 * (1.0 - 0.8 * bearing.abs() / SPIN_FROM))
            .min(1.2 * remaining_m)
            .max(CRAWL_M_S)
            .min(self.body.max_turn_rad_s as f32 / curvature.abs());
        self.feasible(Arc { speed: gear * speed, turn: speed * curvature })
    }

    /// Of the safe arcs near `wanted`, the one that ends nearest to `aim` and best turned to it.
    fn dodge(&self, wanted: Arc, aim: Vector2<f32>, footprint: &Footprint) -> Arc {
        let gear = wanted.speed.signum();
        let cost = |arc: Arc| {
            let left = arc.after(HORIZON_S).inverse_transform_point(&aim.into()).coords * gear;
            left.norm() + 0.15 * left.y.atan2(left.x).abs()
        };
        let speeds = [wanted.speed, wanted.speed / 2.0, gear * CRAWL_M_S, 0.0];
        let turns = [0.0, 0.1, -0.1, 0.25, -0.25, 0.5, -0.5];
        let mut arcs: Vec<Arc> = speeds
            .into_iter()
            .flat_map(|speed| {
                turns.into_iter().flat_map(move |turn| [turn, wanted.turn + turn]).map(move |turn| Arc { speed, turn })
            })
            .map(|arc| self.feasible(arc))
            .filter(|&arc| cost(arc) < cost(Arc::default()) - 0.005)
            .collect();
        arcs.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        arcs.into_iter().find(|&arc| footprint.is_clear(arc, HORIZON_S, 0.0)).unwrap_or_default()
    }
}

impl Follower for Pursuit {
    fn steer(&mut self, situation: &Situation) -> Twist {
        let footprint = Footprint::new(&self.body, situation, self.settings.margin_m);
        let lookahead_m = self.settings.lookahead * self.body.length_m as f32;
        let Some(&aim) = situation.path.iter().find(|point| point.norm() >= lookahead_m).or(situation.path.last())
        else {
            return Twist::default();
        };
        let ahead = aim.y.atan2(aim.x);
        let astern = ahead - PI.copysign(ahead);
        let (gear, bearing) =
            if situation.backwards || ahead.abs() > FRAC_PI_2 { (-1.0, astern) } else { (1.0, ahead) };

        let limit = if self.is_spinning { SPIN_UNTIL } else { SPIN_FROM };
        let is_short = situation.sees_astern && situation.remaining_m <= 2.0 * self.body.length_m as f32;
        let is_worth_turning = gear > 0.0 || !situation.backwards && !is_short;
        let spin = [(ahead, is_worth_turning), (astern, gear < 0.0)]
            .into_iter()
            .filter(|&(angle, applies)| applies && angle.abs() > limit)
            .find_map(|(angle, _)| self.spin(angle, &footprint));
        self.is_spinning = spin.is_some();

        let wanted = self.pursue(aim, bearing, gear, situation.remaining_m);
        let drive =
            || if footprint.is_clear(wanted, HORIZON_S, 0.0) { wanted } else { self.dodge(wanted, aim, &footprint) };
        spin.unwrap_or_else(drive).into()
    }

    fn back_off(&mut self, situation: &Situation) -> Twist {
        self.is_spinning = false;
        let footprint = Footprint::new(&self.body, situation, self.settings.margin_m);
        let arcs =
            [-1.5, 1.5].into_iter().flat_map(|gear| [0.0, 0.3, -0.3].map(|turn| Arc { speed: gear * CRAWL_M_S, turn }));
        let room = |arc: &Arc| footprint.room_at(&arc.after(2.0 * HORIZON_S));
        let safe = arcs.map(|arc| self.feasible(arc)).filter(|&arc| footprint.is_clear(arc, HORIZON_S, 0.0));
        safe.max_by(|a, b| room(a).total_cmp(&room(b))).unwrap_or_default().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The command for a path along x, ahead or astern, between walls `width_m` apart.
    fn command(direction: f32, width_m: f32, extra: &[Vector2<f32>]) -> (f64, f64) {
        let path: Vec<_> = (0..50).map(|step| Vector2::x() * direction * step as f32 * 0.04).collect();
        let walls =
            (-40..40).flat_map(|step| [-0.5, 0.5].map(|side| Vector2::new(step as f32 * 0.025, side * width_m)));
        let obstacles: Vec<_> = walls.chain(extra.iter().copied()).collect();
        let mut pursuit = Pursuit::new(PursuitSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let twist = pursuit.steer(&Situation::new(&path, 5.0, &obstacles, &[]));
        (twist.linear.x, twist.angular.z.abs())
    }

    #[test]
    fn it_turns_round_where_there_is_room_and_reverses_where_there_is_none() {
        assert_eq!(command(1.0, 0.7, &[]), (0.5, 0.0));
        assert_eq!(command(-1.0, 1.2, &[]), (0.0, 1.0));
        assert_eq!(command(-1.0, 0.7, &[]), (-0.5, 0.0));
    }

    #[test]
    fn it_reverses_a_short_way_only_if_it_sees_astern() {
        let path: Vec<_> = (0..20).map(|step| Vector2::x() * step as f32 * -0.04).collect();
        let [seeing, blind] = [true, false].map(|sees_astern| {
            let mut pursuit = Pursuit::new(PursuitSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
            pursuit.steer(&Situation { sees_astern, ..Situation::new(&path, 0.8, &[], &[]) })
        });
        assert!(seeing.linear.x < 0.0 && blind.linear.x == 0.0 && blind.angular.z != 0.0);
    }

    #[test]
    fn it_stops_for_something_that_only_the_live_scan_shows() {
        assert_eq!(command(1.0, 0.7, &[Vector2::new(0.35, 0.0)]), (0.0, 0.0));
    }
}
