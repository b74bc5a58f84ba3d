//! Sensors with no vehicle: on a stand, or in a walker's hand. Only a script moves them.

use super::{Chassis, CollisionBox};
use crate::motion::Script;
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use std::f64::consts::TAU;

const STEPS_HZ: f64 = 1.8;
/// The amplitude of the sway at 1 m/s, in metres along and degrees about each axis.
const SWAY_AMPLITUDES: [f64; 6] = [0.012, 0.022, 0.02, 1.8, 1.2, 1.6];
/// Its cycles per step on each axis: a walker bobs with every step, and rolls with every second.
const SWAY_CYCLES_PER_STEP: [f64; 6] = [1.0, 0.5, 1.0, 0.5, 1.0, 0.5];
/// A hand also wanders, even when the walker stands.
const WANDERING: [Wave; 3] =
    [Wave { amplitude: 0.6, hz: 0.23 }, Wave { amplitude: 0.2, hz: 0.71 }, Wave { amplitude: 0.02, hz: 4.3 }];

struct Wave {
    /// As a fraction of the sway's.
    amplitude: f64,
    hz: f64,
}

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

pub(super) struct CarriedRig {
    height_m: f64,
    walker: Option<Gait>,
}

#[derive(Clone, Copy)]
struct Gait {
    sway: f64,
    /// For each axis, the phase of each wave.
    phases: [[f64; 4]; 6],
}

impl CarriedRig {
    pub fn on_a_stand(settings: &RigSettings) -> Self {
        Self { height_m: settings.height_m, walker: None }
    }

    pub fn by_hand(settings: &HandheldSettings, mut random: Random) -> Self {
        let phases = [(); 6].map(|()| [(); 4].map(|()| random.between(0.0..TAU)));
        Self { height_m: settings.height_m, walker: Some(Gait { sway: settings.sway, phases }) }
    }
}

impl Chassis for CarriedRig {
    fn body(&self) -> Option<Body> {
        None
    }

    fn parts(&self) -> Vec<CollisionBox> {
        Vec::new()
    }

    fn tours(&self) -> bool {
        self.walker.is_some()
    }

    fn follow(&self, script: &Script, seconds: f64) -> Pose {
        let mut pose = script.at(seconds);
        pose.translation.z += self.height_m;
        let Some(Gait { sway, phases }) = self.walker else { return pose };
        let stride = script.at(seconds + 0.25).translation.vector - script.at(seconds - 0.25).translation.vector;
        // Squared, so that it is smooth where the walker stops.
        let pace = 1.3 * (4.0 * stride.norm_squared()).tanh();
        let [x, y, z, roll, pitch, yaw] = std::array::from_fn(|axis| {
            let steps = Wave { amplitude: pace, hz: SWAY_CYCLES_PER_STEP[axis] * STEPS_HZ };
            let waves = [steps].into_iter().chain(WANDERING).zip(phases[axis]);
            let sum: f64 = waves.map(|(wave, phase)| wave.amplitude * (TAU * wave.hz * seconds + phase).sin()).sum();
            sway * SWAY_AMPLITUDES[axis] * sum
        });
        pose * pose_from_xyz_rpy([x, y, z], [roll, pitch, yaw].map(f64::to_radians))
    }
}
