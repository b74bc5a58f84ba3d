//! Ground vehicles: a hull with a sensor mast, on tracks, on two wheels with casters, or on four of which two steer.

use super::suspension::Suspension;
use super::{BodyState, Chassis, Footing, Part, Push, finite};
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use fossor_core::sensing::STANDARD_GRAVITY_M_S2;
use nalgebra::{Vector2, Vector3};

/// These hold for a vehicle 0.3 m high or more, and shrink with a lower one.
const GROUND_CLEARANCE_M: f64 = 0.09;
const HULL_HEIGHT_M: f64 = 0.12;
const MAST_WIDTH_M: f64 = 0.1;
/// The share of its weight with which gears and treads resist, and that of its power which the motors deliver.
const DRIVE_LOSS: f64 = 0.15;
const EFFICIENCY: f64 = 0.7;
/// The time that steering takes from straight ahead to full lock.
const LOCK_S: f64 = 0.4;

/// Declares the settings of a ground vehicle: those of all, with its own defaults, and then its own.
macro_rules! vehicle_settings {
    ($(#[$doc:meta])* $name:ident, $size:expr, $mass:expr, $speed:expr, { $($own:tt)* }) => {
        settings! {
            $(#[$doc])*
            pub struct $name {
                /// Along x.
                length_m: f64 = $size[0], 0.1..=12.0;
                /// Across the wheels.
                width_m: f64 = $size[1], 0.1..=4.0;
                /// To the top of the mast.
                height_m: f64 = $size[2], 0.08..=4.0;
                /// All of it.
                mass_kg: f64 = $mass, 0.2..=2e4;
                /// The wheels' top speed.
                max_speed_m_s: f64 = $speed, 0.05..=20.0;
                /// How fast the motors change that speed.
                acceleration_m_s2: f64 = 1.5, 0.1..=10.0;
                /// Between tread and ground.
                friction: f64 = 0.8, 0.05..=2.0;
                $($own)*
            }
        }

        impl $name {
            fn vehicle(&self, max_turn_rad_s: f64, gear: Gear, wheels: Vec<([f64; 2], f64)>) -> Rolling {
                let body = Body::new([self.length_m, self.width_m, self.height_m], self.max_speed_m_s, max_turn_rad_s);
                let wheels = wheels.into_iter().map(|(spot, share)| (spot, share * self.mass_kg));
                let suspension = Suspension::new(wheels, self.friction, GROUND_CLEARANCE_M * scale_of(&body));
                let Self { mass_kg, acceleration_m_s2, .. } = *self;
                Rolling { body, mass_kg, acceleration_m_s2, gear, suspension, power_w: 0.0 }
            }
        }
    };
}

vehicle_settings! {
    /// A skid-steered vehicle on two tracks.
    TrackedSettings, [0.6, 0.45, 0.6], 25.0, 0.5, {
        /// The fastest turn.
        max_turn_deg_s: f64 = 60.0, 5.0..=180.0;
    }
}

vehicle_settings! {
    /// A vehicle on two driven wheels, with a caster before and behind them.
    WheeledSettings, [0.5, 0.42, 0.6], 15.0, 0.6, {
        /// The fastest turn.
        max_turn_deg_s: f64 = 70.0, 5.0..=180.0;
    }
}

vehicle_settings! {
    /// A vehicle on four driven wheels, of which the front ones steer.
    CarSettings, [0.8, 0.55, 0.7], 35.0, 1.0, {
        /// The radius of the tightest circle that its centre can follow.
        min_radius_m: f64 = 0.9, 0.1..=50.0;
    }
}

impl TrackedSettings {
    pub(super) fn chassis(&self) -> Rolling {
        let (wheelbase, half_gauge) = (0.7 * self.length_m, 0.42 * self.width_m);
        let row = |side: f64| (0..4).map(move |wheel| ([(f64::from(wheel) / 3.0 - 0.5) * wheelbase, side], 0.125));
        let wheels: Vec<_> = row(half_gauge).chain(row(-half_gauge)).collect();
        let mean_square_reach: f64 = wheels.iter().map(|([x, y], share)| (x * x + y * y) * share).sum();
        let gear = Gear::Sides { gauge_m: 2.0 * mean_square_reach / half_gauge, speeds: [0.0; 2] };
        self.vehicle(self.max_turn_deg_s.to_radians(), gear, wheels)
    }
}

impl WheeledSettings {
    pub(super) fn chassis(&self) -> Rolling {
        let (ahead, aside) = (0.42 * self.length_m, 0.45 * self.width_m);
        let wheels = vec![([0.0, aside], 0.32), ([0.0, -aside], 0.32), ([ahead, 0.0], 0.18), ([-ahead, 0.0], 0.18)];
        self.vehicle(self.max_turn_deg_s.to_radians(), Gear::Sides { gauge_m: 2.0 * aside, speeds: [0.0; 2] }, wheels)
    }
}

impl CarSettings {
    pub(super) fn chassis(&self) -> Result<Rolling> {
        let (axle_m, aside) = (0.33 * self.length_m, 0.44 * self.width_m);
        if self.min_radius_m < 0.5 * self.length_m {
            return Err(Error::input("`min_radius_m` must be at least half of `length_m`"));
        }
        let wheels = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]].map(|[x, y]| ([x * axle_m, y * aside], 0.25));
        let lock = (self.min_radius_m.powi(2) - axle_m.powi(2)).sqrt().recip();
        let gear = Gear::Steering { axle_m, lock, speed: 0.0, curvature: 0.0 };
        let mut car = self.vehicle(self.max_speed_m_s * lock, gear, wheels.into());
        car.body = car.body.with_locomotion(Locomotion::Steered { min_radius_m: self.min_radius_m });
        Ok(car)
    }
}

/// How the wheels are driven, and what they are doing now.
enum Gear {
    /// The gauge is that of a two-wheeled robot that turns alike. Skidding makes it wider than the true one.
    Sides { gauge_m: f64, speeds: [f64; 2] },
    /// The axles lie this far before and behind the base. Curvatures are those of the rear one.
    Steering { axle_m: f64, lock: f64, speed: f64, curvature: f64 },
}

pub(super) struct Rolling {
    body: Body,
    mass_kg: f64,
    acceleration_m_s2: f64,
    gear: Gear,
    suspension: Suspension,
    power_w: f64,
}

fn scale_of(body: &Body) -> f64 {
    (body.height_m / 0.3).min(1.0)
}

impl Rolling {
    fn run_motors(&mut self, command: &Twist, seconds: f64) {
        let (ahead, turn) = (finite(command.linear.x), finite(command.angular.z));
        let (top_m_s, most_change) = (self.body.max_speed_m_s, self.acceleration_m_s2 * seconds);
        match &mut self.gear {
            Gear::Sides { gauge_m, speeds } => {
                let spin = turn.clamp(-self.body.max_turn_rad_s, self.body.max_turn_rad_s) * *gauge_m / 2.0;
                let wanted = [ahead - spin, ahead + spin];
                // Both sides give way together, at the speed limit and at the motors', so that the arc keeps its radius.
                let share = |values: [f64; 2], limit: f64| limit / values[0].abs().max(values[1].abs()).max(limit);
                let change = [0, 1].map(|side| wanted[side] * share(wanted, top_m_s) - speeds[side]);
                *speeds = [0, 1].map(|side| speeds[side] + change[side] * share(change, most_change));
            }
            Gear::Steering { lock, speed, curvature, .. } => {
                let wanted = if ahead == 0.0 { *curvature } else { (turn / ahead).clamp(-*lock, *lock) };
                let most_steering = *lock * seconds / LOCK_S;
                *curvature += (wanted - *curvature).clamp(-most_steering, most_steering);
                *speed += (ahead.clamp(-top_m_s, top_m_s) - *speed).clamp(-most_change, most_change);
            }
        }
    }
}

impl Chassis for Rolling {
    fn body(&self) -> Option<Body> {
        Some(self.body)
    }

    fn parts(&self) -> Vec<Part> {
        let (Body { length_m, width_m, height_m, .. }, scale) = (self.body, scale_of(&self.body));
        let (keel, deck) = (GROUND_CLEARANCE_M * scale, (GROUND_CLEARANCE_M + HULL_HEIGHT_M) * scale);
        vec![
            Part::upright([length_m, width_m], [keel, deck], 0.95 * self.mass_kg),
            Part::upright([MAST_WIDTH_M * scale; 2], [deck, height_m], 0.05 * self.mass_kg),
        ]
    }

    fn drive(&mut self, state: &BodyState, command: &Twist, footing: &Footing, seconds: f64) -> Vec<Push> {
        self.run_motors(command, seconds);
        let (gear, Twist { linear, angular }) = (&self.gear, self.wheel_twist());
        let tread = |at: Vector2<f64>| match gear {
            Gear::Sides { speeds, .. } => (at.y != 0.0).then(|| Vector2::x() * speeds[usize::from(at.y < 0.0)]),
            Gear::Steering { .. } => Some((linear + angular.cross(&at.push(0.0))).xy()),
        };
        let pushes = self.suspension.pushes(state, footing, seconds, tread);
        let loss_n = DRIVE_LOSS * self.mass_kg * STANDARD_GRAVITY_M_S2 / pushes.len() as f64;
        let work = |push: &Push| tread(push.at.xy()).map(|it| push.force.xy().dot(&it).max(0.0) + loss_n * it.norm());
        self.power_w = pushes.iter().filter_map(work).sum::<f64>() / EFFICIENCY;
        pushes
    }

    fn wheel_twist(&self) -> Twist {
        match self.gear {
            Gear::Sides { gauge_m, speeds: [left, right] } => {
                Twist::planar((left + right) / 2.0, (right - left) / gauge_m)
            }
            Gear::Steering { axle_m, speed, curvature, .. } => Twist {
                linear: Vector3::new(1.0, curvature * axle_m, 0.0) * speed,
                angular: Vector3::z() * (speed * curvature),
            },
        }
    }

    fn power_w(&self) -> f64 {
        self.power_w
    }
}
