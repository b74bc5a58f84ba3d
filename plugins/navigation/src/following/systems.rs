//! The systems that plan a ground robot's route, and follow it.

use super::surroundings::obstacles;
use super::wake::Wake;
use super::{Follower, Pursuit, STEERING};
use crate::navigator::Around;
use crate::planning::{PATHS, Planner, tightest_radius_m};
use crate::{Decide, Mover, Navigation, Terrain};
use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Locomotion;
use fossor_core::objects::Track;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;

/// The robot stands still while its last tracked frame is older than this, and is lost after that.
const BLIND_S: f64 = 0.5;
const LOST_S: f64 = 15.0;
/// The radius that stands for a straight path.
const STRAIGHT_M: f64 = 1000.0;

/// The parts of [`Step::Act`], in their order.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Steering {
    Drive,
    Fly,
    Obey,
}

/// Whether a robot must stand still because odometry has no fresh frame. If that lasts, the run ends.
pub(crate) fn is_blind(robot: &Localisation, clock: &Clock, ending: &Ending) -> bool {
    let untracked_s = clock.now.seconds_since(robot.tracked.unwrap_or(clock.start));
    if untracked_s > LOST_S {
        ending.end(Outcome::Lost, format!("odometry had no usable frame for {LOST_S} s"));
    }
    untracked_s > BLIND_S
}

/// What a follower has of the robot's near surroundings, besides the map.
#[derive(Component, Default)]
struct Nearby {
    /// For each sensor, the obstacles of its latest scan, in `odom`.
    latest: Vec<(Entity, Vec<Point>)>,
    sees_astern: bool,
    wake: Wake,
}

type Tracks<'w, 's> = Query<'w, 's, (&'static Track, &'static ChildOf)>;

/// What a robot sees moving, in the frame that `from_odom` leads to.
fn movers(tracks: &Tracks, robot: Entity, now: Stamp, from_odom: &Pose) -> Vec<Mover> {
    tracks
        .iter()
        .filter(|(_, of)| of.parent() == robot)
        .filter_map(|(track, _)| Mover::of(track, now, from_odom))
        .collect()
}

fn plan(
    tracks: Tracks,
    mut planners: Query<(&mut Instance<dyn Planner>, &ChildOf)>,
    mut robots: Query<(&mut Navigation, &Robot, &Terrain, &Keyframes, &Localisation)>,
    (clock, metrics, timings): (Res<Clock>, Res<Metrics>, Res<Timings>),
) {
    for (mut planner, &ChildOf(entity)) in &mut planners {
        let _watch = timings.measure(<dyn Planner>::NAME);
        let Ok((mut navigation, Robot { body: Some(body), .. }, terrain, keyframes, robot)) = robots.get_mut(entity)
        else {
            continue;
        };
        let (around, movers) = (
            Around { body, robot, terrain: terrain.map(), obstacles: &[], sees_astern: true },
            movers(&tracks, entity, clock.now, &robot.map_from_odom),
        );
        if navigation.plan(&mut **planner, &around, &movers, keyframes, clock.now)
            && matches!(body.locomotion, Locomotion::Steered { .. })
        {
            let so_far_m = metrics.get("plan_radius_m").unwrap_or(STRAIGHT_M);
            metrics.set("plan_radius_m", so_far_m.min(tightest_radius_m(navigation.route()).into()));
        }
    }
}

fn follow(
    tracks: Tracks,
    mut scans: MessageReader<PosedScan>,
    mut followers: Query<(&mut Instance<dyn Follower>, &mut Nearby, &ChildOf)>,
    mut robots: Query<(&mut Navigation, &mut Drive, &Robot, &Terrain, &Localisation)>,
    (clock, ending, journal, timings): (Res<Clock>, Res<Ending>, Res<Journal>, Res<Timings>),
) {
    let scans: Vec<&PosedScan> = scans.read().collect();
    for (mut follower, mut live, &ChildOf(entity)) in &mut followers {
        let _watch = timings.measure(<dyn Follower>::NAME);
        let Ok((mut navigation, mut drive, Robot { body: Some(body), .. }, terrain, robot)) = robots.get_mut(entity)
        else {
            continue;
        };
        for scan in scans.iter().filter(|scan| scan.robot == entity) {
            live.latest.retain(|(sensor, _)| *sensor != scan.sensor);
            live.latest.push((scan.sensor, obstacles(scan, body)));
            let sample = || scan.points.iter().step_by((scan.points.len() / 2000) | 1);
            live.sees_astern = live.sees_astern || sample().any(|point| point.x < -3.0 * point.y.abs());
        }
        drive.0 = if is_blind(robot, &clock, &ending) {
            navigation.wait();
            Twist::default()
        } else {
            let coming =
                movers(&tracks, entity, clock.now, &Pose::identity()).into_iter().flat_map(Mover::coming_outline);
            let near: Vec<Point> = live.latest.iter().flat_map(|(_, points)| points).copied().chain(coming).collect();
            let command = navigation.drive(
                &mut **follower,
                &Around { body, robot, terrain: terrain.map(), obstacles: &near, sees_astern: live.sees_astern },
                clock.now,
                &journal,
            );
            live.wake.amend(command, navigation.is_backing(clock.now), &robot.odom_from_base, body, &near)
        };
    }
}

pub(crate) fn register(app: &mut App) {
    app.register_required_components::<Instance<dyn Follower>, Nearby>()
        .register_stage::<dyn Follower>(&[PATHS, Capability::DRIVE], &[STEERING])
        .register_method::<dyn Follower, _>(
            Method::new("pursuit", "Pure pursuit, forwards or in reverse, checked against the live scan."),
            |settings, setup| Ok(Box::new(Pursuit::new(settings, &setup.body()?))),
        )
        .add_systems(Tick, plan.in_set(Decide::Route))
        .add_systems(Tick, follow.in_set(Steering::Drive));
}
