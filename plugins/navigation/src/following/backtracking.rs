//! Recovery for a robot that the map has enclosed: it backtracks through its latest poses.
//!
//! The foot of a heap flickers between floor and obstacle, so edges can appear at both ends of a robot that is already
//! there. No command is then safe by the map, but the ground that the robot drove over is traversable.

use super::FollowerInput;
use super::footprint::{Footprint, Velocity2};
use fossor_core::geometry::{position, transform};
use fossor_core::prelude::*;
use std::collections::VecDeque;

/// This many poses are kept, between which the robot's corners have moved this far.
const MAX_POSES: usize = 100;
const SPACING_M: f32 = 0.03;
/// How fast its corners move on the way back, and how far ahead that is checked against the live scan.
const SPEED_M_S: f32 = 0.25;
const HORIZON_S: f32 = 0.3;

/// A robot's latest poses, in `odom`.
#[derive(Default)]
pub(super) struct Backtracker {
    poses: VecDeque<Pose>,
    is_retreating: bool,
}

/// The command that leads from one pose to a near one in a second, and how far it moves the robot's corners.
fn command_between(from: &Pose, to: &Pose, body: &Body) -> (Velocity2, f32) {
    let step = from.inverse() * to;
    let command = Velocity2 { speed: position(&step).x, turn: step.rotation.scaled_axis().z as f32 };
    (command, command.speed.abs() + command.turn.abs() * body.circumscribed_radius_m() as f32)
}

impl Backtracker {
    /// The follower's `command`, unless the robot is backing off and that has found no way. It then retreats until
    /// the back-off ends, as far as the live `obstacles` allow.
    pub fn amend(&mut self, command: Twist, is_backing: bool, pose: &Pose, body: &Body, obstacles: &[Point]) -> Twist {
        self.is_retreating = is_backing && (self.is_retreating || command == Twist::default());
        if self.is_retreating {
            return self.retreat(pose, body, obstacles).unwrap_or_default().into();
        }
        if self.poses.back().is_none_or(|last| command_between(pose, last, body).1 > SPACING_M) {
            self.poses.push_back(*pose);
            self.poses.drain(..self.poses.len().saturating_sub(MAX_POSES));
        }
        command
    }

    fn retreat(&mut self, pose: &Pose, body: &Body, obstacles: &[Point]) -> Option<Velocity2> {
        while command_between(pose, self.poses.back()?, body).1 < SPACING_M {
            self.poses.pop_back();
        }
        let (step, length_m) = command_between(pose, self.poses.back()?, body);
        let command = Velocity2 { speed: step.speed * SPEED_M_S / length_m, turn: step.turn * SPEED_M_S / length_m };
        let base_from_odom = pose.inverse();
        let near: Vec<_> = obstacles.iter().map(|point| transform(&base_from_odom, point).xy()).collect();
        Footprint::new(body, &FollowerInput::new(&[], 0.0, &near, &[]), 0.0)
            .is_clear(command, HORIZON_S, 0.0)
            .then_some(command)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;

    /// Where a robot ends that drives 1 m along x, turns by 1 rad, and then backs off for 8 s with no way out.
    fn end_of_retreat(obstacles: &[Point]) -> Pose {
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let mut backtracker = Backtracker::default();
        let mut pose = Pose::identity();
        for tick in 0..220 {
            let wanted = match tick {
                0..40 => Twist::planar(0.5, 0.0),
                40..60 => Twist::planar(0.0, 1.0),
                _ => Twist::default(),
            };
            let command = backtracker.amend(wanted, tick >= 60, &pose, &body, obstacles);
            pose *= planar_pose(command.linear.x * 0.05, 0.0, command.angular.z * 0.05);
        }
        pose
    }

    #[test]
    fn a_robot_undoes_its_turn_and_its_drive_but_stops_for_what_has_come_behind_it() {
        let free = end_of_retreat(&[]);
        assert!(position(&free).norm() < 0.08 && free.rotation.angle() < 0.05, "{free}");
        let barred = end_of_retreat(&[Point::new(0.2, 0.0, 0.0)]);
        assert!((0.5..0.6).contains(&barred.translation.x), "{barred}");
    }
}
