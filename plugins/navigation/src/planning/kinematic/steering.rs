//! Random commands that favour fast and straight motion (Teniente, 2015).

use super::curves::{Arc, Curve};
use super::problem::{Problem, STEP_M, State};
use fossor_core::Random;

/// The slowest command, as a fraction of the top speed.
const MIN_SPEED_FRACTION: f64 = 0.2;
/// A motion that collides is cut this many samples short of the obstacle.
const COLLISION_MARGIN_SAMPLES: f64 = 5.0;

/// A collision-free motion, where it ends, and the seconds that it takes.
pub(super) struct Motion {
    pub curve: Curve,
    pub end: State,
    pub seconds: f64,
}

/// A speed and a turn rate. The greater `bias`, the faster and straighter they are.
///
/// The thesis's speed lacks the division by `norm`, and so exceeds the top speed.
fn command(random: &mut Random, bias: f64, max_speed_m_s: f64, max_turn_rad_s: f64, radius_m: f64) -> (f64, f64) {
    let draw = random.unit();
    let norm = (bias * draw).hypot(1.0 - draw);
    let speed = max_speed_m_s * (MIN_SPEED_FRACTION + (1.0 - MIN_SPEED_FRACTION) * bias * draw / norm);
    (
        speed,
        (random.between(-1.0..1.0) * max_turn_rad_s * (1.0 - draw) / norm).clamp(-speed / radius_m, speed / radius_m),
    )
}

impl Problem<'_> {
    /// The free part of a curve, driven at this speed. `None` if nothing is left of it.
    pub fn free_part(&self, from: &State, curve: Curve, speed_m_s: f64) -> Option<Motion> {
        let (mut end, mut length_m) = self.roll_out(from, curve).last()?;
        if length_m < curve.length_m() - 1e-6 {
            (end, length_m) = self.roll_out(from, curve.cut(length_m - COLLISION_MARGIN_SAMPLES * STEP_M)).last()?;
        }
        Some(Motion { curve: curve.cut(length_m), end, seconds: length_m / speed_m_s })
    }

    /// A random command, held for the time that the top speed takes over one to three turning radii.
    pub fn random_motion(&self, from: &State, bias: f64, random: &mut Random) -> Option<Motion> {
        let (speed, turn) = command(random, bias, self.speed_m_s, self.turn_rad_s, self.radius_m);
        let seconds = random.between(1.0..3.0) * self.radius_m.min(0.5 * self.speed_m_s.max(1.0)) / self.speed_m_s;
        self.free_part(from, Arc { curvature: turn / speed, length_m: speed * seconds }.into(), speed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_within_the_limits() {
        let mut random = Random::new(1);
        for (speed, turn) in (0..100_000).map(|_| command(&mut random, 4.0, 1.0, 0.9, 0.5)) {
            assert!((0.2..=1.0).contains(&speed) && turn.abs() <= 0.9 && turn.abs() <= speed / 0.5, "{speed} {turn}");
        }
    }
}
