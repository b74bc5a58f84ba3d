//! A tracked vehicle. Each track is a row of sprung road wheels that find the ground by ray casting.
//!
//! Grip follows the brush model: the tread bends under load, relaxes as it rolls on, and slides at
//! the Coulomb limit. So the vehicle holds still on a slope, slips in proportion to its pull when
//! it drives, and skids through turns.

use super::{BodyState, Chassis, Part, Push};
use crate::physics::GRAVITY;
use crate::{Ray, RayCaster};
use fossor_core::prelude::*;
use nalgebra::{Vector2, Vector3};

const WHEELS_A_SIDE: usize = 4;
const WHEELS: usize = 2 * WHEELS_A_SIDE;
/// How far the springs, and the tread, give under the vehicle's weight.
const SAG_M: f64 = 0.015;
const DAMPING_RATIO: f64 = 0.7;
/// The rolling distance over which a bent tread straightens.
const RELAXATION_M: f64 = 0.08;
const ROLLING_RESISTANCE: f64 = 0.02;
/// Rays start this far above the ground: inside the hull, and above any step that it can climb.
const RAY_HEIGHT_M: f64 = 0.15;
const GROUND_CLEARANCE_M: f64 = 0.09;
const HULL_HEIGHT_M: f64 = 0.12;
const MAST_WIDTH_M: f64 = 0.1;

settings! {
    /// A tracked vehicle with a sensor mast.
    pub struct TrackedSettings {
        /// Along x.
        length_m: f64 = 0.6, 0.3..=3.0;
        /// Across the tracks.
        width_m: f64 = 0.45, 0.25..=2.0;
        /// To the top of the mast.
        height_m: f64 = 0.6, 0.25..=3.0;
        /// All of it.
        mass_kg: f64 = 25.0, 1.0..=2000.0;
        /// The tracks' top speed.
        max_speed_m_s: f64 = 0.5, 0.05..=3.0;
        /// The fastest turn.
        max_turn_deg_s: f64 = 60.0, 5.0..=180.0;
        /// How fast the motors change a track's speed.
        acceleration_m_s2: f64 = 1.5, 0.1..=10.0;
        /// Between track and ground.
        friction: f64 = 0.8, 0.05..=2.0;
    }
}

pub(super) struct Tracked {
    settings: TrackedSettings,
    /// Where each road wheel touches level ground, the left track first.
    wheels: [Vector3<f64>; WHEELS],
    /// The gauge of a two-wheeled robot that turns alike. Skidding makes it wider than the true one.
    effective_gauge_m: f64,
    track_speeds: [f64; 2],
    tread_bends: [Vector2<f64>; WHEELS],
}

impl Tracked {
    pub fn new(settings: TrackedSettings) -> Self {
        let (wheelbase, half_gauge) = (0.7 * settings.length_m, 0.42 * settings.width_m);
        let wheels: [Vector3<f64>; WHEELS] = std::array::from_fn(|wheel| {
            let along = (wheel % WHEELS_A_SIDE) as f64 / (WHEELS_A_SIDE - 1) as f64 - 0.5;
            Vector3::new(along * wheelbase, if wheel < WHEELS_A_SIDE { half_gauge } else { -half_gauge }, 0.0)
        });
        let mean_square_reach = wheels.iter().map(|wheel| wheel.norm_squared()).sum::<f64>() / WHEELS as f64;
        Self {
            settings,
            wheels,
            effective_gauge_m: 2.0 * mean_square_reach / half_gauge,
            track_speeds: [0.0; 2],
            tread_bends: [Vector2::zeros(); WHEELS],
        }
    }

    fn run_motors(&mut self, command: &Twist, seconds: f64) {
        let body = self.body();
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        let spin =
            finite(command.angular.z).clamp(-body.max_turn_rad_s, body.max_turn_rad_s) * self.effective_gauge_m / 2.0;
        let wanted = [-spin, spin].map(|spin| finite(command.linear.x) + spin);
        // Both tracks give way together, at the speed limit and at the motors', so that the arc keeps its radius.
        let share = |values: [f64; 2], limit: f64| limit / values[0].abs().max(values[1].abs()).max(limit);
        let wanted = wanted.map(|speed| speed * share(wanted, body.max_speed_m_s));
        let change = [0, 1].map(|side| wanted[side] - self.track_speeds[side]);
        let allowed = share(change, self.settings.acceleration_m_s2 * seconds);
        self.track_speeds = [0, 1].map(|side| self.track_speeds[side] + change[side] * allowed);
    }
}

impl Chassis for Tracked {
    fn body(&self) -> Body {
        let it = &self.settings;
        Body::new([it.length_m, it.width_m, it.height_m], it.max_speed_m_s, it.max_turn_deg_s.to_radians())
    }

    fn parts(&self) -> Vec<Part> {
        let it = &self.settings;
        let part = |[length, width]: [f64; 2], bottom: f64, top: f64, share: f64| Part {
            centre: Vector3::z() * (bottom + top) / 2.0,
            size: Vector3::new(length, width, top - bottom),
            mass_kg: it.mass_kg * share,
        };
        let deck = GROUND_CLEARANCE_M + HULL_HEIGHT_M;
        vec![
            part([it.length_m, it.width_m], GROUND_CLEARANCE_M, deck, 0.95),
            part([MAST_WIDTH_M; 2], deck, it.height_m, 0.05),
        ]
    }

    fn drive(&mut self, state: &BodyState, command: &Twist, site: &RayCaster, seconds: f64) -> Vec<Push> {
        self.run_motors(command, seconds);
        let pose = &state.world_from_base;
        let rays = self.wheels.map(|wheel| Ray {
            origin: (pose.translation.vector + pose.rotation * (wheel + Vector3::z() * RAY_HEIGHT_M)).cast(),
            direction: (pose.rotation * -Vector3::z()).cast(),
            reach: (RAY_HEIGHT_M + SAG_M) as f32,
        });
        let wheel_mass = self.settings.mass_kg / WHEELS as f64;
        let stiffness = wheel_mass * GRAVITY / SAG_M;
        let damping = 2.0 * DAMPING_RATIO * (stiffness * wheel_mass).sqrt();

        let mut pushes = Vec::with_capacity(WHEELS);
        for (index, hit) in site.cast(&rays).into_iter().enumerate() {
            let bend = &mut self.tread_bends[index];
            let Some(hit) = hit else {
                *bend = Vector2::zeros();
                continue;
            };
            let lift = RAY_HEIGHT_M - f64::from(hit.distance);
            let at = self.wheels[index] + Vector3::z() * lift;
            let velocity = state.twist.linear + state.twist.angular.cross(&at);
            let load = (stiffness * (lift + SAG_M) - damping * velocity.z).max(0.0);

            let track_speed = self.track_speeds[index / WHEELS_A_SIDE];
            let slip = velocity.xy() - Vector2::x() * track_speed;
            *bend += (slip - *bend * (track_speed.abs() / RELAXATION_M)) * seconds;
            let limit = self.settings.friction * load;
            *bend = bend.cap_magnitude(limit / stiffness);
            let grip = -(*bend * stiffness + slip * damping).cap_magnitude(limit);
            let drag = ROLLING_RESISTANCE * load * (velocity.x / 0.05).clamp(-1.0, 1.0);
            pushes.push(Push { at, force: Vector3::new(grip.x - drag, grip.y, load) });
        }
        pushes
    }

    fn wheel_twist(&self) -> Twist {
        let [left, right] = self.track_speeds;
        Twist::planar((left + right) / 2.0, (right - left) / self.effective_gauge_m)
    }
}
