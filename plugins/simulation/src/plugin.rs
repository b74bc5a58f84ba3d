//! Wires the simulator in as the pipeline's source.

use crate::bodies::{self, Chassis};
use crate::physics::{Physics, STEP, STEPS_A_TICK, Vehicle};
use crate::reachable::reachable_floor;
use crate::sensors::{self, SensorModel, Surroundings};
use crate::sites::{self, Site};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::prelude::*;
use fossor_core::sensing::Feed;
use fossor_truth::{SourceSystems, TruePath, TruePose, TrueSite};
use std::sync::Arc;

/// Registers sites, bodies and sensors. It is idle until [`start`] is called.
pub struct SimulationPlugin;

impl Plugin for SimulationPlugin {
    fn build(&self, app: &mut App) {
        sites::register(app);
        bodies::register(app);
        sensors::register(app);
        app.add_systems(Tick, (advance, sense).chain().in_set(SourceSystems).run_if(resource_exists::<Physics>));
    }
}

/// A sensor model on its mount.
pub struct MountedSensor {
    /// Its name on the robot.
    pub name: String,
    /// Its mount.
    pub base_from_sensor: Pose,
    /// What it does.
    pub model: Box<dyn SensorModel>,
}

/// Makes the simulator the source: puts a robot down in `site`, and returns its entity.
pub fn start(world: &mut World, site: Site, chassis: Box<dyn Chassis>, sensors: Vec<MountedSensor>) -> Result<Entity> {
    let body = chassis.body();
    let mut physics = Physics::new(&site.mesh)?;
    let vehicle = physics.put_down(chassis, &site.start)?;
    let start = vehicle.state().world_from_base;
    world.insert_resource(TrueSite::new(Arc::new(site.mesh), reachable_floor(&physics.site, &start, &body)));
    world.insert_resource(physics);

    let robot = world.spawn((Robot::bundle(start, Some(body)), vehicle, TruePath::default())).id();
    world.write_message(TruePose { robot, stamp: Stamp(0), world_from_base: start });
    for MountedSensor { name, base_from_sensor, model } in sensors {
        world.spawn((Sensor::new(name, model.kind(), base_from_sensor), Instance(model), ChildOf(robot)));
    }
    Ok(robot)
}

fn advance(
    mut clock: ResMut<Clock>,
    mut physics: ResMut<Physics>,
    mut vehicles: Query<(Entity, &mut Vehicle, &Drive)>,
    mut truth: MessageWriter<TruePose>,
    (ending, journal, metrics, timings): (Res<Ending>, Res<Journal>, Res<Metrics>, Res<Timings>),
) {
    let _watch = timings.measure("physics");
    for _ in 0..STEPS_A_TICK {
        vehicles.iter_mut().for_each(|(_, mut vehicle, drive)| physics.drive(&mut vehicle, &drive.0));
        physics.step();
        clock.now = clock.now + STEP;
        vehicles.iter_mut().for_each(|(_, mut vehicle, _)| physics.observe(&mut vehicle, clock.now));
    }
    let mut collisions = 0.0;
    for (robot, vehicle, _) in &vehicles {
        truth.write(TruePose { robot, stamp: clock.now, world_from_base: vehicle.state().world_from_base });
        collisions += vehicle.collisions as f64;
        if let Some(reason) = vehicle.crash() {
            ending.end(Outcome::Crashed, reason);
        }
    }
    if collisions > metrics.get("collisions").unwrap_or(0.0) {
        journal.event("collision");
    }
    metrics.set("collisions", collisions);
}

fn sense(
    clock: Res<Clock>,
    physics: Res<Physics>,
    vehicles: Query<&Vehicle>,
    mut sensors: Query<(Entity, &Sensor, &ChildOf, &mut Instance<dyn SensorModel>)>,
    mut feed: Feed,
    (metrics, timings): (Res<Metrics>, Res<Timings>),
) {
    let _watch = timings.measure("sensors");
    for (entity, sensor, robot, mut model) in &mut sensors {
        let Ok(Vehicle { history, .. }) = vehicles.get(robot.parent()) else { continue };
        let surroundings =
            Surroundings { site: &physics.site, history, base_from_sensor: sensor.base_from_sensor, metrics: &metrics };
        for (stamp, reading) in model.sense(&surroundings) {
            feed.deliver(clock.now, Measurement::new(entity, stamp, reading));
        }
    }
}
