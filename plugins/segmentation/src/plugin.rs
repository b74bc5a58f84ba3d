//! Wires the stages into the pipeline: the main sensor's scans in; segments, labels and tracks out.

use crate::stages::{StageOutput, Stages};
use crate::vertical::Vertical;
use crate::{Classes, ObjectKey, Segmented, records};
use bevy_app::{App, Plugin};
use bevy_ecs::message::MessageMutator;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::objects::{Class, Labelled, Tracks, Vacated};
use fossor_core::pipeline::{PlanFiles, PlannedFiles, has};
use fossor_core::prelude::*;
use serde_json::json;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Adds the stages `dust`, `ground`, `clusters`, `tabletop`, `planes`, `shapes`, `stairs`, `tracking` and `classes`.
pub struct SegmentationPlugin;

/// The part of [`Step::Segment`] after which this crate's messages and the [`Tracks`] are current.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SegmentationSystems;

impl Plugin for SegmentationPlugin {
    fn build(&self, app: &mut App) {
        use crate::*;
        ground::register(app);
        clusters::register(app);
        tabletop::register(app);
        planes::register(app);
        shapes::register(app);
        dust::register(app);
        stairs::register(app);
        tracking::register(app);
        classes::register(app);
        // A user's system may read frames in this step. It must not have to state an order for that.
        let mask = mask_moving_points.ambiguous_with_all();
        app.add_message::<Segmented>()
            .add_message::<Labelled>()
            .add_message::<Vacated>()
            .configure_sets(Tick, SegmentationSystems.in_set(Step::Segment))
            .add_systems(Tick, (segment, publish_tracks, mask).chain().in_set(SegmentationSystems))
            .add_systems(
                Tick,
                (records::write, drawing::draw.run_if(fossor_core::drawing::watched)).in_set(Step::Record),
            )
            .add_systems(PlanFiles, plan_files)
            .add_systems(Finish, conclude.run_if(has::<dyn Classes>));
    }
}

fn plan_files(stages: Stages, planned: Res<PlannedFiles>) {
    if !stages.sought().is_empty() {
        planned.add(&["objects.jsonl"]);
        planned.add_series("labels/", "label");
    }
}

fn segment(
    mut measurements: MessageReader<Measurement>,
    mut posed_scans: MessageReader<PosedScan>,
    robot: Res<Robot>,
    mut stages: Stages,
    mut results: MessageWriter<Segmented>,
    mut labelled: MessageWriter<Labelled>,
    mut vacated: MessageWriter<Vacated>,
    mut vertical: Local<Vertical>,
    mut frames: Local<usize>,
    ending: Res<Ending>,
) {
    let sought = stages.sought();
    if sought.is_empty() {
        return;
    }
    let posed_scans: Vec<&PosedScan> = posed_scans.read().collect();
    for measurement in measurements.read() {
        let Measurement { sensor, stamp, ref reading, .. } = *measurement;
        vertical.observe(robot.sensor(sensor), measurement);
        let Reading::Scan(scan) = reading else { continue };
        if !robot.is_main(sensor) {
            continue;
        }
        let frame = *frames;
        *frames += 1;

        let view = vertical.view(robot.sensor(sensor), scan);
        let posed = posed_scans.iter().find(|posed| Arc::ptr_eq(&posed.scan, scan));
        let StageOutput { segments, labels, vacated: earlier } = match stages.run(&view, posed.copied(), frame) {
            Ok(output) => output,
            Err(error) => return ending.fail(error),
        };
        vacated.write_batch(earlier);
        let labels = Arc::new(labels);
        labelled.write(Labelled { sensor, stamp, scan: scan.clone(), labels: labels.clone(), sought: sought.clone() });
        results.write(Segmented {
            robot: robot.id,
            sensor,
            stamp,
            frame,
            scan: scan.clone(),
            segments: Arc::new(segments),
            labels,
        });
    }
}

fn publish_tracks(
    mut results: MessageReader<Segmented>,
    mut tracks: ResMut<Tracks>,
    mut have_moved: Local<BTreeSet<u32>>,
    metrics: Res<Metrics>,
) {
    for Segmented { segments, .. } in results.read() {
        tracks.0 = segments.tracks.iter().filter(|it| it.confirmed).map(|it| it.track).collect();
        have_moved.extend(tracks.0.iter().filter(|track| track.moving).map(|track| track.id));
        if !segments.tracks.is_empty() {
            metrics.set("moving_tracks", have_moved.len() as f64);
        }
    }
}

/// Adds the points of moving tracks to their frame's mask.
fn mask_moving_points(mut results: MessageReader<Segmented>, mut posed_scans: MessageMutator<PosedScan>) {
    let has_moving_track = |found: &&Segmented| found.segments.tracks.iter().any(|it| it.confirmed && it.track.moving);
    let results: Vec<&Segmented> = results.read().filter(has_moving_track).collect();
    for posed in posed_scans.read() {
        if let Some(found) = results.iter().find(|found| Arc::ptr_eq(&found.scan, &posed.scan)) {
            posed.mark_moving(found.labels.iter().map(|label| label.class == Class::Moving));
        }
    }
}

fn conclude(
    mut method: ResMut<Instance<dyn Classes>>,
    output: Res<OutputFolder>,
    ending: Res<Ending>,
    metrics: Res<Metrics>,
    timings: Res<Timings>,
) {
    let _watch = timings.measure(<dyn Classes>::NAME);
    if let Err(error) = record_classes(&mut *method.method, &output, &metrics) {
        ending.fail(error);
    }
}

fn record_classes(method: &mut dyn Classes, output: &OutputFolder, metrics: &Metrics) -> Result<()> {
    let classes = method.conclude()?;
    metrics.add("classified_objects", classes.len() as f64);
    let line = |(key, class): (ObjectKey, usize)| {
        json!({
            "frame": key.frame, "kind": "class", "instance": key.instance, "class": class,
        })
    };
    records::append(output, json!({}), classes.into_iter().map(line))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Segments, TrackedObject};
    use bevy_app::Update;
    use fossor_core::objects::{Label, Track};

    #[test]
    fn moving_tracks_add_to_the_mask_of_the_dynamics_stage() {
        let stamp = Stamp::default();
        let points = vec![Point::x(), Point::y(), Point::z()];
        let scan = Arc::new(Scan::new(Cloud::from_points(points.clone())));
        let mut posed = PosedScan::new(stamp, Pose::identity(), Pose::identity(), scan.clone(), points);
        posed.mark_moving([true, false, false]);

        let mut track = Track::new(1, stamp, Pose::identity(), Point::repeat(1.0));
        track.moving = true;
        let segments = Segments { tracks: vec![TrackedObject::new(track, None, true)], ..Segments::default() };
        let found = Segmented {
            robot: posed.robot,
            sensor: posed.sensor,
            stamp,
            frame: 0,
            scan,
            segments: Arc::new(segments),
            labels: Arc::new(vec![Label::default(), Label::default(), Label::new(Class::Moving, 1)]),
        };

        let mut app = App::new();
        app.add_message::<Segmented>().add_message::<PosedScan>().add_systems(Update, mask_moving_points);
        app.world_mut().write_message(posed);
        app.world_mut().write_message(found);
        app.update();
        let merged = app.world_mut().resource_mut::<Messages<PosedScan>>().drain().next().unwrap();
        assert_eq!(*merged.moving, [true, false, true]);
    }
}
