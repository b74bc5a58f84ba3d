//! Wires homing into the pipeline, and ends the mission.

use crate::recognition::Sight;
use crate::{Checked, Homeward, Homing, Leg, Planned, Rewind};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_navigation::planning::Reach;
use fossor_navigation::{Decide, Goal, Mission, Navigation, Phase, Progress, STEERING, Terrain};

/// A robot that has given up looks this far for a place to wait, with this much room beyond its turning circle.
const REFUGE_M: [f32; 2] = [10.0, 0.15];

/// Scans that put the robot farther from its start than this contradict that it is home.
const START_M: f32 = 0.5;

/// Adds the stages `homing` and `reserve`.
pub struct HomingPlugin;

impl Plugin for HomingPlugin {
    fn build(&self, app: &mut App) {
        let on_the_ground = |name, about| Method::new(name, about).needs(&[Capability::GROUND]);
        app.register_required_components::<Instance<dyn Homing>, Return>()
            .register_stage::<dyn Homing>(&[STEERING], &[])
            .register_method::<dyn Homing, _>(
                on_the_ground("checked", "Tests the map along the way home, and rewinds if it fails."),
                |settings, setup| Ok(Box::new(Checked::new(settings, &setup.body()?, setup.journal.clone()))),
            )
            .register_method::<dyn Homing, _>(
                Method::new("planned", "Plans a path to the start on the robot's own map."),
                |settings, _| Ok(Box::new(Planned::new(settings))),
            )
            .register_method::<dyn Homing, _>(
                on_the_ground("rewind", "Retraces the way that it came, by the scans that it took there."),
                |settings, setup| Ok(Box::new(Rewind::new(settings, &setup.body()?))),
            )
            .add_systems(Tick, (observe, go_home).chain().in_set(Decide::Return));
        crate::reserve::register(app);
    }
}

/// What the stage keeps beside its method.
#[derive(Component, Default)]
struct Return {
    sight: Sight,
    /// Why the method gave up, while the robot makes for a place to wait.
    given_up: Option<String>,
}

/// Whether the robot sees its start around it.
fn recognises_start(sight: &Sight, atlas: &Atlas, place: &Localisation) -> bool {
    let (first, newest) = (atlas.stored(), atlas.keyframes().len().saturating_sub(1));
    let guess = Pose::from_parts(Default::default(), atlas.pose(first).inv_mul(&place.map_from_base()).rotation);
    first == newest
        || sight.place_in(atlas, first, &place.odom_from_base, &guess).is_some_and(|it| position(&it).norm() < START_M)
}

/// The nearest spot with ample room.
fn refuge(terrain: &Terrain, body: &Body, here: &Point) -> Option<Point> {
    let (grid, mut reach) = (terrain.map().grid(), Reach::default());
    reach.spread(terrain.map(), body, here, REFUGE_M[0]);
    let is_roomy = |id: &&_| grid[**id].data.clearance_m() >= body.turning_radius_m() as f32 + REFUGE_M[1];
    reach.cells().iter().find(is_roomy).map(|&id| grid.position(id))
}

fn observe(
    mut scans: MessageReader<PosedScan>,
    mut methods: Query<(&mut Instance<dyn Homing>, &mut Return, &ChildOf)>,
    robots: Query<&Localisation>,
    timings: Res<Timings>,
) {
    for scan in scans.read().filter(|scan| robots.get(scan.robot).is_ok_and(|it| it.tracked >= Some(scan.stamp))) {
        for (mut method, mut state, _) in methods.iter_mut().filter(|(.., of)| of.parent() == scan.robot) {
            let _watch = timings.measure(<dyn Homing>::NAME);
            method.observe(scan);
            state.sight.observe(scan);
        }
    }
}

fn go_home(
    mut robots: Query<(
        Entity,
        &Robot,
        &Mission,
        &mut Navigation,
        &Keyframes,
        &Localisation,
        Option<&Atlas>,
        Option<&Terrain>,
    )>,
    mut methods: Query<(&mut Instance<dyn Homing>, &mut Return, &ChildOf)>,
    (clock, ending, metrics, timings): (Res<Clock>, Res<Ending>, Res<Metrics>, Res<Timings>),
) {
    for (entity, robot, mission, mut navigation, keyframes, place, atlas, terrain) in &mut robots {
        if mission.in_charge() != Some(Phase::Returning) {
            continue;
        }
        let Some((mut method, mut state, _)) = methods.iter_mut().find(|(.., of)| of.parent() == entity) else {
            ending.end(Outcome::Finished, "the exploration is over, and the pipeline has no homing");
            continue;
        };
        if let Some(reason) = &state.given_up {
            if navigation.progress() != Progress::Underway {
                ending.end(Outcome::Stuck, reason);
            }
            continue;
        }
        let _watch = timings.measure(<dyn Homing>::NAME);
        let plain =
            Homeward::new(keyframes, place.map_from_base(), keyframes.home(robot, &clock), navigation.progress());
        match method.guide(&Homeward {
            odom_from_base: place.odom_from_base,
            route: navigation.route(),
            atlas,
            ..plain
        }) {
            Leg::GoTo(goal) => navigation.go_to(goal),
            Leg::Follow { route, tolerance_m, backwards } => navigation.follow(route, tolerance_m, backwards),
            Leg::Continue => {}
            Leg::Home => match atlas.filter(|atlas| atlas.is_adrift() || method.doubts_map()) {
                Some(atlas) if !recognises_start(&state.sight, atlas, place) => ending
                    .end(Outcome::Lost, "its broken map says that the robot is home, but the place looks different"),
                _ => ending.end(Outcome::Home, "the robot is back at its start"),
            },
            Leg::GiveUp(reason) => {
                state.given_up = Some(reason);
                navigation.stop();
                let spot = terrain
                    .zip(robot.body)
                    .and_then(|(terrain, body)| refuge(terrain, &body, &position(&place.map_from_base())));
                spot.into_iter().for_each(|spot| navigation.go_to(Goal::new(keyframes.anchor(&spot), 0.1)));
            }
        }
        method.figures().into_iter().for_each(|(name, value)| metrics.set(name, value));
    }
}
