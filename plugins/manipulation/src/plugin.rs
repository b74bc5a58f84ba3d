//! Wires grasping into the pipeline: segments in; grips, records and the end of the job out.

use crate::{Grasp, GraspPlan, Grasping};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::drawing::Cuboid;
use fossor_core::geometry::position;
use fossor_core::objects::Grip;
use fossor_core::pipeline::has;
use fossor_core::prelude::*;
use fossor_segmentation::Segmented;
use fossor_segmentation::records::{append, number, rotation, vector};
use serde_json::json;

/// So many scans in a row must show nothing to grasp before the job is over.
const IDLE_SCANS: usize = 3;

/// Adds the `grasping` stage.
pub struct ManipulationPlugin;

impl Plugin for ManipulationPlugin {
    fn build(&self, app: &mut App) {
        crate::stage::register(app);
        app.add_systems(Tick, plan_grasps.in_set(Step::Plan).run_if(has::<dyn Grasping>));
    }
}

/// How far clearing has got.
#[derive(Default)]
struct Job {
    tried: Vec<Pose>,
    last_grip: Option<Stamp>,
    idle: usize,
}

impl Job {
    fn is_new(&self, grasp: &Grasp) -> bool {
        let mut gaps = self.tried.iter().map(|tried| tried.inv_mul(&grasp.sensor_from_gripper));
        // A parallel gripper is the same upside down.
        let is_alike =
            |gap: Pose| [0, 1].iter().all(|&axis| gap.rotation.to_rotation_matrix()[(axis, axis)].abs() > 0.98);
        !gaps.any(|gap| gap.translation.vector.norm() < 0.01 && is_alike(gap))
    }
}

fn record(output: &Output, found: &Segmented, plan: &GraspPlan) -> Result<()> {
    let instances = found.segments.instances();
    let parts = plan.matches.iter().map(|it| {
        json!({
            "kind": "part", "instance": instances[it.object], "origin_m": vector(&position(&it.sensor_from_part)),
            "rotation": rotation(&it.sensor_from_part), "score": number(it.score), "accepted": it.accepted,
        })
    });
    let grasps = plan.grasps.iter().enumerate().map(|(rank, it)| {
        json!({
            "kind": "grasp", "instance": instances[it.object], "rank": rank, "tip_m": vector(&position(&it.sensor_from_gripper)),
            "rotation": rotation(&it.sensor_from_gripper), "opening_m": number(it.opening_m), "standoff_m": number(it.standoff_m),
        })
    });
    append(output, json!({"frame": found.frame, "stamp_s": found.stamp.seconds()}), parts.chain(grasps))
}

/// The boxes of the open gripper.
fn gripper_boxes(grasp: &Grasp) -> impl Iterator<Item = Cuboid> {
    let pose = |centre: Point| grasp.sensor_from_gripper * nalgebra::Translation3::from(centre.cast());
    Grip::boxes(grasp.opening_m).map(|(centre, size)| Cuboid { pose: pose(centre), size }).into_iter()
}

/// Why there is nothing to grasp.
fn reason(objects: Option<usize>, wrong: usize) -> (Outcome, String) {
    match objects {
        None => (Outcome::Stuck, "no support is in view".into()),
        Some(0) => (Outcome::Finished, "the support is empty".into()),
        Some(left) if left == wrong => (Outcome::Finished, format!("only wrong parts are left: {wrong}")),
        Some(left) => (Outcome::Stuck, format!("no grasp is left for {} of the objects", left - wrong)),
    }
}

fn plan_grasps(
    mut results: MessageReader<Segmented>,
    mut method: ResMut<Instance<dyn Grasping>>,
    mut job: Local<Job>,
    robot: Res<Robot>,
    mut grips: MessageWriter<Grip>,
    clock: Res<Clock>,
    output: Res<OutputFolder>,
    canvas: Res<Canvas>,
    ending: Res<Ending>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
) {
    for found in results.read() {
        // A scan from before the last grip shows what is no longer there.
        if method.clears() && job.last_grip.is_some_and(|then| found.stamp <= then) {
            continue;
        }
        let _watch = timings.measure(<dyn Grasping>::NAME);
        let plan = match method.plan(&found.scan, &found.segments) {
            Ok(plan) => plan,
            Err(error) => return ending.fail(error),
        };
        if let Err(error) = record(&output, found, &plan) {
            ending.fail(error);
        }
        let wrong = plan.matches.iter().filter(|part_match| !part_match.accepted).count();
        metrics.set("wrong_parts", wrong as f64);
        if let Some(left) = plan.objects {
            metrics.set("objects_left", left as f64);
        }

        let chosen = plan.grasps.iter().find(|grasp| job.is_new(grasp));
        canvas.draw("grasp", || {
            Drawing::boxes(chosen.into_iter().flat_map(gripper_boxes).collect()).color(Color::CYAN).on(found.sensor)
        });
        if !method.clears() {
            continue;
        }
        job.idle = if chosen.is_some() { 0 } else { job.idle + 1 };
        if let Some(&Grasp { sensor_from_gripper, opening_m, standoff_m, .. }) = chosen {
            let base_from_gripper = robot.sensor(found.sensor).mount_at(&found.scan) * sensor_from_gripper;
            grips.write(Grip { base_from_gripper, opening_m, standoff_m });
            job.tried.push(sensor_from_gripper);
            job.last_grip = Some(clock.now);
        } else if job.idle >= IDLE_SCANS {
            let (outcome, reason) = reason(plan.objects, wrong);
            ending.end(outcome, reason);
        }
    }
}
