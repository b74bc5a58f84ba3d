//! Wires homing into the pipeline.

use crate::recognition::Sight;
use crate::{Checked, Homeward, Homing, Leg, Planned, Rewind};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_navigation::planning::Reach;
use fossor_navigation::{Decide, Goal, Mission, Navigation, Phase, Return, STEERING, Terrain};

/// A robot that has given up looks this far for a place to wait, with this much room beyond its turning circle.
const REFUGE_SEARCH_RADIUS_M: f32 = 10.0;
const REFUGE_MARGIN_M: f32 = 0.15;

/// Scans that put the robot farther from its start than this contradict that it is home.
const START_M: f32 = 0.5;

/// Adds the `homing` stage and the `reserve` option.
pub struct HomingPlugin;

impl Plugin for HomingPlugin {
    fn build(&self, app: &mut App) {
        let on_the_ground = |name, about| Method::new(name, about).needs(&[Capability::GROUND]);
        app.register_stage::<dyn Homing>(&[STEERING], &[])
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
            .add_systems(Tick, go_home.in_set(Decide::Return));
        crate::reserve::register(app);
    }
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
    reach.spread(terrain.map(), body, here, REFUGE_SEARCH_RADIUS_M);
    let is_roomy = |id: &&_| grid[**id].data.clearance_m() >= body.turning_radius_m() as f32 + REFUGE_MARGIN_M;
    reach.cells().iter().find(is_roomy).map(|&id| grid.position(id))
}

fn go_home(
    mut scans: MessageReader<PosedScan>,
    method: Option<ResMut<Instance<dyn Homing>>>,
    mut mission: ResMut<Mission>,
    mut navigation: ResMut<Navigation>,
    mut sight: Local<Sight>,
    robot: Res<Robot>,
    atlas: Res<Atlas>,
    place: Res<Localisation>,
    terrain: Option<Res<Terrain>>,
    clock: Res<Clock>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
) {
    let is_returning = mission.in_charge() == Some(Phase::Returning) && !mission.is_parking();
    let Some(mut method) = method else {
        if is_returning {
            mission.homing_is_over(&mut navigation, Return::NoStage);
        }
        return;
    };
    let _watch = timings.measure(<dyn Homing>::NAME);
    for scan in scans.read().filter(|scan| place.tracked >= Some(scan.stamp)) {
        method.observe(scan);
        sight.observe(scan);
    }
    if !is_returning {
        return;
    }

    let keyframes = atlas.keyframes();
    let leg = method.guide(&Homeward {
        odom_from_base: place.odom_from_base,
        route: navigation.route(),
        atlas: Some(&atlas),
        ..Homeward::new(keyframes, place.map_from_base(), keyframes.home(&robot, &clock), navigation.progress())
    });
    match leg {
        Leg::GoTo(goal) => navigation.go_to(goal),
        Leg::Follow { route, tolerance_m, backwards } => navigation.follow(route, tolerance_m, backwards),
        Leg::Continue => {}
        Leg::Home => {
            let trusts_map = !atlas.is_disconnected() && !method.doubts_map();
            let is_home = trusts_map || recognises_start(&sight, &atlas, &place);
            mission.homing_is_over(&mut navigation, if is_home { Return::Home } else { Return::Unrecognised });
        }
        Leg::GiveUp(reason) => {
            mission.homing_is_over(&mut navigation, Return::GaveUp(reason));
            if let Some(terrain) = &terrain
                && let Some(body) = &robot.body
                && let Some(spot) = refuge(terrain, body, &position(&place.map_from_base()))
            {
                navigation.go_to(Goal::new(keyframes.anchor(&spot), 0.1));
            }
        }
    }
    for (name, value) in method.figures() {
        metrics.set(name, value);
    }
}
