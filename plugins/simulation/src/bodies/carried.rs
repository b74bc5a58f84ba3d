//! Sensors with no vehicle: on a stand, or in a walker's hand. Only a script moves them.

use super::{Chassis, Part};
use crate::motion::Script;
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use std::f64::consts::TAU;

const STEPS_HZ: f64 = 1.8;
/// The size of the sway at 1 m/s, in metres along and degrees about each axis. And for each, how
/// often it comes in a step: a walker bobs with every step, and rolls with every second.
const SWAY: [(f64, f64); 6] = [(0.012, 1.0), (0.022, 0.5), (0.02, 1.0), (1.8, 0.5), (1.2, 1.0), (1.6, 0.5)];
/// A hand also wanders, by this share of the sway at each of these rates, even when the walker stands.
const WANDERING: [(f64, f64); 3] = [(0.6, 0.23), (0.2, 0.71), (0.02, 4.3)];

settings! {
    /// A bare mount. It follows its script exactly, and without one stands at the site's start.
    pub struct RigSettings {
        /// How far above the script's poses, or above the start, its base is.
        height_m: f64 = 0.0, 0.0..=100.0;
    }
}

settings! {
    /// A rig in the hand of a walker, who takes the site's tour unless there is a script.
    pub struct HandheldSettings {
        /// How far above the script's poses, which are the walker's feet, its base is.
        height_m: f64 = 1.3, 0.0..=3.0;
        /// How much it sways: 1 is a usual walker.
        sway: f64 = 1.0, 0.0..=5.0;
    }
}

pub(super) struct Carried {
    height_m: f64,
    /// The amount of sway, and the phase of each of its waves.
    walker: Option<(f64, [[f64; 4]; 6])>,
}

impl Carried {
    pub fn on_a_stand(settings: &RigSettings) -> Self {
        Self { height_m: settings.height_m, walker: None }
    }

    pub fn by_hand(settings: &HandheldSettings, mut random: Random) -> Self {
        let phases = SWAY.map(|_| [(); 4].map(|()| random.between(0.0..TAU)));
        Self { height_m: settings.height_m, walker: Some((settings.sway, phases)) }
    }
}

impl Chassis for Carried {
    fn body(&self) -> Option<Body> {
        None
    }

    fn parts(&self) -> Vec<Part> {
        Vec::new()
    }

    fn tours(&self) -> bool {
        self.walker.is_some()
    }

    fn follow(&self, script: &Script, seconds: f64) -> Pose {
        let mut pose = script.at(seconds);
        pose.translation.z += self.height_m;
        let Some((sway, phases)) = self.walker else { return pose };
        let stride = script.at(seconds + 0.25).translation.vector - script.at(seconds - 0.25).translation.vector;
        // Squared, so that it is smooth where the walker stops.
        let pace = 1.3 * (4.0 * stride.norm_squared()).tanh();
        let [x, y, z, roll, pitch, yaw] = std::array::from_fn(|axis| {
            let ((size, a_step), phases) = (SWAY[axis], phases[axis]);
            let waves = [(pace, a_step * STEPS_HZ)].into_iter().chain(WANDERING).zip(phases);
            sway * size * waves.map(|((share, hz), phase)| share * (TAU * hz * seconds + phase).sin()).sum::<f64>()
        });
        pose * pose_from_xyz_rpy([x, y, z], [roll, pitch, yaw].map(f64::to_radians))
    }
}
