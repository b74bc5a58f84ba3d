//! The robot as its own software knows it: size, estimated pose, keyframes and commands.

use crate::config::Capability;
use crate::{Pose, Stamp, Twist};
use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

/// A robot, or the rig of a recording. Its sensors, method instances and keyframes are its children.
#[derive(Component, Clone, Debug)]
#[require(Drive)]
#[non_exhaustive]
pub struct Robot {
    /// Where the base starts. The estimate starts here too, so that maps overlay the world.
    pub start: Pose,
    /// Its size and limits, where the source knows them.
    pub body: Option<Body>,
}

impl Robot {
    /// The components of a robot that has not moved yet.
    pub fn bundle(start: Pose, body: Option<Body>) -> impl Bundle {
        let localisation =
            Localisation { odom_from_base: start, map_from_odom: Pose::identity(), tracked: None, up: None };
        (Self { start, body }, localisation)
    }
}

/// The box that a robot fills, and what it can do. The base frame is at the centre of its underside.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Body {
    /// Along x.
    pub length_m: f64,
    /// Along y.
    pub width_m: f64,
    /// From the ground to the top of the highest part.
    pub height_m: f64,
    /// Top speed.
    pub max_speed_m_s: f64,
    /// Top yaw rate.
    pub max_turn_rad_s: f64,
    /// How it gets about.
    pub locomotion: Locomotion,
}

/// What a body can do with a [`Drive`] command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Locomotion {
    /// It drives forwards and backwards, and turns on the spot.
    #[default]
    Differential,
    /// It turns only as it drives.
    Steered {
        /// The radius of the tightest circle that its base can follow.
        min_radius_m: f64,
    },
    /// It moves along all three axes, and yaws.
    Flying {
        /// The top speed up or down.
        max_climb_m_s: f64,
    },
}

impl Body {
    /// A body of this length, width and height, which can turn on the spot.
    pub fn new([length_m, width_m, height_m]: [f64; 3], max_speed_m_s: f64, max_turn_rad_s: f64) -> Self {
        Self { length_m, width_m, height_m, max_speed_m_s, max_turn_rad_s, locomotion: Locomotion::Differential }
    }

    /// The same body, getting about in another way.
    pub fn with_locomotion(self, locomotion: Locomotion) -> Self {
        Self { locomotion, ..self }
    }

    /// What having it gives a pipeline.
    pub fn gives(&self) -> [Capability; 2] {
        let flies = matches!(self.locomotion, Locomotion::Flying { .. });
        [Capability::BODY, if flies { Capability::FLIGHT } else { Capability::GROUND }]
    }

    /// The radius that its corners sweep when it turns on the spot.
    pub fn turning_radius_m(&self) -> f64 {
        self.length_m.hypot(self.width_m) / 2.0
    }
}

/// Where a robot believes it is at the end of this tick: the chain `map -> odom -> base`.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Localisation {
    /// Continuous, and drifts.
    pub odom_from_base: Pose,
    /// Jumps when keyframes are corrected.
    pub map_from_odom: Pose,
    /// The stamp of the last frame that odometry could use.
    pub tracked: Option<Stamp>,
    /// The unit vector in `odom` that gravity has lately shown to be up, if odometry knows it.
    pub up: Option<nalgebra::Vector3<f64>>,
}

impl Localisation {
    /// The best estimate of the robot's pose in its map.
    pub fn map_from_base(&self) -> Pose {
        self.map_from_odom * self.odom_from_base
    }
}

/// A past pose of the base. Map layers, goals and frontiers hang on it and move with it.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Keyframe {
    /// When the base was here.
    pub stamp: Stamp,
    /// The pose as odometry gave it. It never changes.
    pub odom_from_keyframe: Pose,
    /// The pose after all corrections so far.
    pub map_from_keyframe: Pose,
}

impl Keyframe {
    /// A keyframe at an odometry pose, under the correction that holds now.
    pub fn new(stamp: Stamp, odom_from_keyframe: Pose, map_from_odom: &Pose) -> Self {
        Self { stamp, odom_from_keyframe, map_from_keyframe: map_from_odom * odom_from_keyframe }
    }

    /// The correction for odometry poses near this keyframe.
    pub fn map_from_odom(&self) -> Pose {
        self.map_from_keyframe * self.odom_from_keyframe.inverse()
    }
}

/// The velocity that the robot is told to hold, in its base frame.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Drive(pub Twist);
