//! Writes what a run's source delivers, with the truth and the estimate, as ROS 2 messages in MCAP.
//!
//! A message's log time lies in the tick that delivered it, and never runs backwards, so a replay
//! delivers the same messages in the same ticks and order. Encoding has its own thread.

mod messages;
mod names;

use crate::manifest::{self, Manifest, Placement};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::disk::OutputFile;
use fossor_core::prelude::*;
use fossor_core::sensing::{Delivery, MainSensor, Reordering};
use fossor_formats::bag::Writer;
use fossor_truth::{TrueLabels, TruePose, WorldOrigin};
use messages::{Encoder, Entry};
use nalgebra::Translation3;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// The ticks that may wait for the encoder.
const WAITING: usize = 8;
/// How long labels wait for their scan.
const LABELS_KEPT_S: f64 = 25.0;

#[derive(Resource)]
pub(crate) struct Recorder {
    robot: Entity,
    /// The recorded sensors, in the manifest's order.
    sensors: Vec<Entity>,
    /// The earliest log time that the next message may have.
    floor: Stamp,
    /// Labels whose scan has not been delivered yet, because a fault holds it back.
    labels: Vec<TrueLabels>,
    /// Whether the robot has been told to move. One that is carried or replayed never is.
    is_driven: bool,
    encoder: Option<(SyncSender<Job>, JoinHandle<Result<()>>)>,
}

enum Job {
    /// Each entry with its log time.
    Tick(Vec<(Stamp, Entry)>),
    /// With the final scene.
    Finish(String),
}

/// Starts recording `robot` to an MCAP file, which [`finish_recording`] completes.
/// Call it when the source is set up. `scene` is kept in the file, as [`Origin`](crate::Origin), and so
/// are the `files` that it names, each by its path there.
pub fn record(
    world: &mut World,
    robot: Entity,
    output: &OutputFile,
    scene: &str,
    files: &[(String, Vec<u8>)],
) -> Result<()> {
    let (mut entities, mut sensors) = (Vec::new(), Vec::new());
    for entity in world.get::<Children>(robot).into_iter().flat_map(|children| children.iter()) {
        // Given poses are the truth, which is recorded as such.
        let Some(sensor) = world.get::<Sensor>(entity).filter(|sensor| sensor.kind != SensorKind::GivenPoses) else {
            continue;
        };
        sensors.push(names::listed(sensor, world.get::<MainSensor>(entity).is_some(), &sensors));
        entities.push(entity);
    }
    let described = world.get::<Robot>(robot).ok_or_else(|| Error::input("there is no robot to record"))?;
    let start = world.resource::<Clock>().start;
    let manifest = Manifest {
        start_ns: start.0,
        epoch_ns: crate::epoch::added_ns(start),
        start: Placement::of(&(Translation3::from(world.resource::<WorldOrigin>().estimate_m) * described.start)),
        body: described.body.map(|it| [it.length_m, it.width_m, it.height_m, it.max_speed_m_s, it.max_turn_rad_s]),
        locomotion: described.body.map(|it| it.locomotion).unwrap_or_default(),
        reordering_ns: world.resource::<Reordering>().0.as_nanos() as u64,
        sensors,
    };
    let mut writer = Writer::create(output)?;
    writer.write_metadata(manifest::NAME, manifest.to_metadata(scene)?)?;
    for (path, content) in files {
        writer.attach(path, content)?;
    }
    let mut encoder = Encoder::new(writer, manifest)?;

    let ((sender, jobs), first_scene) = (sync_channel(WAITING), scene.to_owned());
    let encoder = std::thread::Builder::new().name("record".into()).spawn(move || {
        for job in jobs {
            match job {
                Job::Tick(entries) => entries.into_iter().try_for_each(|(time, entry)| encoder.write(time, entry))?,
                Job::Finish(scene) => return encoder.finish(Some(&*scene).filter(|&scene| scene != first_scene)),
            }
        }
        Ok(())
    });
    let encoder = Some((sender, encoder.map_err(|cause| Error::io(output.path(), cause))?));
    world.insert_resource(Recorder {
        robot,
        sensors: entities,
        floor: start,
        labels: Vec::new(),
        is_driven: false,
        encoder,
    });
    Ok(())
}

pub(crate) fn capture(
    mut recorder: ResMut<Recorder>,
    clock: Res<Clock>,
    ending: Res<Ending>,
    (timings, origin): (Res<Timings>, Res<WorldOrigin>),
    mut deliveries: MessageReader<Delivery>,
    mut labels: MessageReader<TrueLabels>,
    mut truth: MessageReader<TruePose>,
    mut posed: MessageReader<PosedScan>,
    robots: Query<(&Localisation, Option<&Drive>)>,
    main: Query<(), With<MainSensor>>,
) {
    let _waiting = timings.measure("recording");
    let (robot, mut tick) = (recorder.robot, Vec::new());
    recorder.labels.retain(|it| clock.now.seconds_since(it.stamp) < LABELS_KEPT_S);
    recorder.labels.extend(labels.read().cloned());
    for Delivery { delivered, measurement: Measurement { sensor: entity, stamp, reading, .. }, .. } in deliveries.read()
    {
        let Some(sensor) = recorder.sensors.iter().position(|recorded| recorded == entity) else { continue };
        let waiting = recorder.labels.iter().position(|it| (it.sensor, it.stamp) == (*entity, *stamp));
        let labels = waiting.map(|slot| recorder.labels.remove(slot).labels);
        recorder.floor = recorder.floor.max(*delivered).min(clock.now);
        tick.push((
            recorder.floor,
            Entry::Reading { sensor, stamp: *stamp, reading: reading.clone(), labels: labels.unwrap_or_default() },
        ));
    }
    let [map_origin, truth_origin] = [origin.estimate_m, origin.truth_m].map(Translation3::from);
    let true_poses = truth.read().filter(|pose| pose.robot == robot);
    tick.extend(
        true_poses
            .map(|pose| (clock.now, Entry::Truth(StampedPose::new(pose.stamp, truth_origin * pose.world_from_base)))),
    );
    if let Ok((&Localisation { map_from_odom, .. }, drive)) = robots.get(robot) {
        let map_from_odom = map_origin * map_from_odom;
        let frames = posed.read().filter(|scan| scan.robot == robot && main.contains(scan.sensor));
        tick.extend(frames.map(|scan| {
            (clock.now, Entry::Estimate { stamp: scan.stamp, map_from_odom, odom_from_base: scan.odom_from_base })
        }));
        if let Some(&Drive(command)) = drive.filter(|drive| recorder.is_driven || drive.0 != Twist::default()) {
            recorder.is_driven = true;
            tick.push((clock.now, Entry::Command(command)));
        }
    }
    recorder.floor = Stamp(clock.now.0.saturating_add(1));
    if !tick.is_empty() && recorder.encoder.as_ref().is_some_and(|(sender, _)| sender.send(Job::Tick(tick)).is_err()) {
        recorder.stop(None).unwrap_or_else(|error| ending.fail(error));
    }
}

/// Completes the file, if a recording has been started. `scene` replaces the one given at the
/// start, to which the run may have added events.
pub fn finish_recording(world: &mut World, scene: &str) -> Result<()> {
    world.remove_resource::<Recorder>().map_or(Ok(()), |mut recorder| recorder.stop(Some(scene)))
}

impl Recorder {
    /// Waits for the encoder. Without a scene, it leaves no file.
    fn stop(&mut self, scene: Option<&str>) -> Result<()> {
        let Some((sender, thread)) = self.encoder.take() else { return Ok(()) };
        // An encoder that has failed is not listening, and its result says why.
        _ = scene.map(|scene| sender.send(Job::Finish(scene.to_owned())));
        drop(sender);
        thread.join().unwrap_or_else(|_| Err(Error::input("the recorder crashed")))
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        _ = self.stop(None);
    }
}
