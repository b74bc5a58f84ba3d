//! The systems that feed, draw and write a robot's mesh.

use super::Fusion;
use crate::ColoredMesh;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes, MapInput, MapOrigin, Mapping};
use std::sync::Arc;

/// The viewer's mesh is renewed this often.
const REDRAW_S: f64 = 0.5;
const LAYER: &str = "fusion/mesh";

/// A secondary sensor's scan is fused if it is at most this much newer than the last tracked frame.
const MAX_SECONDARY_LAG_S: f64 = 0.25;

/// The final mesh, in the map frame. It is there once the run has ended.
#[derive(Resource, Clone, Debug, Default)]
pub struct FinalMesh(pub Arc<ColoredMesh>);

/// A method that has failed keeps what it has, and is fed no more.
pub(crate) fn integrate(
    mut scans: MessageReader<PosedScan>,
    mut method: ResMut<Instance<dyn Fusion>>,
    mut has_failed: Local<bool>,
    mapping: Option<Res<Instance<dyn Mapping>>>,
    robot: Res<Robot>,
    localisation: Res<Localisation>,
    timings: Res<Timings>,
    ending: Res<Ending>,
    output: Res<OutputFolder>,
) {
    let _watch = timings.measure(<dyn Fusion>::NAME);
    let main_kind = robot.main_sensor().map(|id| robot.sensor(id).kind);
    // Only where keyframes can move must the scans be kept.
    let scratch = mapping.is_some().then_some(&output.0);
    for scan in scans.read() {
        // A scan that odometry could not place would smear the mesh.
        let lag_s = localisation.tracked.map_or(f64::INFINITY, |tracked| scan.stamp.seconds_since(tracked));
        let max_lag_s = if robot.is_main(scan.sensor) { 0.0 } else { MAX_SECONDARY_LAG_S };
        if *has_failed || Some(scan.kind) != main_kind || lag_s > max_lag_s {
            continue;
        }
        if let Err(error) = method.integrate(&MapInput::new(scan).without_body(robot.body.as_ref()), scratch) {
            ending.fail(error);
            *has_failed = true;
        }
    }
}

pub(super) fn draw(
    mut method: ResMut<Instance<dyn Fusion>>,
    mut due_s: Local<f64>,
    robot: Res<Robot>,
    canvas: Res<Canvas>,
    clock: Res<Clock>,
    ending: Res<Ending>,
) {
    if clock.elapsed_s() < *due_s && !ending.is_over() {
        return;
    }
    *due_s = clock.elapsed_s() + REDRAW_S;
    for (key, part) in method.changed_parts() {
        if part.mesh.triangles.is_empty() {
            canvas.erase_part(LAYER, key);
        } else {
            canvas.draw_part(LAYER, key, || part.drawing().in_odom(robot.id));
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
    mut method: ResMut<Instance<dyn Fusion>>,
    mut commands: Commands,
    atlas: Res<Atlas>,
    origin: Res<MapOrigin>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
    canvas: Res<Canvas>,
    ending: Res<Ending>,
    output: Res<OutputFolder>,
    journal: Res<Journal>,
) {
    let _watch = timings.measure(<dyn Fusion>::NAME);
    let mesh = match method.hand_over(atlas.keyframes(), &metrics, &canvas) {
        Ok(mesh) => Arc::new(mesh),
        Err(error) => return ending.fail(error),
    };
    metrics.set("mesh_triangles", mesh.mesh.triangles.len() as f64);
    commands.insert_resource(FinalMesh(mesh.clone()));
    if mesh.mesh.triangles.is_empty() {
        return journal.warn("no surface was seen within `fusion.max_range_m`, so there is no mesh");
    }
    canvas.draw(LAYER, || (*mesh).clone().drawing());
    if let Err(error) = write(&mesh.placed(*origin), method.wants_gltf(), &output) {
        ending.fail(error);
    }
}

fn write(mesh: &ColoredMesh, wants_gltf: bool, output: &OutputFolder) -> Result<()> {
    output.write("mesh.ply", |out| mesh.write_ply(out))?;
    if wants_gltf {
        output.write("mesh.glb", |out| mesh.write_glb(out))?;
    }
    Ok(())
}
