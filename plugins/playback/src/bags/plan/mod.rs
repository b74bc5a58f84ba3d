//! From a preview and the settings to a plan for reading: which topics, on which clock, in which
//! units, mounted where. In Fossor's own recordings the manifest answers all of that.

mod conversions;
mod mounts;
mod robots;
mod timing;

use super::pairing::ColorRegistration;
use super::poses::{is_tf, published_chain};
use super::preview::{BagPreview, is_static};
use super::probe::BagProbe;
use super::routes::{ReadPlan, TfFollower, TopicRole};
use super::topics;
use crate::choice::{KINDS, choose, same_name};
use crate::manifest::{ESTIMATE_TOPIC, Manifest, ManifestSensor};
use crate::settings::AUTO;
use crate::truth::{TruthChoice, frame_pair};
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::sync::Arc;

/// The rank that a stream gains by being in the robot's namespace: more than any other hint.
const OWN_NAMESPACE_RANK: i32 = 200;

pub(super) struct ReadPlanner<'a> {
    pub streams: Vec<Stream>,
    pub warnings: Vec<String>,
    pub plan: ReadPlan,
    preview: BagPreview,
    probe: BagProbe,
    manifest: Option<&'a Manifest>,
    settings: &'a PlaybackSettings,
    rule: TimeRule,
    base: String,
    /// The stream that says which robot is replayed.
    anchor: Option<usize>,
    /// The namespaces that hold the TF of other robots.
    other_trees: Vec<String>,
    main_clock: Option<MainClock>,
}

/// The clock that all others are compared with.
#[derive(Clone, Copy)]
struct MainClock {
    /// The main sensor's topic.
    topic: usize,
    /// The time from its stamps to the log.
    lag_ns: i64,
}

impl<'a> ReadPlanner<'a> {
    pub fn new(
        bag: &Arc<Bag>,
        mut preview: BagPreview,
        manifest: Option<&'a Manifest>,
        settings: &'a PlaybackSettings,
        rule: TimeRule,
    ) -> Self {
        let streams = bag.topics.iter().zip(&preview.topics).map(|(topic, sample)| {
            let mut stream = topics::stream(topic, sample, settings);
            if let Some(kind) = manifest.and_then(|manifest| manifest.sensor_on(&topic.name)?.sensor_kind()) {
                stream.kind = StreamKind::Sensor(kind);
            }
            stream.used = is_tf(topic) && is_static(topic) || stream.kind == StreamKind::RobotDescription;
            stream
        });
        let streams = streams.collect();
        let warnings = [bag.warnings.clone(), std::mem::take(&mut preview.warnings)].concat();
        let plan = ReadPlan::new(bag.clone(), preview.decoding.clone(), manifest.is_some());
        Self {
            streams,
            warnings,
            plan,
            preview,
            probe: BagProbe::default(),
            manifest,
            settings,
            rule,
            base: String::new(),
            anchor: None,
            other_trees: Vec::new(),
            main_clock: None,
        }
    }

    /// What the manifest says of a topic's sensor.
    fn listed(&self, topic: usize) -> Option<&'a ManifestSensor> {
        self.manifest?.sensor_on(&self.streams[topic].name)
    }

    fn topic_named(&self, name: &str) -> Option<usize> {
        self.streams.iter().position(|stream| stream.name == name)
    }

    /// Chooses the sensors and routes their topics.
    pub fn plan_sensors(&mut self) -> Result<Vec<Sensor>> {
        let mut chosen = self.choose_sensors()?;
        let of_kind = |wanted| chosen.iter().filter(move |(_, kind)| *kind == wanted).map(|(topic, _)| *topic);
        let wheels = of_kind(SensorKind::Wheels).next();
        let is_guessed = self.settings.wheels == AUTO && wheels.is_none() && self.manifest.is_none();
        let guessed_pair =
            self.preview.frames.odometry_pairs().find(|[_, child]| is_guessed && !self.is_foreign_frame(child));
        let wheel_pair = frame_pair(&self.settings.wheels).or(guessed_pair);
        let main = chosen.iter().min_by_key(|(_, kind)| *kind).map(|(topic, _)| *topic);
        let wheel_frame = wheels.and_then(|topic| self.streams[topic].frame.clone());
        self.choose_base(main, wheel_frame.or(wheel_pair.as_ref().map(|[_, child]| child.clone())))?;
        self.find_timebase(&chosen.iter().map(|(topic, _)| *topic).collect::<Vec<_>>(), main)?;

        let cameras: Vec<usize> = of_kind(SensorKind::Camera).collect();
        let registrations: Vec<_> =
            of_kind(SensorKind::Depth).filter_map(|depth| Some((depth, self.color_of(depth, &cameras)?))).collect();
        chosen.retain(|(topic, _)| registrations.iter().all(|(_, (color, _))| color != topic));
        let mut sensors = Vec::new();
        for (topic, kind) in chosen {
            let color = registrations.iter().find(|(depth, _)| *depth == topic).map(|(_, color)| color);
            sensors.push(self.plan_sensor(topic, kind, wheels, color)?);
        }
        if let Some(pair) = wheel_pair {
            if is_guessed {
                self.warnings.push(format!(
                    "took the TF pair `{}` as the wheels; leave it out with `--set source.wheels=none`",
                    pair.join(":")
                ));
            }
            self.follow(&pair, Some(sensors.len()))?;
            sensors.push(Sensor::new(pair.join(":"), SensorKind::Wheels, Pose::identity()));
        }
        if self.manifest.is_some() {
            self.route_tf(&[]);
            self.check_stated_robot();
        }
        Ok(sensors)
    }

    /// Routes the topics of the next sensor. `wheels` is the topic of the wheel odometry, and `color` that of a depth
    /// camera's colour images, with their registration.
    fn plan_sensor(
        &mut self,
        topic: usize,
        kind: SensorKind,
        wheels: Option<usize>,
        color: Option<&(usize, ColorRegistration)>,
    ) -> Result<Sensor> {
        let index = self.plan.conversions.len();
        let (mount, moving_mount) = self.mount(topic)?;
        let mut conversion = self.conversion(topic, mount, wheels)?;
        conversion.moving_mount = moving_mount;
        self.route(topic, TopicRole::Sensor(index));
        if let Some((color, registration)) = color {
            conversion.registration = Some(registration.clone());
            self.route(*color, TopicRole::Color(index));
            if self.manifest.is_none()
                && let Some(info) = self.camera_info(*color)
            {
                self.streams[info].used = true;
            }
        }
        self.plan.conversions.push(conversion);
        let listed = self.listed(topic);
        if let Some(labels) = listed.and_then(|listed| self.topic_named(&listed.topics().labels)) {
            self.route(labels, TopicRole::Labels(index));
        }
        let is_of_base = kind == SensorKind::Wheels && listed.is_none();
        let name = listed.map_or(&self.streams[topic].name, |listed| &listed.name);
        let mut sensor = Sensor::new(name, kind, if is_of_base { Pose::identity() } else { mount });
        sensor.link = listed.and_then(|listed| listed.link.clone());
        Ok(sensor)
    }

    /// The topics to read as sensors, each with its kind.
    fn choose_sensors(&mut self) -> Result<Vec<(usize, SensorKind)>> {
        let mut names = KINDS.iter().flat_map(|&kind| self.settings.choice(kind).1.split(','));
        let named = names.find_map(|name| self.streams.iter().position(|stream| same_name(&stream.name, name.trim())));
        if let Some(topic) = named {
            self.adopt_robot_of(topic);
        }
        let mut chosen: Vec<(usize, SensorKind)> = Vec::new();
        for kind in KINDS.into_iter().filter(|&kind| frame_pair(self.settings.choice(kind).1).is_none()) {
            let is_auto = self.settings.choice(kind).1 == AUTO;
            for topic in self.topics_of_kind(kind, is_auto)? {
                match self.take_fault(topic, kind) {
                    None => {
                        self.adopt_robot_of(topic);
                        chosen.push((topic, kind));
                    }
                    // A run can do without a sensor that nobody asked for, unless it would have been the main one.
                    Some(fault) if is_auto && !chosen.is_empty() => {
                        self.warnings.push(format!("`{}` is left out: {fault}", self.streams[topic].name));
                    }
                    Some(fault) => return Err(fault),
                }
            }
        }
        if let Some(manifest) = self.manifest {
            chosen.sort_by_key(|(topic, _)| {
                manifest.sensors.iter().position(|listed| listed.topic == self.streams[*topic].name)
            });
        }
        Ok(chosen)
    }

    /// The topics that the settings, the manifest or the ranking select for one kind of sensor.
    fn topics_of_kind(&mut self, kind: SensorKind, is_auto: bool) -> Result<Vec<usize>> {
        if is_auto && self.manifest.is_some() {
            let is_listed =
                |&topic: &usize| self.listed(topic).is_some() && self.streams[topic].kind == StreamKind::Sensor(kind);
            return Ok((0..self.streams.len()).filter(is_listed).collect());
        }
        let mut warnings = Vec::new();
        let topics = choose(&self.streams, kind, self.settings, |topic| self.rank(topic), &mut warnings)?;
        self.warnings.extend(warnings);
        Ok(topics)
    }

    fn rank(&self, topic: usize) -> Option<i32> {
        let rank = topics::rank(&self.streams[topic], &self.preview.topics[topic])?;
        if self.is_foreign(topic) {
            return None;
        }
        Some(rank + OWN_NAMESPACE_RANK * i32::from(self.shares_the_namespace(topic)))
    }

    /// Why a topic cannot be read as a sensor, if it cannot.
    fn take_fault(&mut self, topic: usize, kind: SensorKind) -> Option<Error> {
        let sample = &mut self.preview.topics[topic];
        if let Some(fault) = sample.fault.take()
            && sample.message.is_none()
        {
            return Some(fault);
        }
        self.lacks_intrinsics(topic, kind)
    }

    /// Routes a TF pair, as the wheel odometry `sensor` or else as the ground truth.
    fn follow(&mut self, pair: &[String; 2], sensor: Option<usize>) -> Result<()> {
        let chain = published_chain(&self.preview.frames, pair)?;
        let child_from_base = self.frame_mount(&pair.join(":"), &pair[1]).inverse();
        self.watch(&chain);
        self.plan.followers.push(TfFollower { chain, child_from_base, sensor });
        Ok(())
    }

    /// Routes the ground truth, unless it comes from a file.
    pub fn plan_truth(&mut self, choice: TruthChoice) -> Result<()> {
        let has_poses = |topic: &usize| {
            self.streams[*topic].kind == StreamKind::Poses && self.preview.topics[*topic].message.is_some()
        };
        let is_estimate = |topic: &usize| self.manifest.is_some() && self.streams[*topic].name == ESTIMATE_TOPIC;
        let mut candidates: Vec<usize> =
            (0..self.streams.len()).filter(|it| has_poses(it) && !is_estimate(it) && !self.is_foreign(*it)).collect();
        candidates.sort_by_key(|&topic| !self.shares_the_namespace(topic));
        let topic = match choice {
            TruthChoice::TfPair(pair) => return self.follow(&pair, None),
            TruthChoice::Stream(topic) => Some(topic),
            TruthChoice::Auto => {
                let best = candidates.iter().copied().find(|&topic| topics::is_truth(&self.streams[topic].name));
                if let Some(&other) = candidates.iter().find(|&&topic| Some(topic) != best) {
                    let taken = best.map_or("nothing".to_owned(), |best| format!("`{}`", self.streams[best].name));
                    let other = &self.streams[other].name;
                    self.warnings.push(format!(
                        "took {taken} as the truth, not `{other}`; choose with `--set source.truth={other}`"
                    ));
                }
                best
            }
            _ => None,
        };
        if let Some(topic) = topic {
            let child_from_base =
                Some(self.mount(topic)?.0).filter(|mount| *mount != Pose::identity()).map(|mount| mount.inverse());
            self.route(topic, TopicRole::Truth { child_from_base });
        }
        Ok(())
    }
}
