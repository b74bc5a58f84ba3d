//! Pure pursuit (Coulter, 1992) for a ground robot that can reverse.
//!
//! Every command is first swept against the live scan and the map's edges; if it is unsafe, the
//! best safe one near it is taken. When the path leads backwards and there is no room to turn, the
//! robot follows it in reverse until there is. A car never turns on the spot, and keeps to its tightest circle.

use super::footprint::{Footprint, Velocity2};
use super::{Follower, FollowerInput};
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use nalgebra::Vector2;
use std::f32::consts::{FRAC_PI_2, PI};

/// A turn on the spot begins beyond the first bearing error, and ends within the second.
const SPIN_START_RAD: f32 = 0.9;
const SPIN_END_RAD: f32 = 0.2;
/// The extra clearance that a turn on the spot needs to begin, so that noise does not stop it halfway.
const SPIN_MARGIN_M: f32 = 0.025;
/// Commands are checked this far ahead.
const HORIZON_S: f32 = 0.6;
const CRAWL_M_S: f32 = 0.1;

settings! {
    /// Settings of [`Pursuit`].
    pub struct PursuitSettings {
        /// The lookahead distance, in lengths of the robot.
        lookahead: f32 = 0.7, 0.1..=10.0;
        /// The minimum distance from the robot to anything in the live scan.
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

    /// The nearest command that the robot can drive.
    fn feasible(&self, Velocity2 { speed, turn }: Velocity2) -> Velocity2 {
        let Locomotion::Steered { min_radius_m } = self.body.locomotion else { return Velocity2 { speed, turn } };
        let max_turn = speed.abs() / min_radius_m as f32;
        Velocity2 { speed, turn: turn.clamp(-max_turn, max_turn) }
    }

    /// The turn on the spot through `angle`, if there is room for all of it.
    fn spin(&self, angle: f32, footprint: &Footprint) -> Option<Velocity2> {
        let extra_m = if self.is_spinning { 0.0 } else { SPIN_MARGIN_M };
        let max_turn = self.body.max_turn_rad_s as f32;
        let has_clearance = footprint.is_clear(Velocity2 { speed: 0.0, turn: angle }, 1.0, extra_m);
        let can_spin = self.body.locomotion == Locomotion::Differential;
        (has_clearance && can_spin).then(|| Velocity2 { speed: 0.0, turn: (2.5 * angle).clamp(-max_turn, max_turn) })
    }

    /// The command that drives an arc to `aim`, which lies `bearing` off the direction of travel: forwards or,
    /// if `gear` is -1, backwards.
    fn pursue(&self, aim: Vector2<f32>, bearing: f32, gear: f32, remaining_m: f32) -> Velocity2 {
        let curvature = 2.0 * bearing.sin() / aim.norm().max(0.05);
        let speed = (self.body.max_speed_m_s as f32 * (1.0 - 0.8 * bearing.abs() / SPIN_START_RAD))
            .min(1.2 * remaining_m)
            .max(CRAWL_M_S)
            .min(self.body.max_turn_rad_s as f32 / curvature.abs());
        self.feasible(Velocity2 { speed: gear * speed, turn: speed * curvature })
    }

    /// Of the safe commands near `wanted`, the one that ends nearest to `aim` and best turned to it.
    fn dodge(&self, wanted: Velocity2, aim: Vector2<f32>, footprint: &Footprint) -> Velocity2 {
        let gear = wanted.speed.signum();
        let cost = |command: Velocity2| {
            let error = command.after(HORIZON_S).inverse_transform_point(&aim.into()).coords * gear;
            error.norm() + 0.15 * error.y.atan2(error.x).abs()
        };
        let speeds = [wanted.speed, wanted.speed / 2.0, gear * CRAWL_M_S, 0.0];
        let turns = [0.0, 0.1, -0.1, 0.25, -0.25, 0.5, -0.5];
        let mut commands: Vec<Velocity2> = speeds
            .into_iter()
            .flat_map(|speed| {
                turns
                    .into_iter()
                    .flat_map(move |turn| [turn, wanted.turn + turn])
                    .map(move |turn| Velocity2 { speed, turn })
            })
            .map(|command| self.feasible(command))
            .filter(|&command| cost(command) < cost(Velocity2::default()) - 0.005)
            .collect();
        commands.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        commands.into_iter().find(|&command| footprint.is_clear(command, HORIZON_S, 0.0)).unwrap_or_default()
    }
}

impl Follower for Pursuit {
    fn steer(&mut self, input: &FollowerInput) -> Result<Twist> {
        let footprint = Footprint::new(&self.body, input, self.settings.margin_m);
        let lookahead_m = self.settings.lookahead * self.body.length_m as f32;
        let Some(&aim) = input.path.iter().find(|point| point.norm() >= lookahead_m).or(input.path.last()) else {
            return Ok(Twist::default());
        };
        let ahead = aim.y.atan2(aim.x);
        let behind = ahead - PI.copysign(ahead);
        let reverses = input.backwards || ahead.abs() > FRAC_PI_2;

        let limit = if self.is_spinning { SPIN_END_RAD } else { SPIN_START_RAD };
        let is_short = input.sees_behind && input.remaining_m <= 2.0 * self.body.length_m as f32;
        let should_face_aim = !reverses || !input.backwards && !is_short;
        let mut spin = None;
        if should_face_aim && ahead.abs() > limit {
            spin = self.spin(ahead, &footprint);
        }
        if spin.is_none() && reverses && behind.abs() > limit {
            spin = self.spin(behind, &footprint);
        }
        self.is_spinning = spin.is_some();
        if let Some(spin) = spin {
            return Ok(spin.into());
        }

        let gear = if reverses { -1.0 } else { 1.0 };
        let bearing = if reverses { behind } else { ahead };
        let wanted = self.pursue(aim, bearing, gear, input.remaining_m);
        let is_safe = footprint.is_clear(wanted, HORIZON_S, 0.0);
        Ok(if is_safe { wanted } else { self.dodge(wanted, aim, &footprint) }.into())
    }

    fn back_off(&mut self, input: &FollowerInput) -> Result<Twist> {
        self.is_spinning = false;
        let footprint = Footprint::new(&self.body, input, self.settings.margin_m);
        let commands = [-1.5, 1.5]
            .into_iter()
            .flat_map(|gear| [0.0, 0.3, -0.3].map(|turn| Velocity2 { speed: gear * CRAWL_M_S, turn }));
        let clearance = |command: &Velocity2| footprint.clearance_at(&command.after(2.0 * HORIZON_S));
        let safe = commands
            .map(|command| self.feasible(command))
            .filter(|&command| footprint.is_clear(command, HORIZON_S, 0.0));
        Ok(safe.max_by(|a, b| clearance(a).total_cmp(&clearance(b))).unwrap_or_default().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The command for a path along x, ahead or behind, between walls `width_m` apart.
    fn command(direction: f32, width_m: f32, extra: &[Vector2<f32>]) -> (f64, f64) {
        let path: Vec<_> = (0..50).map(|step| Vector2::x() * direction * step as f32 * 0.04).collect();
        let walls =
            (-40..40).flat_map(|step| [-0.5, 0.5].map(|side| Vector2::new(step as f32 * 0.025, side * width_m)));
        let obstacles: Vec<_> = walls.chain(extra.iter().copied()).collect();
        let mut pursuit = Pursuit::new(PursuitSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let twist = pursuit.steer(&FollowerInput::new(&path, 5.0, &obstacles, &[])).unwrap();
        (twist.linear.x, twist.angular.z.abs())
    }

    #[test]
    fn it_turns_round_where_there_is_room_and_reverses_where_there_is_none() {
        assert_eq!(command(1.0, 0.7, &[]), (0.5, 0.0));
        assert_eq!(command(-1.0, 1.2, &[]), (0.0, 1.0));
        assert_eq!(command(-1.0, 0.7, &[]), (-0.5, 0.0));
    }

    #[test]
    fn it_reverses_a_short_way_only_if_it_sees_behind() {
        let path: Vec<_> = (0..20).map(|step| Vector2::x() * step as f32 * -0.04).collect();
        let [seeing, blind] = [true, false].map(|sees_behind| {
            let mut pursuit = Pursuit::new(PursuitSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
            pursuit.steer(&FollowerInput { sees_behind, ..FollowerInput::new(&path, 0.8, &[], &[]) }).unwrap()
        });
        assert!(seeing.linear.x < 0.0 && blind.linear.x == 0.0 && blind.angular.z != 0.0);
    }

    #[test]
    fn it_stops_for_something_that_only_the_live_scan_shows() {
        assert_eq!(command(1.0, 0.7, &[Vector2::new(0.35, 0.0)]), (0.0, 0.0));
    }
}
