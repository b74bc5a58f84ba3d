//! Who decides where the robot goes: its mission, or a user through scene events.

use crate::{Goal, Navigation, Progress};
use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;

/// What a robot's mission is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// The `exploration` stage sets the goals.
    #[default]
    Exploring,
    /// The `homing` stage does.
    Returning,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Takeover {
    /// The user set the goal, and said whether the run ends with it. It is open until its end has been reported.
    Goal { at_m: [f32; 3], finishes: bool, is_open: bool },
    /// The user holds the controls, and nothing guards against a collision.
    Steering(Twist),
}

/// How a mission stands with its battery.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Endurance {
    /// How long it has lasted.
    pub elapsed_s: f64,
    /// How long it can last in all.
    pub limit_s: f64,
    /// How long the way home takes from here.
    pub return_s: f64,
}

impl Endurance {
    /// An estimate.
    pub fn new(elapsed_s: f64, limit_s: f64, return_s: f64) -> Self {
        Self { elapsed_s, limit_s, return_s }
    }
}

/// The state of a robot's mission.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Mission {
    phase: Phase,
    takeover: Option<Takeover>,
    /// The greatest distance from its start at which the robot has believed to be.
    farthest_m: f64,
    /// How long the battery lasts, if a `reserve` stage has found out.
    pub endurance: Option<Endurance>,
}

impl Mission {
    /// The phase whose stage may set goals now. `None` while the user has taken over.
    pub fn in_charge(&self) -> Option<Phase> {
        self.takeover.is_none().then_some(self.phase)
    }

    /// Whether the robot has been farther from its start than it is long.
    pub fn has_set_out(&self, body: &Body) -> bool {
        self.farthest_m > body.length_m
    }

    /// The user's goal, if the robot is still on its way there.
    fn open_goal(&self) -> Option<[f32; 3]> {
        if let Some(Takeover::Goal { at_m, is_open: true, .. }) = self.takeover { Some(at_m) } else { None }
    }

    /// Hands the robot to the `homing` stage.
    pub fn turn_home(&mut self, navigation: &mut Navigation) {
        (self.phase, self.takeover) = (Phase::Returning, None);
        navigation.stop();
    }
}

settings! {
    /// A goal that the user sets.
    struct GoTo {
        /// The spot on the floor, in the map frame.
        at_m: [f32; 3] = [0.0; 3], -1e5..=1e5;
        /// How near is near enough.
        tolerance_m: f32 = 0.1, 0.02..=100.0;
        /// Whether the run ends there as `finished`, or as `stuck` if the robot gives up.
        finish: bool = false;
    }
}

settings! {
    /// A command that is held until the next order.
    struct Steer {
        /// Forwards.
        speed_m_s: f64 = 0.0, -100.0..=100.0;
        /// To the left.
        turn_deg_s: f64 = 0.0, -1000.0..=1000.0;
        /// Upwards, for a robot that flies.
        climb_m_s: f64 = 0.0, -100.0..=100.0;
        /// Sideways to the left, for a robot that flies.
        left_m_s: f64 = 0.0, -100.0..=100.0;
    }
}

enum Order {
    GoTo(GoTo),
    Steer(Steer),
    Resume,
    GoHome,
}

impl SceneEvent for Order {
    fn fire(&self, world: &mut World) -> Result<()> {
        let mut replaced = Vec::new();
        let mut robots = world.query::<(&mut Mission, &mut Navigation, &mut Drive, &Keyframes)>();
        for (mut mission, mut navigation, mut drive, keyframes) in robots.iter_mut(world) {
            replaced.extend(mission.open_goal());
            navigation.stop();
            *drive = Drive::default();
            match self {
                Self::GoTo(order) => {
                    mission.takeover = Some(Takeover::Goal { at_m: order.at_m, finishes: order.finish, is_open: true });
                    navigation.go_to(Goal::new(keyframes.anchor(&order.at_m.into()), order.tolerance_m).by_any_way());
                }
                Self::Steer(order) => {
                    let linear = [order.speed_m_s, order.left_m_s, order.climb_m_s].into();
                    let twist = Twist { linear, ..Twist::planar(0.0, order.turn_deg_s.to_radians()) };
                    mission.takeover = Some(Takeover::Steering(twist));
                }
                Self::Resume => mission.takeover = None,
                Self::GoHome => mission.turn_home(&mut navigation),
            }
        }
        let (journal, metrics) = (world.resource::<Journal>(), world.resource::<Metrics>());
        if matches!(self, Self::GoTo(_)) {
            for count in ["goals_reached", "goals_failed", "goals_replaced"] {
                metrics.add(count, 0.0);
            }
        }
        for at_m in replaced {
            let seconds = journal.seconds();
            journal.warn(format!("the goal at {at_m:?} was not reached: a later order replaced it at {seconds:.2} s"));
            metrics.add("goals_replaced", 1.0);
        }
        Ok(())
    }
}

/// Holds the user's command, and reports how the user's goal has ended.
pub(crate) fn obey(
    mut robots: Query<(&mut Mission, &Navigation, &mut Drive, &Robot, &Localisation)>,
    (ending, journal, metrics): (Res<Ending>, Res<Journal>, Res<Metrics>),
) {
    for (mut mission, navigation, mut drive, robot, place) in &mut robots {
        let from_start_m = robot.start.inv_mul(&place.odom_from_base).translation.vector.norm();
        mission.farthest_m = mission.farthest_m.max(from_start_m);
        if let Some(Takeover::Steering(twist)) = mission.takeover {
            drive.0 = twist;
        }
        let Some(Takeover::Goal { at_m, finishes, is_open: is_open @ true }) = &mut mission.takeover else { continue };
        let away_m = (position(&place.map_from_base()) - Point::from(*at_m)).xy().norm();
        let (outcome, reason) = match navigation.progress() {
            Progress::Arrived => {
                journal.event(format!("reached the goal at {at_m:?}, to within {away_m:.2} m"));
                metrics.add("goals_reached", 1.0);
                let tolerance_m = navigation.goal().map_or(0.0, |goal| goal.tolerance_m);
                let reason = if away_m <= 2.0 * tolerance_m {
                    "the robot is at its goal".to_owned()
                } else {
                    format!("the robot is as near to its goal as its map allows, {away_m:.2} m away")
                };
                (Outcome::Finished, reason)
            }
            Progress::Failed => {
                let seconds = journal.seconds();
                journal.warn(format!(
                    "the goal at {at_m:?} failed: the robot gave up {away_m:.2} m away, at {seconds:.2} s"
                ));
                metrics.add("goals_failed", 1.0);
                (Outcome::Stuck, "no way leads to the goal".to_owned())
            }
            Progress::Idle | Progress::Underway => continue,
        };
        *is_open = false;
        if *finishes {
            ending.end(outcome, reason);
        }
    }
}

fn report_open_goals(missions: Query<&Mission>, journal: Res<Journal>) {
    for at_m in missions.iter().filter_map(Mission::open_goal) {
        journal.warn(format!("the goal at {at_m:?} was not reached before the run ended"));
    }
}

pub(crate) fn register(app: &mut App) {
    app.add_systems(Finish, report_open_goals);
    app.register_method::<dyn SceneEvent, _>(
        Method::new("go-to", "Takes over: the robot finds its way to a spot, and waits there."),
        |order, _| Ok(Box::new(Order::GoTo(order))),
    )
    .register_method::<dyn SceneEvent, _>(
        Method::new("steer", "Takes over: the robot holds a speed and a turn rate, unguarded."),
        |order, _| Ok(Box::new(Order::Steer(order))),
    )
    .register_method::<dyn SceneEvent, _>(
        Method::new("resume", "Hands the robot back to its mission."),
        |NoSettings { .. }, _| Ok(Box::new(Order::Resume)),
    )
    .register_method::<dyn SceneEvent, _>(
        Method::new("go-home", "Ends the exploration early."),
        |NoSettings { .. }, _| Ok(Box::new(Order::GoHome)),
    );
}
