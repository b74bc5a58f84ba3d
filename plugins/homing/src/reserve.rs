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
use fossor_navigation::planning::{AStar, Request};
use fossor_navigation::{Decide, Endurance, Mission, Navigation, Phase, STEERING, Terrain};
use nalgebra::{Matrix2, Vector2};

const NAME: &str = "reserve";

/// The time constant with which older readings are forgotten.
const FORGETTING_S: f64 = 120.0;
/// The fit is used only after this much time.
const MIN_FIT_S: f64 = 5.0;
/// The path home is replanned after this much travel.
const INTERVAL_M: f64 = 2.0;
/// Turning round, and parking or landing, take this long.
const MANOEUVRES_S: f64 = 10.0;
/// The assumed ratio of path length to straight-line distance, where there is no terrain to plan on.
const TORTUOSITY: f64 = 1.4;

settings! {
    /// Settings of `battery`.
    pub struct ReserveSettings {
        /// The safety factor on the estimated time to get home.
        margin: f64 = 1.3, 1.0..=100.0;
        /// The fraction of a full charge that is to be left.
        spare: f64 = 0.03, 0.0..=1.0;
    }
}

/// A least-squares line through the gauge's readings over time, with exponential forgetting.
#[derive(Default)]
struct DischargeFit {
    normal: Matrix2<f64>,
    sums: Vector2<f64>,
    last_s: f64,
}

impl DischargeFit {
    fn add(&mut self, seconds: f64, charge: f64) {
        let decay = ((self.last_s - seconds) / FORGETTING_S).exp();
        let row = Vector2::new(1.0, seconds);
        self.normal = self.normal * decay + row * row.transpose();
        self.sums = self.sums * decay + row * charge;
        self.last_s = seconds;
    }

    /// When the charge will be down to `spare`, if it is falling.
    fn limit_s(&self, spare: f64) -> Option<f64> {
        if self.last_s < MIN_FIT_S {
            return None;
        }
        let line = self.normal.try_inverse()? * self.sums;
        (line.y < 0.0).then(|| (spare - line.x) / line.y)
    }
}

#[derive(Resource)]
struct Reserve {
    settings: ReserveSettings,
    body: Body,
    planner: AStar,
    discharge: DischargeFit,
    /// In `odom`.
    last_position: Option<Point>,
    travel_m: f64,
    /// The length of the path home, and `travel_m` when that was measured.
    path_home_m: f64,
    measured_at_m: f64,
}

impl Reserve {
    fn return_s(&mut self, localisation: &Localisation, home: Point, terrain: Option<&Terrain>, elapsed_s: f64) -> f64 {
        let here = position(&localisation.odom_from_base);
        if let Some(last) = self.last_position {
            self.travel_m += f64::from((here - last).norm());
        }
        self.last_position = Some(here);
        let map_from_base = localisation.map_from_base();
        if self.travel_m > self.measured_at_m + INTERVAL_M {
            self.path_home_m = self.measure_path_home(map_from_base, home, terrain);
            self.measured_at_m = self.travel_m;
        }
        let speed = (self.travel_m / elapsed_s).clamp(0.3 * self.body.max_speed_m_s, self.body.max_speed_m_s);
        let height_m = (position(&map_from_base).z - home.z).abs();
        let descent_s = match self.body.locomotion {
            Locomotion::Flying { max_climb_m_s } => f64::from(height_m) / max_climb_m_s / 2.0,
            _ => 0.0,
        };
        (self.path_home_m + self.travel_m - self.measured_at_m) / speed + descent_s + MANOEUVRES_S
    }

    fn measure_path_home(&mut self, map_from_base: Pose, home: Point, terrain: Option<&Terrain>) -> f64 {
        let Some(terrain) = terrain else { return TORTUOSITY * f64::from((position(&map_from_base) - home).norm()) };
        match self.planner.find_path(&Request::new(terrain.map(), map_from_base, home)) {
            Some(path) => path.windows(2).map(|step| f64::from((step[1] - step[0]).norm())).sum(),
            None => self.path_home_m + INTERVAL_M,
        }
    }
}

fn watch(
    mut readings: MessageReader<Measurement>,
    mut reserve: ResMut<Reserve>,
    mut mission: ResMut<Mission>,
    mut navigation: ResMut<Navigation>,
    robot: Res<Robot>,
    atlas: Res<Atlas>,
    localisation: Res<Localisation>,
    terrain: Option<Res<Terrain>>,
    clock: Res<Clock>,
    journal: Res<Journal>,
    timings: Res<Timings>,
) {
    for Measurement { stamp, reading, .. } in readings.read() {
        let Reading::Battery(battery) = reading else { continue };
        let _watch = timings.measure(NAME);
        let elapsed_s = stamp.seconds_since(clock.start);
        reserve.discharge.add(elapsed_s, battery.charge.into());
        let home = atlas.keyframes().home(&robot, &clock);
        let return_s = reserve.return_s(&localisation, home, terrain.as_deref(), elapsed_s.max(1.0));
        let limit_s = reserve.discharge.limit_s(reserve.settings.spare);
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
        Ok(Reserve {
            settings,
            body,
            planner,
            discharge: DischargeFit::default(),
            last_position: None,
            travel_m: 0.0,
            path_home_m: 0.0,
            measured_at_m: 0.0,
        })
    })
    .add_systems(Tick, watch.in_set(Step::Plan).before(Decide::Explore).run_if(resource_exists::<Reserve>));
}
