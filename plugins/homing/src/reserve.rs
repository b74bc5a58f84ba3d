//! The `reserve` option: turns a mission for home while the battery still lasts.
//!
//! After E. Palazzolo, *Active 3D Reconstruction for Mobile Robots*, PhD thesis, University of Bonn, 2019.
//! The thesis is told its time limit, and only biases its choice of views, so it may not arrive. Here the
//! limit comes from the gauge, and the robot turns when the way home, with a margin, takes what is left.

use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Locomotion;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_navigation::planning::{AStar, Planner, Request};
use fossor_navigation::{Decide, Endurance, Mission, Navigation, Phase, STEERING, Terrain};
use nalgebra::{Matrix2, Vector2};

const NAME: &str = "reserve";

/// Older readings fade over this time, and it judges only after that much of them.
const MEMORY_S: f64 = 120.0;
const LEAST_S: f64 = 5.0;
/// The way home is measured anew after so much travel.
const INTERVAL_M: f64 = 2.0;
/// Turning round, and parking or landing, take this long.
const MANOEUVRES_S: f64 = 10.0;
/// A way that is not planned is taken to be this many times the straight line.
const WINDING: f64 = 1.4;

settings! {
    /// Settings of `battery`.
    pub struct ReserveSettings {
        /// The way home is allowed this many times the time that it should take.
        margin: f64 = 1.3, 1.0..=100.0;
        /// The share of a full charge that is to be left.
        spare: f64 = 0.03, 0.0..=1.0;
    }
}

/// A line through the gauge's readings, over time.
#[derive(Default)]
struct Drain {
    normal: Matrix2<f64>,
    sums: Vector2<f64>,
    last_s: f64,
}

impl Drain {
    fn add(&mut self, seconds: f64, charge: f64) {
        let (fade, row) = (((self.last_s - seconds) / MEMORY_S).exp(), Vector2::new(1.0, seconds));
        (self.normal, self.sums, self.last_s) =
            (self.normal * fade + row * row.transpose(), self.sums * fade + row * charge, seconds);
    }

    /// When the charge will be down to `spare`, if it is falling.
    fn limit_s(&self, spare: f64) -> Option<f64> {
        let line = self.normal.try_inverse().filter(|_| self.last_s >= LEAST_S)? * self.sums;
        (line.y < 0.0).then(|| (spare - line.x) / line.y)
    }
}

#[derive(Resource)]
struct Reserve {
    settings: ReserveSettings,
    body: Body,
    planner: AStar,
    drain: Drain,
    /// The last place in `odom`, and the distance so far.
    travel: Option<(Point, f64)>,
    /// The length of the way home, and the distance so far when it was measured.
    way_home_m: [f64; 2],
}

impl Reserve {
    fn return_s(&mut self, place: &Localisation, home: Point, terrain: Option<&Terrain>, elapsed_s: f64) -> f64 {
        let here = position(&place.odom_from_base);
        let travel_m = self.travel.map_or(0.0, |(last, so_far)| so_far + f64::from((here - last).norm()));
        self.travel = Some((here, travel_m));
        let way = position(&place.map_from_base()) - home;
        if travel_m > self.way_home_m[1] + INTERVAL_M {
            let path = terrain
                .and_then(|terrain| self.planner.plan(&Request::new(terrain.map(), place.map_from_base(), home)));
            let planned_m = path.map(|path| path.windows(2).map(|step| f64::from((step[1] - step[0]).norm())).sum());
            let guess_m =
                if terrain.is_some() { self.way_home_m[0] + INTERVAL_M } else { WINDING * f64::from(way.norm()) };
            self.way_home_m = [planned_m.unwrap_or(guess_m), travel_m];
        }
        let speed = (travel_m / elapsed_s).clamp(0.3 * self.body.max_speed_m_s, self.body.max_speed_m_s);
        let sinking_s = match self.body.locomotion {
            Locomotion::Flying { max_climb_m_s } => f64::from(way.z.abs()) / max_climb_m_s / 2.0,
            _ => 0.0,
        };
        (self.way_home_m[0] + travel_m - self.way_home_m[1]) / speed + sinking_s + MANOEUVRES_S
    }
}

fn watch(
    mut readings: MessageReader<Measurement>,
    mut reserve: ResMut<Reserve>,
    mut mission: ResMut<Mission>,
    mut navigation: ResMut<Navigation>,
    robot: Res<Robot>,
    atlas: Res<Atlas>,
    place: Res<Localisation>,
    terrain: Option<Res<Terrain>>,
    clock: Res<Clock>,
    journal: Res<Journal>,
    timings: Res<Timings>,
) {
    for Measurement { stamp, reading, .. } in readings.read() {
        let Reading::Battery(battery) = reading else { continue };
        let _watch = timings.measure(NAME);
        let elapsed_s = stamp.seconds_since(clock.start);
        reserve.drain.add(elapsed_s, battery.charge.into());
        let home = atlas.keyframes().home(&robot, &clock);
        let return_s = reserve.return_s(&place, home, terrain.as_deref(), elapsed_s.max(1.0));
        let limit_s = reserve.drain.limit_s(reserve.settings.spare);
        mission.endurance = limit_s.map(|limit_s| Endurance::new(elapsed_s, limit_s, return_s));
        let is_due = limit_s.is_some_and(|limit_s| limit_s - elapsed_s <= reserve.settings.margin * return_s);
        if is_due && mission.in_charge() == Some(Phase::Exploring) {
            let percent = 100.0 * battery.charge;
            journal.event(format!("the battery is down to {percent:.0}%, and home is {return_s:.0} s away"));
            mission.battery_is_low(&mut navigation);
        }
    }
}

pub(crate) fn register(app: &mut App) {
    let method = Method::new("battery", "Turns for home while the charge still lasts for the way.");
    app.register_option(NAME, method.needs(&[STEERING, Capability::BATTERY]), |settings, setup| {
        let body = setup.body()?;
        let planner = AStar::new(Default::default(), &body);
        Ok(Reserve { settings, body, planner, drain: Drain::default(), travel: None, way_home_m: [0.0; 2] })
    })
    .add_systems(Tick, watch.in_set(Step::Plan).before(Decide::Explore).run_if(resource_exists::<Reserve>));
}
