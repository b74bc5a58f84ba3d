//! A recording as the source of a pipeline.

use crate::ahead::{is_heavy, read_ahead};
use crate::fixed_frame::in_sensor_frames;
use crate::{Content, Item, Items, PlaybackSettings, Recording};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_core::sensing::{Feed, MainSensor, Reordering};
use fossor_core::{Result, TICK};
use fossor_formats::clouds::origin_near;
use fossor_truth::{NamedTruth, TrueLabels, TruePath, TruePose, WorldOrigin};
use nalgebra::Vector3;
use std::iter::Peekable;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// A silence is ticked through for this long, beyond the reordering window, and then skipped.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Resource)]
pub(crate) struct Player {
    /// Only to be `Sync`: it is never contended.
    items: Mutex<Peekable<Items>>,
    robot: Entity,
    sensors: Vec<Entity>,
    last_delivery: Stamp,
    /// What is taken off every reference position.
    truth_origin: Vector3<f64>,
}

/// Opens a recording and makes it the source of `world`'s pipeline. Returns the robot.
pub fn open(world: &mut World, path: &Path, settings: &PlaybackSettings) -> Result<Entity> {
    play(world, &Recording::open(path, settings)?, settings)
}

/// [`open`], for a recording that is open already.
pub fn play(world: &mut World, recording: &Recording, settings: &PlaybackSettings) -> Result<Entity> {
    recording.require_sensor()?;
    let window = recording.window(settings)?;
    let mut items = read_ahead(in_sensor_frames(recording.read(window)?))?;
    let head = read_head(recording, &mut items)?;
    let (stated, body) = recording.robot.unzip();
    let mut start =
        stated.filter(|_| window.from == recording.start).unwrap_or_else(|| recording.start_pose(head.iter()));
    let world_origin = origin_near(&start.translation.vector);
    start.translation.vector -= world_origin;
    if world_origin != Vector3::zeros() {
        let [x, y, z] = world_origin.into();
        world.resource::<Journal>().warn(format!(
            "the coordinates are far from zero, so the run works about ({x}, {y}, {z}); \
             trajectories, maps and meshes get that back, but not map.bt and objects.jsonl"
        ));
    }
    // A truth in other coordinates than the clouds' gets an origin of its own.
    let first_truth =
        head.iter().find_map(|item| if let Content::Truth(it) = item.content { Some(it.pose) } else { None });
    let truth_offset = first_truth.map(|pose| origin_near(&(pose.translation.vector - world_origin)));
    let truth_origin = world_origin + truth_offset.unwrap_or_default();
    world.insert_resource(WorldOrigin { estimate_m: world_origin.into(), truth_m: truth_origin.into() });

    let robot = world.spawn(Robot::bundle(start, body.flatten())).id();
    if recording.has_truth {
        world.entity_mut(robot).insert(TruePath::default());
    }
    if let Some(name) = settings.named_truth() {
        world.entity_mut(robot).insert(NamedTruth(name.to_owned()));
    }
    let sensors: Vec<Entity> =
        recording.sensors.iter().map(|sensor| world.spawn((sensor.clone(), ChildOf(robot))).id()).collect();
    if let Some(main) = recording.main {
        world.entity_mut(sensors[main]).insert(MainSensor);
    }
    recording.warnings.iter().for_each(|warning| world.resource::<Journal>().warn(warning));
    let items: Items = Box::new(head.into_iter().map(Ok).chain(items));
    world.insert_resource(Clock::new(window.from, Some(window.to.min(recording.end))));
    world.insert_resource(Reordering(recording.reordering));
    let items = Mutex::new(items.peekable());
    world.insert_resource(Player { items, robot, sensors, last_delivery: window.from, truth_origin });
    Ok(robot)
}

/// The first items: up to the reference pose that follows the main sensor's first frame, if that comes soon.
fn read_head(recording: &Recording, items: &mut Items) -> Result<Vec<Item>> {
    let (mut head, mut frames, mut first_frame, mut truth_until) = (Vec::new(), 0, None, None);
    for item in items {
        let item = item?;
        frames += usize::from(is_heavy(&item));
        first_frame = first_frame.or(recording.main_stamp(&item));
        if let Content::Truth(pose) = item.content {
            truth_until = Some(pose.stamp);
        }
        head.push(item);
        let placed = first_frame.is_some() && (!recording.has_truth || truth_until >= first_frame);
        if placed || frames >= 8 || head.len() >= 10_000 {
            return Ok(head);
        }
    }
    if head.iter().any(|item| matches!(item.content, Content::Reading { .. })) {
        return Ok(head);
    }
    let reasons = head.iter().filter_map(|item| match &item.content {
        Content::Warning(warning) => Some(format!("; {warning}")),
        _ => None,
    });
    let cause = format!("no sensor has a message in the time to be replayed{}", reasons.collect::<String>());
    Err(Error::input(cause).at(fossor_core::Place::file(&recording.path)))
}

pub(crate) fn advance(
    mut player: ResMut<Player>,
    mut clock: ResMut<Clock>,
    reordering: Res<Reordering>,
    ending: Res<Ending>,
    journal: Res<Journal>,
    timings: Res<Timings>,
    mut feed: Feed,
    mut truth: MessageWriter<TruePose>,
    mut true_labels: MessageWriter<TrueLabels>,
) {
    let _waiting = timings.measure("reading");
    let Player { items, robot, sensors, last_delivery, truth_origin } = &mut *player;
    let items = items.get_mut().unwrap_or_else(PoisonError::into_inner);
    // A mission's last tick, too, has no deliveries and takes no time.
    let Some(next) = items.peek() else { return ending.end(Outcome::Finished, "the recording ended") };
    if let Ok(next) = next
        && clock.now >= *last_delivery + PATIENCE + reordering.0
    {
        let tick = TICK.as_nanos() as i64;
        let silent_ticks = next.delivered.0.saturating_sub(clock.now.0).saturating_sub(1).max(0) / tick;
        clock.now = Stamp(clock.now.0.saturating_add(silent_ticks * tick));
    }
    clock.now = clock.now + TICK;
    while let Some(item) = items.next_if(|item| !item.as_ref().is_ok_and(|item| item.delivered > clock.now)) {
        let Item { delivered, content } = match item {
            Ok(item) => item,
            Err(error) => return ending.fail(error),
        };
        *last_delivery = clock.now;
        match content {
            Content::Reading { sensor, stamp, reading } => {
                feed.deliver(delivered, Measurement::new(sensors[sensor], stamp, reading));
            }
            Content::Labels { sensor, stamp, labels } => {
                true_labels.write(TrueLabels::new(sensors[sensor], stamp, labels));
            }
            Content::Truth(StampedPose { stamp, mut pose }) => {
                pose.translation.vector -= *truth_origin;
                truth.write(TruePose { robot: *robot, stamp, world_from_base: pose });
            }
            Content::Viewpoint(_) => {}
            Content::Warning(warning) => journal.warn(warning),
        }
    }
}
