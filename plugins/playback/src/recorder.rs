//! Writes what a run's source delivers, with the truth and the estimate, as ROS 2 messages in MCAP.
//!
//! A message's log time lies in the tick that delivered it, and never runs backwards, so a replay
//! delivers the same messages in the same ticks and order. Encoding has its own thread.

use crate::StreamKind;
use crate::manifest::{
    self, BASE_FRAME, COLOR_TOPIC, ESTIMATE_TOPIC, INFO_TOPIC, LABELS_TOPIC, Listed, Manifest, Placement, TRUTH_TOPIC,
};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::prelude::*;
use fossor_core::sensing::{Delivery, MainSensor, Reordering};
use fossor_formats::bag::Writer;
use fossor_formats::ros::{Header, Transform, encode};
use fossor_truth::{TrueLabels, TruePose};
use std::path::Path;
use std::sync::Arc;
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
    encoder: Option<(SyncSender<Job>, JoinHandle<Result<()>>)>,
}

enum Job {
    /// Each entry with its log time.
    Tick(Vec<(Stamp, Entry)>),
    /// With the final scene.
    Finish(String),
}

enum Entry {
    Reading { sensor: usize, stamp: Stamp, reading: Reading, labels: Arc<Vec<u32>> },
    Truth(StampedPose),
    Estimate { stamp: Stamp, map_from_odom: Pose, odom_from_base: Pose },
}

/// Starts recording `robot` to an MCAP file, which [`finish_recording`] completes.
/// Call it when the source is set up. `scene` is kept in the file, as [`Origin`](crate::Origin).
pub fn record(world: &mut World, robot: Entity, path: &Path, scene: &str) -> Result<()> {
    let (mut entities, mut sensors) = (Vec::new(), Vec::<Listed>::new());
    for entity in world.get::<Children>(robot).into_iter().flat_map(|children| children.iter()) {
        // Given poses are the truth, which is recorded as such.
        let Some(sensor) = world.get::<Sensor>(entity).filter(|sensor| sensor.kind != SensorKind::GivenPoses) else {
            continue;
        };
        let (name, kind) = (sensor.name.clone(), StreamKind::Sensor(sensor.kind).to_string());
        let (topic, main) = (topic_for(&name, &sensors), world.get::<MainSensor>(entity).is_some());
        sensors.push(Listed { name, kind, topic, mount: Placement::of(&sensor.base_from_sensor), main });
        entities.push(entity);
    }
    let described = world.get::<Robot>(robot).ok_or_else(|| Error::input("there is no robot to record"))?;
    let start = world.resource::<Clock>().start;
    let manifest = Manifest {
        start_ns: start.0,
        start: Placement::of(&described.start),
        body: described.body.map(|it| [it.length_m, it.width_m, it.height_m, it.max_speed_m_s, it.max_turn_rad_s]),
        locomotion: described.body.map(|it| it.locomotion).unwrap_or_default(),
        reordering_ns: world.resource::<Reordering>().0.as_nanos() as u64,
        sensors,
    };
    let mut writer = Writer::create(path)?;
    writer.write_metadata(manifest::NAME, manifest.to_metadata(scene)?)?;
    let mounts =
        manifest.sensors.iter().map(|sensor| Ok(edge(start, BASE_FRAME, &frame_of(sensor), sensor.mount.pose()?)));
    writer.write("/tf_static", start, &encode::transforms(&mounts.collect::<Result<Vec<_>>>()?))?;

    let ((sender, jobs), first_scene) = (sync_channel(WAITING), scene.to_owned());
    let encoder = std::thread::Builder::new().name("record".into()).spawn(move || {
        for job in jobs {
            match job {
                Job::Tick(entries) => entries
                    .into_iter()
                    .try_for_each(|(time, entry)| write(&mut writer, &manifest.sensors, time, entry))?,
                Job::Finish(scene) if scene == first_scene => return writer.finish(),
                Job::Finish(scene) => {
                    return writer
                        .write_metadata(manifest::NAME, manifest.to_metadata(&scene)?)
                        .and_then(|()| writer.finish());
                }
            }
        }
        Ok(())
    });
    let encoder = Some((sender, encoder.map_err(|cause| Error::io(path, cause))?));
    world.insert_resource(Recorder { robot, sensors: entities, floor: start, labels: Vec::new(), encoder });
    Ok(())
}

/// A valid ROS 2 topic for a sensor, which no other has.
fn topic_for(name: &str, others: &[Listed]) -> String {
    let word = |word: &str| {
        let word = word.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        format!("/{}{word}", if word.starts_with(|letter: char| letter.is_ascii_digit()) { "s" } else { "" })
    };
    let mut topic: String = name.split('/').filter(|part| !part.is_empty()).map(word).collect();
    let reserved = ["", "/tf", "/tf_static", "/map", "/base_link", TRUTH_TOPIC, ESTIMATE_TOPIC];
    let clashes = |topic: &str, other: &Listed| {
        topic.strip_prefix(&other.topic).is_some_and(|rest| ["", INFO_TOPIC, COLOR_TOPIC, LABELS_TOPIC].contains(&rest))
    };
    while reserved.contains(&topic.as_str()) || others.iter().any(|other| clashes(&topic, other)) {
        topic += "/data";
    }
    topic
}

fn frame_of(sensor: &Listed) -> String {
    format!("{}_frame", sensor.topic[1..].replace('/', "_"))
}

fn edge(stamp: Stamp, parent: &str, child: &str, parent_from_child: Pose) -> Transform {
    Transform { stamp, parent: parent.into(), child: child.into(), parent_from_child }
}

fn write(writer: &mut Writer, sensors: &[Listed], time: Stamp, entry: Entry) -> Result<()> {
    let in_frame = |stamp, frame: &str| Header { stamp, frame: frame.to_owned() };
    let (sensor, header, reading, labels) = match entry {
        Entry::Reading { sensor, stamp, reading, labels } => {
            (&sensors[sensor], in_frame(stamp, &frame_of(&sensors[sensor])), reading, labels)
        }
        Entry::Truth(StampedPose { stamp, pose }) => {
            return writer.write(TRUTH_TOPIC, time, &encode::pose(&in_frame(stamp, "map"), &pose));
        }
        Entry::Estimate { stamp, map_from_odom, odom_from_base } => {
            let chain = [edge(stamp, "map", "odom", map_from_odom), edge(stamp, "odom", BASE_FRAME, odom_from_base)];
            writer.write("/tf", time, &encode::transforms(&chain))?;
            return writer.write(
                ESTIMATE_TOPIC,
                time,
                &encode::pose(&in_frame(stamp, "map"), &(map_from_odom * odom_from_base)),
            );
        }
    };
    let mut put = |ending: &str, message| writer.write(&format!("{}{ending}", sensor.topic), time, &message);
    let pixels = match &reading {
        Reading::Scan(scan) => {
            scan.depth().map(|frame| frame.camera.size).or(scan.fan().map(|it| [it.ranges.len(), 1]))
        }
        Reading::Image(image) => Some(image.size),
        _ => None,
    };
    if let Some(size) = pixels.filter(|[width, height]| !labels.is_empty() && width * height == labels.len()) {
        put(LABELS_TOPIC, encode::label_image(&header, size, &labels))?;
    }
    let message = match &reading {
        Reading::Scan(scan) => match (scan.depth(), scan.fan()) {
            (Some(frame), _) => {
                put(INFO_TOPIC, encode::camera_info(&header, &frame.camera))?;
                frame.color.iter().try_for_each(|color| put(COLOR_TOPIC, encode::color_image(&header, color)))?;
                encode::depth_image(&header, frame)
            }
            (_, Some(fan)) => encode::laser_scan(&header, fan),
            _ => encode::point_cloud(&header, scan.cloud(), &labels),
        },
        Reading::Image(image) => {
            image.camera.iter().try_for_each(|camera| put(INFO_TOPIC, encode::camera_info(&header, camera)))?;
            encode::color_image(&header, image)
        }
        Reading::Imu(sample) => encode::imu(&header, sample),
        Reading::Wheels(wheels) => encode::odometry(&in_frame(header.stamp, "wheel_odom"), BASE_FRAME, wheels),
        Reading::Gps(fix) => encode::gps(&header, fix),
        Reading::Tags(tags) => encode::tags(&header, tags),
        Reading::Battery(state) => encode::battery(&header, state),
        _ => {
            return Err(Error::input(format!(
                "the readings of `{}` have no ROS message, and cannot be recorded",
                sensor.name
            )));
        }
    };
    put("", message)
}

pub(crate) fn capture(
    mut recorder: ResMut<Recorder>,
    clock: Res<Clock>,
    ending: Res<Ending>,
    timings: Res<Timings>,
    mut deliveries: MessageReader<Delivery>,
    mut labels: MessageReader<TrueLabels>,
    mut truth: MessageReader<TruePose>,
    mut posed: MessageReader<PosedScan>,
    robots: Query<&Localisation>,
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
    let true_poses = truth.read().filter(|pose| pose.robot == robot);
    tick.extend(true_poses.map(|pose| (clock.now, Entry::Truth(StampedPose::new(pose.stamp, pose.world_from_base)))));
    if let Ok(&Localisation { map_from_odom, .. }) = robots.get(robot) {
        let frames = posed.read().filter(|scan| scan.robot == robot && main.contains(scan.sensor));
        tick.extend(frames.map(|scan| {
            (clock.now, Entry::Estimate { stamp: scan.stamp, map_from_odom, odom_from_base: scan.odom_from_base })
        }));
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
