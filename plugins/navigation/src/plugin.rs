//! Wires traversability, planning and following into the pipeline.

use crate::following::{self, Follower, Pursuit};
use crate::navigator::Around;
use crate::orders::{self, Takeover};
use crate::planning::{AStar, Planner};
use crate::terrain::update_terrain;
use crate::traversability::{Geometric, Traversability};
use crate::{Mission, Mover, Navigation, Terrain};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::Locomotion;
use fossor_core::objects::{MovingPoints, Track};
use fossor_core::prelude::*;
use fossor_mapping::{KeyframeSystems, Keyframes};

/// What the `traversability` stage gives.
pub const TERRAIN: Capability = Capability("a `traversability` stage");
/// What the `planner` stage gives.
pub const PATHS: Capability = Capability("a `planner` stage");
/// What the `follower` stage gives.
pub const STEERING: Capability = Capability("a `follower` stage");

/// The robot stands still while its last tracked frame is older than this, and is lost after that.
const BLIND_S: f64 = 0.5;
const LOST_S: f64 = 15.0;

/// The system sets of [`Step::Plan`], in their order.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decide {
    /// Exploration sets a goal.
    Explore,
    /// Homing sets one.
    Return,
    /// The planner finds the way to it.
    Route,
}

/// Adds the `traversability`, `planner` and `follower` stages.
pub struct NavigationPlugin;

impl Plugin for NavigationPlugin {
    fn build(&self, app: &mut App) {
        crate::drawing::register(app);
        app.add_message::<MovingPoints>()
            .register_required_components::<Robot, Mission>()
            .register_required_components::<Robot, Navigation>()
            .register_required_components::<Instance<dyn Follower>, LiveObstacles>()
            .register_stage::<dyn Traversability>(&[Capability::KEYFRAMES, Capability::BODY], &[TERRAIN])
            .register_stage::<dyn Planner>(&[TERRAIN], &[PATHS])
            .register_stage::<dyn Follower>(&[PATHS, Capability::DRIVE], &[STEERING])
            .register_method::<dyn Traversability, _>(
                Method::new("geometric", "Steps, slopes and headroom in voxel columns.").needs(&[Capability::SCANS_3D]),
                |settings, setup| Ok(Box::new(Geometric::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Planner, _>(
                Method::new("astar", "A* on the terrain grid, keeping to the middle of galleries."),
                |settings, setup| Ok(Box::new(AStar::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Follower, _>(
                Method::new("pursuit", "Pure pursuit, forwards or in reverse, checked against the live scan."),
                |settings, setup| match setup.body()? {
                    Body { locomotion: Locomotion::Flying { .. }, .. } => {
                        Err(Error::input("it steers no robot that flies"))
                    }
                    body => Ok(Box::new(Pursuit::new(settings, &body))),
                },
            )
            .configure_sets(Tick, (Decide::Explore, Decide::Return, Decide::Route).chain().in_set(Step::Plan))
            .add_systems(Tick, update_terrain.in_set(Step::Map).after(KeyframeSystems))
            .add_systems(Tick, plan.in_set(Decide::Route))
            .add_systems(Tick, (follow, obey).chain().in_set(Step::Act));
        orders::register(app);
    }
}

/// For each sensor, the obstacles of its latest scan, in `odom`.
#[derive(Component, Default)]
struct LiveObstacles(Vec<(Entity, Vec<Point>)>);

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
    mut robots: Query<(&mut Navigation, &Terrain, &Keyframes, &Localization)>,
    (clock, timings): (Res<Clock>, Res<Timings>),
) {
    for (mut planner, robot) in &mut planners {
        let _watch = timings.measure(<dyn Planner>::NAME);
        if let Ok((mut navigation, terrain, keyframes, localization)) = robots.get_mut(robot.parent()) {
            let movers = movers(&tracks, robot.parent(), clock.now, &localization.map_from_odom);
            navigation.plan(&mut **planner, terrain.map(), &movers, keyframes, localization, clock.now);
        }
    }
}

fn follow(
    tracks: Tracks,
    mut scans: MessageReader<PosedScan>,
    mut followers: Query<(&mut Instance<dyn Follower>, &mut LiveObstacles, &ChildOf)>,
    mut robots: Query<(&mut Navigation, &mut Drive, &Robot, &Terrain, &Localization)>,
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
            live.0.retain(|(sensor, _)| *sensor != scan.sensor);
            live.0.push((scan.sensor, following::obstacles(scan, body)));
        }
        let untracked_s = clock.now.seconds_since(robot.tracked.unwrap_or(clock.start));
        if untracked_s > LOST_S {
            ending.end(Outcome::Lost, format!("odometry had no usable frame for {LOST_S} s"));
        }
        drive.0 = if untracked_s > BLIND_S {
            navigation.wait();
            Twist::default()
        } else {
            let coming =
                movers(&tracks, entity, clock.now, &Pose::identity()).into_iter().flat_map(Mover::coming_outline);
            let obstacles: Vec<Point> = live.0.iter().flat_map(|(_, points)| points).copied().chain(coming).collect();
            navigation.drive(
                &mut **follower,
                &Around { body, robot, terrain: terrain.map(), obstacles: &obstacles },
                clock.now,
                &journal,
            )
        };
    }
}

fn obey(mut robots: Query<(&Mission, &mut Drive)>) {
    for (mission, mut drive) in &mut robots {
        if let Some(Takeover::Steering(twist)) = mission.takeover {
            drive.0 = twist;
        }
    }
}
