//! The systems that feed, draw and write a robot's mesh.

use super::Fusion;
use crate::ColoredMesh;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::objects::MovingPoints;
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use fossor_mapping::{Atlas, Keyframes, MapInput, MapOrigin};
use std::sync::Arc;

/// The viewer's mesh is renewed this often.
const REDRAW_S: f64 = 0.5;
const LAYER: &str = "fusion/mesh";

/// The final mesh, in the map frame. It is put on the robot when the run ends.
#[derive(Component, Clone, Debug, Default)]
pub struct FinalMesh(pub Arc<ColoredMesh>);

/// Marks a method that has failed. It keeps what it has, and is fed no more.
#[derive(Component)]
pub(crate) struct Halted;

pub(crate) fn integrate(
    (mut scans, mut moving): (MessageReader<PosedScan>, MessageReader<MovingPoints>),
    mut methods: Query<(Entity, &mut Instance<dyn Fusion>, &ChildOf), Without<Halted>>,
    (sensors, main_sensors): (Query<&Sensor>, Query<(&Sensor, &ChildOf), With<MainSensor>>),
    robots: Query<(&Robot, &Localisation, Has<Atlas>)>,
    mut commands: Commands,
    (timings, ending, output): (Res<Timings>, Res<Ending>, Res<Output>),
) {
    let (scans, moving): (Vec<_>, Vec<_>) = (scans.read().collect(), moving.read().collect());
    for (entity, mut method, of) in &mut methods {
        let Ok((robot, localisation, may_move)) = robots.get(of.parent()) else { continue };
        let _watch = timings.measure(<dyn Fusion>::NAME);
        let main_kind = main_sensors.iter().find(|(_, its)| *its == of).map(|(sensor, _)| sensor.kind);
        let fuse = |scan: &&PosedScan| {
            let Ok(&Sensor { kind, .. }) = sensors.get(scan.sensor) else { return Ok(()) };
            // A scan that odometry could not place would smear the mesh.
            let lag_s = localisation.tracked.map_or(f64::INFINITY, |tracked| scan.stamp.seconds_since(tracked));
            if Some(kind) != main_kind || lag_s > if main_sensors.contains(scan.sensor) { 0.0 } else { 0.25 } {
                return Ok(());
            }
            let mut input = MapInput::new(scan, kind).without_body(robot.body.as_ref());
            input.moving =
                moving.iter().find(|it| (it.sensor, it.stamp) == (scan.sensor, scan.stamp)).map_or(&[], |it| &it.mask);
            method.integrate(&input, may_move.then_some(&output))
        };
        if let Err(error) = scans.iter().filter(|scan| scan.robot == of.parent()).try_for_each(fuse) {
            ending.fail(error);
            commands.entity(entity).insert(Halted);
        }
    }
}

pub(super) fn draw(
    mut methods: Query<(&mut Instance<dyn Fusion>, &ChildOf)>,
    (canvas, clock, ending): (Res<Canvas>, Res<Clock>, Res<Ending>),
    mut due_s: Local<f64>,
) {
    if clock.elapsed_s() < *due_s && !ending.is_over() {
        return;
    }
    *due_s = clock.elapsed_s() + REDRAW_S;
    for (mut method, robot) in &mut methods {
        for (key, part) in method.changed_parts() {
            match part.mesh.triangles.is_empty() {
                true => canvas.erase_part(LAYER, key),
                false => canvas.draw_part(LAYER, key, || part.drawing().in_odom(robot.parent())),
            }
        }
    }
}

impl dyn Fusion {
    /// Finishes the mesh, and takes it out of the viewer.
    pub(crate) fn hand_over(
        &mut self,
        keyframes: &Keyframes,
        metrics: &Metrics,
        canvas: &Canvas,
    ) -> Result<ColoredMesh> {
        canvas.clear(LAYER);
        self.finish(keyframes, metrics)
    }
}

pub(crate) fn finish(
    mut methods: Query<(&mut Instance<dyn Fusion>, &ChildOf)>,
    robots: Query<&Keyframes>,
    mut commands: Commands,
    (metrics, timings, canvas): (Res<Metrics>, Res<Timings>, Res<Canvas>),
    (ending, output, journal, origin): (Res<Ending>, Res<Output>, Res<Journal>, Res<MapOrigin>),
) {
    for (mut method, &ChildOf(robot)) in &mut methods {
        let (_watch, Ok(keyframes)) = (timings.measure(<dyn Fusion>::NAME), robots.get(robot)) else { continue };
        let mut conclude = || {
            let mesh = Arc::new(method.hand_over(keyframes, &metrics, &canvas)?);
            metrics.set("mesh_triangles", mesh.mesh.triangles.len() as f64);
            commands.entity(robot).insert(FinalMesh(mesh.clone()));
            if mesh.mesh.triangles.is_empty() {
                journal.warn("no surface was seen within `fusion.max_range_m`, so there is no mesh");
                return Ok(());
            }
            canvas.draw(LAYER, || (*mesh).clone().drawing());
            let mesh = mesh.placed(*origin);
            output.write("mesh.ply", |out| mesh.write_ply(out))?;
            if method.wants_gltf() { output.write("mesh.glb", |out| mesh.write_glb(out)) } else { Ok(()) }
        };
        conclude().unwrap_or_else(|error| ending.fail(error));
    }
}
