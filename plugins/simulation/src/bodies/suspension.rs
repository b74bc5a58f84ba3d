//! Sprung wheels that find the ground by ray casting.
//!
//! Grip follows the brush model: the tread bends under load, relaxes as it rolls on, and slides at
//! the Coulomb limit. So a vehicle holds still on a slope, slips in proportion to its pull when it
//! drives, and skids through turns.

use super::{BodyState, Footing, Push};
use crate::Ray;
use fossor_core::sensing::STANDARD_GRAVITY_M_S2;
use nalgebra::{Vector2, Vector3};

/// How far the springs, and the tread, give under the vehicle's weight.
const SAG_M: f64 = 0.015;
const DAMPING_RATIO: f64 = 0.7;
/// The rolling distance over which a bent tread straightens.
const RELAXATION_M: f64 = 0.08;
const ROLLING_RESISTANCE: f64 = 0.02;

struct Wheel {
    /// Where it touches level ground.
    at: Vector3<f64>,
    /// The mass that it bears at rest.
    mass_kg: f64,
    bend: Vector2<f64>,
}

pub(super) struct Suspension {
    wheels: Vec<Wheel>,
    friction: f64,
    /// Rays start this far above the ground: inside the hull, and above any step that it can climb.
    ray_height_m: f64,
}

impl Suspension {
    /// Wheels at these spots, each with the mass that it bears, under a hull this far above the ground.
    pub fn new(wheels: impl IntoIterator<Item = ([f64; 2], f64)>, friction: f64, clearance_m: f64) -> Self {
        let wheel =
            |([x, y], mass_kg): ([f64; 2], f64)| Wheel { at: Vector3::new(x, y, 0.0), mass_kg, bend: Vector2::zeros() };
        Self { wheels: wheels.into_iter().map(wheel).collect(), friction, ray_height_m: clearance_m / 0.6 }
    }

    /// The forces of the wheels that touch the ground. `tread` gives the velocity with which the
    /// wheel at a spot rolls, or `None` for a caster.
    pub fn pushes(
        &mut self,
        state: &BodyState,
        footing: &Footing,
        seconds: f64,
        tread: impl Fn(Vector2<f64>) -> Option<Vector2<f64>>,
    ) -> Vec<Push> {
        let pose = &state.world_from_base;
        let ray = |wheel: &Wheel| Ray {
            origin: (pose.translation.vector + pose.rotation * (wheel.at + Vector3::z() * self.ray_height_m)).cast(),
            direction: (pose.rotation * -Vector3::z()).cast(),
            reach: (self.ray_height_m + SAG_M) as f32,
        };
        let hits = footing.scenery.cast(&self.wheels.iter().map(ray).collect::<Vec<_>>());

        let mut pushes = Vec::with_capacity(hits.len());
        for (Wheel { at, mass_kg, bend }, hit) in self.wheels.iter_mut().zip(hits) {
            let Some(hit) = hit else {
                *bend = Vector2::zeros();
                continue;
            };
            let stiffness = *mass_kg * STANDARD_GRAVITY_M_S2 / SAG_M;
            let damping = 2.0 * DAMPING_RATIO * (stiffness * *mass_kg).sqrt();
            let lift = self.ray_height_m - f64::from(hit.distance);
            let at = *at + Vector3::z() * lift;
            let velocity = state.twist.linear + state.twist.angular.cross(&at);
            let load = (stiffness * (lift + SAG_M) - damping * velocity.z).max(0.0);

            let rolling =
                tread(at.xy()).map_or(velocity.xy(), |tread| tread * (1.0 - footing.slip[usize::from(at.y < 0.0)]));
            let slip = velocity.xy() - rolling;
            *bend += (slip - *bend * (rolling.norm() / RELAXATION_M).min(seconds.recip())) * seconds;
            let limit = self.friction * load;
            *bend = bend.cap_magnitude(limit / stiffness);
            let grip = -(*bend * stiffness + slip * damping).cap_magnitude(limit);
            let drag = ROLLING_RESISTANCE * load * (velocity.x / 0.05).clamp(-1.0, 1.0);
            pushes.push(Push { at, force: Vector3::new(grip.x - drag, grip.y, load) });
        }
        pushes
    }
}
