//! Who decides where the robot goes: its mission, or a user through scene events.

use crate::{Goal, Navigation, Progress};
use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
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
    /// The user set the goal, and said whether the run ends with it.
    Goal { finishes: bool },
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
    /// How long the battery lasts, if a `reserve` stage has found out.
    pub endurance: Option<Endurance>,
}

impl Mission {
    /// The phase whose stage may set goals now. `None` while the user has taken over.
    pub fn in_charge(&self) -> Option<Phase> {
        self.takeover.is_none().then_some(self.phase)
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
        let mut robots = world.query::<(&mut Mission, &mut Navigation, &mut Drive, &Keyframes)>();
        for (mut mission, mut navigation, mut drive, keyframes) in robots.iter_mut(world) {
            navigation.stop();
            *drive = Drive::default();
            match self {
                Self::GoTo(order) => {
                    mission.takeover = Some(Takeover::Goal { finishes: order.finish });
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
        Ok(())
    }
}

/// Holds the user's command, and ends the run at the user's goal.
pub(crate) fn obey(mut robots: Query<(&Mission, &Navigation, &mut Drive)>, ending: Res<Ending>) {
    for (mission, navigation, mut drive) in &mut robots {
        match (mission.takeover, navigation.progress()) {
            (Some(Takeover::Steering(twist)), _) => drive.0 = twist,
            (Some(Takeover::Goal { finishes: true }), Progress::Arrived) => {
                ending.end(Outcome::Finished, "the robot is at its goal")
            }
            (Some(Takeover::Goal { finishes: true }), Progress::Failed) => {
                ending.end(Outcome::Stuck, "no way leads to the goal")
            }
            _ => {}
        }
    }
}

pub(crate) fn register(app: &mut App) {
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
