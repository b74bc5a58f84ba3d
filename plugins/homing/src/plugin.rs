//! Wires homing into the pipeline.

use crate::recognition::LatestScans;
use crate::{Checked, Homing, HomingAction, HomingInput, Planned, Rewind};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_navigation::planning::ReachableSet;
use fossor_navigation::{Decide, Goal, Mission, Navigation, Phase, Return, STEERING, Terrain};

/// A robot that has given up looks this far for a place to park, with this much clearance beyond its turning circle.
const REFUGE_SEARCH_RADIUS_M: f32 = 10.0;
const REFUGE_MARGIN_M: f32 = 0.15;

/// Scans that put the robot farther from its start than this contradict that it is home.
const MAX_HOME_ERROR_M: f32 = 0.5;

/// Adds the `homing` stage and the `reserve` option.
pub struct HomingPlugin;

impl Plugin for HomingPlugin {
    fn build(&self, app: &mut App) {
        let on_the_ground = |name, about| Method::new(name, about).needs(&[Capability::GROUND]);
        app.register_stage::<dyn Homing>(&[STEERING], &[])
            .register_method::<dyn Homing, _>(
                on_the_ground("checked", "Tests the map's consistency along the path home, and rewinds if it fails."),
                |settings, setup| Ok(Box::new(Checked::new(settings, &setup.body()?, setup.journal.clone()))),
            )
            .register_method::<dyn Homing, _>(
                Method::new("planned", "Plans a path to the start on the robot's own map."),
                |settings, _| Ok(Box::new(Planned::new(settings))),
            )
            .register_method::<dyn Homing, _>(
                on_the_ground(
                    "rewind",
                    "Retraces its outbound path, by registering scans to those that it took there.",
                ),
                |settings, setup| Ok(Box::new(Rewind::new(settings, &setup.body()?))),
            )
            .add_systems(Tick, go_home.in_set(Decide::Return));
        crate::reserve::register(app);
    }
}

/// Whether scan matching confirms that the robot is at its start.
fn recognises_start(latest_scans: &LatestScans, atlas: &Atlas, localisation: &Localisation) -> bool {
    let first = atlas.stored();
    let newest = atlas.keyframes().len().saturating_sub(1);
    let guess = Pose::from_parts(Default::default(), atlas.pose(first).inv_mul(&localisation.map_from_base()).rotation);
    first == newest
        || latest_scans
            .localise_in(atlas, first, &localisation.odom_from_base, &guess)
            .is_some_and(|pose| position(&pose).norm() < MAX_HOME_ERROR_M)
}

/// The nearest reachable position with ample clearance.
fn refuge(terrain: &Terrain, body: &Body, here: &Point) -> Option<Point> {
    let grid = terrain.map().grid();
    let mut reach = ReachableSet::default();
    reach.expand(terrain.map(), body, here, REFUGE_SEARCH_RADIUS_M);
    let has_clearance =
        |id: &&_| grid[**id].data.clearance_m() >= body.circumscribed_radius_m() as f32 + REFUGE_MARGIN_M;
    reach.cells().iter().find(has_clearance).map(|&id| grid.position(id))
}

fn go_home(
    mut scans: MessageReader<PosedScan>,
    method: Option<ResMut<Instance<dyn Homing>>>,
    mut mission: ResMut<Mission>,
    mut navigation: ResMut<Navigation>,
    mut latest_scans: Local<LatestScans>,
    robot: Res<Robot>,
    atlas: Res<Atlas>,
    localisation: Res<Localisation>,
    terrain: Option<Res<Terrain>>,
    clock: Res<Clock>,
    metrics: Res<Metrics>,
    ending: Res<Ending>,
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
    for scan in scans.read().filter(|scan| localisation.tracked >= Some(scan.stamp)) {
        if let Err(error) = method.observe(scan) {
            return ending.fail(error);
        }
        latest_scans.observe(scan);
    }
    if !is_returning {
        return;
    }

    let keyframes = atlas.keyframes();
    let action = method.guide(&HomingInput {
        odom_from_base: localisation.odom_from_base,
        route: navigation.route(),
        atlas: Some(&atlas),
        ..HomingInput::new(
            keyframes,
            localisation.map_from_base(),
            keyframes.home(&robot, &clock),
            navigation.progress(),
        )
    });
    let action = match action {
        Ok(action) => action,
        Err(error) => return ending.fail(error),
    };
    match action {
        HomingAction::GoTo(goal) => navigation.go_to(goal),
        HomingAction::Follow { route, tolerance_m, backwards } => navigation.follow(route, tolerance_m, backwards),
        HomingAction::Continue => {}
        HomingAction::Home => {
            let trusts_map = !atlas.is_disconnected() && !method.distrusts_map();
            let is_home = trusts_map || recognises_start(&latest_scans, &atlas, &localisation);
            mission.homing_is_over(&mut navigation, if is_home { Return::Home } else { Return::Unrecognised });
        }
        HomingAction::GiveUp(reason) => {
            mission.homing_is_over(&mut navigation, Return::GaveUp(reason));
            if let Some(terrain) = &terrain
                && let Some(body) = &robot.body
                && let Some(point) = refuge(terrain, body, &position(&localisation.map_from_base()))
            {
                navigation.go_to(Goal::new(keyframes.anchor(&point), 0.1));
            }
        }
    }
    for (name, value) in method.metrics() {
        metrics.set(name, value);
    }
}
