//! Wires the stages into the pipeline: the main sensor's scans in; segments, labels and tracks out.

use crate::stages::Stages;
use crate::tracking::Wake;
use crate::vertical::Vertical;
use crate::{Classes, Segmented, records};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::disk::{Output, Planned};
use fossor_core::objects::{Class, Labelled, MovingPoints, Track, Vacated};
use fossor_core::pipeline::Start;
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use serde_json::json;
use std::sync::Arc;

/// Adds the stages `dust`, `ground`, `clusters`, `tabletop`, `planes`, `shapes`, `stairs`, `tracking` and `classes`.
pub struct SegmentationPlugin;

/// The part of [`Step::Segment`] after which this crate's messages and [`Track`]s are current.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SegmentationSystems;

impl Plugin for SegmentationPlugin {
    fn build(&self, app: &mut App) {
        use crate::*;
        let stages = [ground::register, clusters::register, tabletop::register, planes::register, shapes::register];
        stages
            .into_iter()
            .chain([dust::register, stairs::register, tracking::register, classes::register])
            .for_each(|add| add(app));
        app.add_message::<Segmented>()
            .add_message::<Labelled>()
            .add_message::<MovingPoints>()
            .add_message::<Vacated>()
            .register_required_components::<Robot, Vertical>()
            .register_required_components::<Instance<dyn Tracker>, Wake>()
            .configure_sets(Tick, SegmentationSystems.in_set(Step::Segment))
            .add_systems(Tick, (segment, mirror_tracks).chain().in_set(SegmentationSystems))
            .add_systems(
                Tick,
                (records::write, drawing::draw.run_if(fossor_core::drawing::watched)).in_set(Step::Record),
            )
            .add_systems(Start, plan_files)
            .add_systems(Finish, conclude);
    }
}

fn plan_files(robots: Query<Entity, With<Robot>>, stages: Stages, planned: Res<Planned>) {
    if robots.iter().any(|robot| !stages.sought(robot).is_empty()) {
        planned.add(&["objects.jsonl"]);
        planned.add_series("labels/", "label");
    }
}

fn segment(
    (mut measurements, mut posed_scans): (MessageReader<Measurement>, MessageReader<PosedScan>),
    sensors: Query<(&Sensor, &ChildOf, Has<MainSensor>)>,
    mut verticals: Query<&mut Vertical>,
    mut stages: Stages,
    (mut results, mut labelled): (MessageWriter<Segmented>, MessageWriter<Labelled>),
    (mut moving, mut vacated): (MessageWriter<MovingPoints>, MessageWriter<Vacated>),
    mut frames: Local<usize>,
) {
    let posed_scans: Vec<&PosedScan> = posed_scans.read().collect();
    for measurement in measurements.read() {
        let Ok((mounted, &ChildOf(robot), is_main)) = sensors.get(measurement.sensor) else { continue };
        let (Ok(mut vertical), sought) = (verticals.get_mut(robot), stages.sought(robot)) else { continue };
        if sought.is_empty() {
            continue;
        }
        vertical.observe(mounted, measurement);
        let (Reading::Scan(scan), true) = (&measurement.reading, is_main) else { continue };
        let (sensor, stamp, frame) = (measurement.sensor, measurement.stamp, *frames);
        *frames += 1;

        let view = vertical.view(mounted, scan);
        let mut segments = stages.find(robot, &view);
        let posed = posed_scans.iter().find(|posed| Arc::ptr_eq(&posed.scan, scan));
        let (labels, earlier) = stages.follow(robot, &view, posed.copied(), frame, &mut segments);
        vacated.write_batch(earlier);
        if segments.tracks.iter().any(|it| it.confirmed && it.track.moving) {
            let mask = Arc::new(labels.iter().map(|label| label.class == Class::Moving).collect());
            moving.write(MovingPoints { sensor, stamp, mask });
        }
        let (labels, scan, segments) = (Arc::new(labels), scan.clone(), Arc::new(segments));
        labelled.write(Labelled { sensor, stamp, scan: scan.clone(), labels: labels.clone(), sought });
        results.write(Segmented { robot, sensor, stamp, frame, scan, segments, labels });
    }
}

/// Keeps one entity for each confirmed track.
fn mirror_tracks(
    mut results: MessageReader<Segmented>,
    mut entities: Query<(Entity, &mut Track, &ChildOf)>,
    mut commands: Commands,
    mut have_moved: Local<std::collections::BTreeSet<u32>>,
    metrics: Res<Metrics>,
) {
    let results: Vec<&Segmented> = results.read().collect();
    for (index, &Segmented { robot, segments, .. }) in results.iter().enumerate() {
        let mut tracks: Vec<Track> = segments.tracks.iter().filter(|it| it.confirmed).map(|it| it.track).collect();
        have_moved.extend(tracks.iter().filter(|track| track.moving).map(|track| track.id));
        if !segments.tracks.is_empty() {
            metrics.set("moving_tracks", have_moved.len() as f64);
        }
        if results[index + 1..].iter().any(|later| later.robot == *robot) {
            continue;
        }
        for (entity, mut track, _) in entities.iter_mut().filter(|(.., of)| of.parent() == *robot) {
            match tracks.iter().position(|now| now.id == track.id) {
                Some(place) => *track = tracks.remove(place),
                None => commands.entity(entity).despawn(),
            }
        }
        tracks.into_iter().for_each(|track| _ = commands.spawn((track, ChildOf(*robot))));
    }
}

fn conclude(
    mut methods: Query<&mut Instance<dyn Classes>>,
    (output, ending, metrics, timings): (Res<Output>, Res<Ending>, Res<Metrics>, Res<Timings>),
) {
    for mut method in &mut methods {
        let _watch = timings.measure(<dyn Classes>::NAME);
        let classes = method.conclude();
        metrics.add("classified_objects", classes.len() as f64);
        let line =
            |((frame, instance), class)| json!({"frame": frame, "kind": "class", "instance": instance, "class": class});
        records::append(&output, json!({}), classes.into_iter().map(line)).unwrap_or_else(|error| ending.fail(error));
    }
}
