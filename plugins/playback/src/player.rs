//! A recording as a [`Source`].

use crate::ahead::{is_heavy, read_ahead};
use crate::fixed_frame::in_sensor_frames;
use crate::{Content, Item, Items, PlaybackSettings, Recording};
use bevy_ecs::world::World;
use fossor_core::TICK;
use fossor_core::agent::{Commands, Inputs};
use fossor_core::prelude::*;
use fossor_core::sensing::Delivery;
use fossor_core::source::Source;
use fossor_formats::clouds::origin_near;
use fossor_truth::{RobotTruth, TrueLabels, Truth};
use nalgebra::Vector3;
use std::iter::Peekable;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// A gap between messages is ticked through for this long, beyond the reordering window, and then skipped.
const MAX_SILENCE: Duration = Duration::from_secs(1);
/// How far ahead the initial pose is searched for, in scans and images, and in items of any kind.
const MAX_HEAD_FRAMES: usize = 8;
const MAX_HEAD_ITEMS: usize = 10_000;

/// Plays a recording. Its one robot ignores all commands.
pub struct Player {
    /// Only to be `Sync`: it is never contended.
    items: Mutex<Peekable<Items>>,
    robot: Robot,
    clock: Clock,
    last_delivery: Stamp,
    world: World,
    setup: Setup,
}

impl Player {
    /// Begins to read. Warnings and the end of the run go to `setup`.
    pub fn new(recording: &Recording, settings: &PlaybackSettings, setup: &Setup) -> Result<Self> {
        recording.require_sensor()?;
        let window = recording.window(settings)?;
        let mut items = read_ahead(in_sensor_frames(recording.read(window)?))?;
        let head = read_head(recording, &mut items)?;
        let robot = describe_robot(recording, &head, window.from);
        if robot.origin_m != Vector3::zeros() {
            let [x, y, z] = robot.origin_m.into();
            setup.journal.warn(format!(
                "the coordinates are far from zero, so the run works about ({x}, {y}, {z}); \
                 trajectories, maps and meshes get that back, but not map.bt and objects.jsonl"
            ));
        }
        for warning in &recording.warnings {
            setup.journal.warn(warning);
        }

        let mut robot_truth = if recording.has_truth { RobotTruth::with_poses() } else { RobotTruth::default() };
        robot_truth.name = settings.named_truth().map(str::to_owned);
        let mut truth = Truth::of(vec![robot_truth]);
        truth.origin_m = truth_origin(&head, &robot.origin_m).into();
        let mut world = World::new();
        world.insert_resource(truth);

        let items: Items = Box::new(head.into_iter().map(Ok).chain(items));
        Ok(Self {
            items: Mutex::new(items.peekable()),
            robot,
            clock: Clock::new(window.from, Some(window.to.min(recording.end))),
            last_delivery: window.from,
            world,
            setup: setup.clone(),
        })
    }
}

impl Source for Player {
    fn robots(&self) -> Vec<Robot> {
        vec![self.robot.clone()]
    }

    fn clock(&self) -> Clock {
        self.clock
    }

    fn step(&mut self, _: &[Commands]) -> Result<Vec<Inputs>> {
        let _waiting = self.setup.timings.measure("reading");
        let items = self.items.get_mut().unwrap_or_else(PoisonError::into_inner);
        let clock = &mut self.clock;
        let truth = self.world.resource_mut::<Truth>().into_inner();
        truth.begin_tick();
        let Some(next) = items.peek() else {
            // A mission's last tick, too, has no deliveries and takes no time.
            self.setup.ending.end(Outcome::Finished, "the recording ended");
            return Ok(vec![Inputs::new(*clock, Vec::new())]);
        };
        if let Ok(next) = next
            && clock.now >= self.last_delivery + MAX_SILENCE + self.robot.reordering
        {
            let tick = TICK.as_nanos() as i64;
            let silent_ticks = next.delivered.0.saturating_sub(clock.now.0).saturating_sub(1).max(0) / tick;
            clock.now = Stamp(clock.now.0.saturating_add(silent_ticks * tick));
        }
        clock.now = clock.now + TICK;

        let mut deliveries = Vec::new();
        while let Some(item) = items.next_if(|item| !item.as_ref().is_ok_and(|item| item.delivered > clock.now)) {
            let Item { delivered, content } = match item {
                Ok(item) => item,
                Err(error) => {
                    // What was read before the damage is still delivered.
                    self.setup.ending.fail(error);
                    break;
                }
            };
            self.last_delivery = clock.now;
            match content {
                Content::Reading { sensor, stamp, reading } => {
                    deliveries.push(Delivery::new(delivered, Measurement::new(SensorId(sensor), stamp, reading)));
                }
                Content::Labels { sensor, stamp, labels } => {
                    truth.robots[0].new_labels.push(TrueLabels::new(SensorId(sensor), stamp, labels));
                }
                Content::Truth(mut pose) => {
                    pose.pose.translation.vector -= Vector3::from(truth.origin_m);
                    truth.robots[0].add_pose(pose);
                }
                Content::Viewpoint(_) => {}
                Content::Warning(warning) => self.setup.journal.warn(warning),
            }
        }
        Ok(vec![Inputs::new(*clock, deliveries)])
    }

    fn world(&self) -> &World {
        &self.world
    }

    fn world_mut(&mut self) -> &mut World {
        &mut self.world
    }
}

fn describe_robot(recording: &Recording, head: &[Item], from: Stamp) -> Robot {
    let mut start = match recording.start_in_manifest {
        Some(stated) if from == recording.start => stated,
        _ => recording.start_pose(head.iter()),
    };
    let origin_m = origin_near(&start.translation.vector);
    start.translation.vector -= origin_m;
    let mut robot = Robot::new(start, recording.sensors.clone());
    robot.origin_m = origin_m;
    robot.body = recording.body;
    robot.chosen_sensor = recording.main.map(SensorId);
    robot.reordering = recording.reordering;
    robot
}

/// A truth in other coordinates than the clouds' gets an origin of its own.
fn truth_origin(head: &[Item], robot_origin: &Vector3<f64>) -> Vector3<f64> {
    let Some(first) = head.iter().find_map(Item::truth) else { return *robot_origin };
    robot_origin + origin_near(&(first.pose.translation.vector - robot_origin))
}

/// The first items: up to the ground-truth pose that follows the main sensor's first frame, if that comes soon.
fn read_head(recording: &Recording, items: &mut Items) -> Result<Vec<Item>> {
    let mut head = Vec::new();
    let mut frames = 0;
    let mut first_frame = None;
    let mut truth_until = None;
    for item in items {
        let item = item?;
        frames += usize::from(is_heavy(&item));
        first_frame = first_frame.or(recording.main_stamp(&item));
        if let Content::Truth(pose) = item.content {
            truth_until = Some(pose.stamp);
        }
        head.push(item);
        let has_initial_pose = first_frame.is_some() && (!recording.has_truth || truth_until >= first_frame);
        if has_initial_pose || frames >= MAX_HEAD_FRAMES || head.len() >= MAX_HEAD_ITEMS {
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
