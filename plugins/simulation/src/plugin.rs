//! Wires the simulator in as the pipeline's source.

use crate::bodies::{self, Chassis};
use crate::motion::{self, Motion, Script, Tour};
use crate::physics::{Physics, STEP, STEPS_A_TICK};
use crate::reachable::reachable_floor;
use crate::sensors::{self, Sensed, SensorModel, Surroundings};
use crate::sites::{self, Site};
use crate::vehicle::Vehicle;
use crate::visible::visible_surface;
use crate::{Scenery, events};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::sensing::Feed;
use fossor_core::{Result, TICK};
use fossor_truth::{SourceSystems, TrueLabels, TruePath, TruePose, TrueSite, TrueThings};
use std::sync::Arc;

/// Registers sites, bodies, motions, sensors and events. It is idle until [`start`] is called.
pub struct SimulationPlugin;

impl Plugin for SimulationPlugin {
    fn build(&self, app: &mut App) {
        sites::register(app);
        bodies::register(app);
        motion::register(app);
        sensors::register(app);
        events::register(app);
        app.add_systems(Tick, (advance, sense).chain().in_set(SourceSystems).run_if(resource_exists::<Scenery>));
    }
}

/// A sensor model on its mount.
pub struct MountedSensor {
    /// Its name on the robot.
    pub name: String,
    /// Its link in the robot's URDF, if that is where it is mounted.
    pub link: Option<String>,
    /// Its mount, whose x axis is where it looks.
    pub base_from_mount: Pose,
    /// What it does.
    pub model: Box<dyn SensorModel>,
}

/// Where a sensor really is, which after a knock is not where its robot believes.
#[derive(Component)]
pub(crate) struct TrueMount(pub Pose);

/// Makes the simulator the source: puts a robot down in `site`, and returns its entity.
pub fn start(
    world: &mut World,
    site: Site,
    chassis: Box<dyn Chassis>,
    motion: Option<&dyn Motion>,
    sensors: Vec<MountedSensor>,
) -> Result<Entity> {
    site.warnings.iter().for_each(|warning| world.resource::<Journal>().warn(warning));
    let (body, tour) = (chassis.body(), Tour::default());
    let motion = motion.or((chassis.tours() && !site.tour.is_empty()).then_some(&tour as &dyn Motion));
    let scenery = Scenery::new(&site);
    let vehicle = match (motion, body) {
        (Some(motion), _) => Vehicle::scripted(chassis, motion.script(&site, &scenery.fixed.caster)?, &scenery)?,
        (None, None) => Vehicle::scripted(chassis, Script::still(site.start), &scenery)?,
        (None, Some(_)) => {
            let mut physics = Physics::new();
            physics.admit(&scenery);
            let vehicle = Vehicle::driven(chassis, &site.start, &mut physics, &scenery)?;
            world.insert_resource(physics);
            vehicle
        }
    };
    let start = vehicle.state().world_from_base;
    let (shortest_walk_m, mesh, fixed) =
        (site.shortest_walk_m, Arc::new(site.into_still_mesh()), scenery.fixed.clone());
    let (whole, solid) = (mesh.clone(), fixed.clone());
    let mut truth = TrueSite::new(mesh.clone(), move || {
        body.map_or(Vec::new(), |body| reachable_floor(&mesh, &fixed.caster, &start, &body))
    });
    (truth.tags, truth.shortest_walk_m) = (scenery.tags.clone(), shortest_walk_m);
    truth.visible_surface = Arc::new(move |corners| visible_surface(&whole, &solid.caster, corners));
    world.insert_resource(truth);
    world.insert_resource(things_in(&scenery));
    world.insert_resource(scenery);
    world.resource_mut::<Clock>().end = vehicle.end();

    let robot = world.spawn((Robot::bundle(start, body), vehicle, TruePath::default())).id();
    world.write_message(TruePose { robot, stamp: Stamp(0), world_from_base: start });
    for MountedSensor { name, link, base_from_mount, model } in sensors {
        let mount = base_from_mount * model.mount_from_sensor();
        let mut sensor = Sensor::new(name, model.kind(), mount);
        sensor.link = link;
        world.spawn((sensor, TrueMount(mount), Instance(model), ChildOf(robot)));
    }
    Ok(robot)
}

pub(crate) fn things_in(scenery: &Scenery) -> TrueThings {
    TrueThings(scenery.loose.iter().map(|thing| thing.truth()).collect())
}

fn advance(
    mut clock: ResMut<Clock>,
    (mut scenery, mut physics, mut things): (ResMut<Scenery>, Option<ResMut<Physics>>, ResMut<TrueThings>),
    mut vehicles: Query<(Entity, &mut Vehicle, &Drive)>,
    mut truth: MessageWriter<TruePose>,
    (ending, journal, metrics, timings): (Res<Ending>, Res<Journal>, Res<Metrics>, Res<Timings>),
) {
    let _watch = timings.measure("physics");
    let place = |vehicle: &Vehicle| {
        (position(&vehicle.state().world_from_base), vehicle.body().map_or(0.25, |body| body.turning_radius_m() as f32))
    };
    scenery.advance(clock.now + TICK, &vehicles.iter().map(|(_, vehicle, _)| place(vehicle)).collect::<Vec<_>>());
    if scenery.loose.iter().any(|thing| thing.has_way()) {
        *things = things_in(&scenery);
    }
    for _ in 0..STEPS_A_TICK {
        clock.now = clock.now + STEP;
        if let Some(physics) = &mut physics {
            vehicles.iter_mut().for_each(|(_, mut vehicle, drive)| vehicle.drive(physics, &scenery, &drive.0));
            physics.step(&scenery, clock.now);
        }
        vehicles.iter_mut().for_each(|(_, mut vehicle, _)| vehicle.observe(physics.as_deref(), clock.now));
    }
    let mut collisions = 0.0;
    for (robot, vehicle, _) in &vehicles {
        truth.write(TruePose { robot, stamp: clock.now, world_from_base: vehicle.state().world_from_base });
        collisions += vehicle.collisions as f64;
        vehicle.crash().inspect(|reason| ending.end(Outcome::Crashed, *reason));
        if vehicle.end().is_some_and(|end| end <= clock.now) {
            ending.end(Outcome::Finished, "the motion ended");
        }
    }
    if collisions > metrics.get("collisions").unwrap_or(0.0) {
        journal.event("collision");
    }
    physics.inspect(|_| metrics.set("collisions", collisions));
}

fn sense(
    (clock, scenery): (Res<Clock>, Res<Scenery>),
    vehicles: Query<&Vehicle>,
    mut sensors: Query<(Entity, &TrueMount, &ChildOf, &mut Instance<dyn SensorModel>)>,
    mut feed: Feed,
    mut true_labels: MessageWriter<TrueLabels>,
    (ending, metrics, timings): (Res<Ending>, Res<Metrics>, Res<Timings>),
) {
    let _watch = timings.measure("sensors");
    for (entity, &TrueMount(base_from_sensor), robot, mut model) in &mut sensors {
        let Ok(vehicle) = vehicles.get(robot.parent()) else { continue };
        let (history, body) = (&vehicle.history, vehicle.body());
        let surroundings =
            Surroundings { scenery: &scenery, history, body, base_from_sensor, metrics: &metrics, ending: &ending };
        for Sensed { stamp, reading, labels } in model.sense(&surroundings) {
            let arrival = feed.deliver(clock.now, Measurement::new(entity, stamp, reading));
            if let Some(stamp) = arrival.filter(|_| !labels.is_empty()) {
                true_labels.write(TrueLabels::new(entity, stamp, Arc::new(labels)));
            }
        }
    }
}
