//! From a survey and the settings to a plan for reading: which topics, on which clock, in which
//! units, mounted where. In Fossor's own recordings the manifest answers all of that.

mod conversions;
mod mounts;
mod robots;
mod timing;

use super::poses::{is_tf, published_way};
use super::probe::Probe;
use super::routes::{Follower, Plan, Role};
use super::survey::{Survey, is_static};
use super::topics;
use crate::choice::{KINDS, choose, same_name};
use crate::manifest::{ESTIMATE_TOPIC, Listed, Manifest};
use crate::reference::{Wish, frame_pair};
use crate::settings::AUTO;
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::sync::Arc;

/// What it counts for a stream to be in the robot's namespace: more than any other hint.
const OWN_NAMESPACE_RANK: i32 = 200;

pub(super) struct Planner<'a> {
    pub streams: Vec<Stream>,
    pub warnings: Vec<String>,
    pub plan: Plan,
    survey: Survey,
    probe: Probe,
    manifest: Option<&'a Manifest>,
    settings: &'a PlaybackSettings,
    rule: TimeRule,
    base: String,
    /// The stream that says which robot is replayed, and the namespaces that hold the TF of others.
    anchor: Option<usize>,
    other_trees: Vec<String>,
    /// The main sensor's topic, and the time from its stamps to the log.
    reference: Option<(usize, i64)>,
}

impl<'a> Planner<'a> {
    pub fn new(
        bag: &Arc<Bag>,
        mut survey: Survey,
        manifest: Option<&'a Manifest>,
        settings: &'a PlaybackSettings,
        rule: TimeRule,
    ) -> Self {
        let streams = bag.topics.iter().zip(&survey.samples).map(|(topic, sample)| {
            let mut stream = topics::stream(topic, sample, settings);
            if let Some(kind) = manifest.and_then(|manifest| manifest.sensor_on(&topic.name)?.sensor_kind()) {
                stream.kind = StreamKind::Sensor(kind);
            }
            stream.used = is_tf(topic) && is_static(topic) || stream.kind == StreamKind::RobotDescription;
            stream
        });
        let (streams, warnings) =
            (streams.collect(), [bag.warnings.clone(), std::mem::take(&mut survey.warnings)].concat());
        let plan = Plan::new(bag.clone(), survey.decoding.clone(), manifest.is_some());
        let (probe, base, anchor, other_trees, reference) = Default::default();
        Self { streams, warnings, plan, survey, probe, manifest, settings, rule, base, anchor, other_trees, reference }
    }

    /// What the manifest says of a topic's sensor.
    fn listed(&self, topic: usize) -> Option<&'a Listed> {
        self.manifest?.sensor_on(&self.streams[topic].name)
    }

    fn topic_named(&self, name: &str) -> Option<usize> {
        self.streams.iter().position(|stream| stream.name == name)
    }

    /// Chooses the sensors and routes their topics.
    pub fn plan_sensors(&mut self) -> Result<Vec<Sensor>> {
        let mut chosen = self.choose()?;
        let of_kind = |wanted| chosen.iter().filter(move |(_, kind)| *kind == wanted).map(|(topic, _)| *topic);
        let wheels = of_kind(SensorKind::Wheels).next();
        let is_guessed = self.settings.wheels == AUTO && wheels.is_none() && self.manifest.is_none();
        let guessed_pair =
            self.survey.frames.odometry_pairs().find(|[_, child]| is_guessed && !self.is_foreign_frame(child));
        let wheel_pair = frame_pair(&self.settings.wheels).or(guessed_pair);
        let main = chosen.iter().min_by_key(|(_, kind)| *kind).map(|(topic, _)| *topic);
        let wheel_frame = wheels.and_then(|topic| self.streams[topic].frame.clone());
        self.choose_base(main, wheel_frame.or(wheel_pair.as_ref().map(|[_, child]| child.clone())))?;
        self.find_timebase(&chosen.iter().map(|(topic, _)| *topic).collect::<Vec<_>>(), main)?;

        let cameras: Vec<usize> = of_kind(SensorKind::Camera).collect();
        let colorings: Vec<_> =
            of_kind(SensorKind::Depth).filter_map(|depth| Some((depth, self.color_of(depth, &cameras)?))).collect();
        chosen.retain(|(topic, _)| colorings.iter().all(|(_, (color, _))| color != topic));
        let mut sensors = Vec::new();
        for (topic, kind) in chosen {
            let (mount, carrier) = self.mount(topic)?;
            let mut conversion = self.conversion(topic, mount, wheels)?;
            conversion.carrier = carrier;
            self.route(topic, Role::Sensor(sensors.len()));
            if let Some((_, (color, coloring))) = colorings.iter().find(|(depth, _)| *depth == topic) {
                conversion.coloring = Some(coloring.clone());
                self.route(*color, Role::Color(sensors.len()));
                if let Some(info) = self.camera_info(*color).filter(|_| self.manifest.is_none()) {
                    self.streams[info].used = true;
                }
            }
            self.plan.conversions.push(conversion);
            let listed = self.listed(topic);
            if let Some(labels) = listed.and_then(|listed| self.topic_named(&listed.topics().labels)) {
                self.route(labels, Role::Labels(sensors.len()));
            }
            let is_of_base = kind == SensorKind::Wheels && listed.is_none();
            let name = listed.map_or(&self.streams[topic].name, |listed| &listed.name);
            let mut sensor = Sensor::new(name, kind, if is_of_base { Pose::identity() } else { mount });
            sensor.link = listed.and_then(|listed| listed.link.clone());
            sensors.push(sensor);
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

    fn choose(&mut self) -> Result<Vec<(usize, SensorKind)>> {
        let wishes: Vec<&str> = KINDS.iter().flat_map(|&kind| self.settings.choice(kind).1.split(',')).collect();
        let named =
            wishes.iter().find_map(|wish| self.streams.iter().position(|stream| same_name(&stream.name, wish.trim())));
        named.into_iter().for_each(|topic| self.adopt_robot_of(topic));
        let mut chosen: Vec<(usize, SensorKind)> = Vec::new();
        for kind in KINDS.into_iter().filter(|&kind| frame_pair(self.settings.choice(kind).1).is_none()) {
            let is_open = self.settings.choice(kind).1 == AUTO;
            let rank = |topic: usize| {
                let rank = topics::rank(&self.streams[topic], &self.survey.samples[topic])
                    .filter(|_| !self.is_foreign(topic))?;
                Some(rank + OWN_NAMESPACE_RANK * i32::from(self.shares_the_namespace(topic)))
            };
            let mut warnings = Vec::new();
            let picked = match self.manifest {
                Some(_) if is_open => (0..self.streams.len())
                    .filter(|&it| self.listed(it).is_some() && self.streams[it].kind == StreamKind::Sensor(kind))
                    .collect(),
                _ => choose(&self.streams, kind, self.settings, rank, &mut warnings)?,
            };
            self.warnings.extend(warnings);
            for topic in picked {
                let sample = &mut self.survey.samples[topic];
                let fault = sample
                    .fault
                    .take()
                    .filter(|_| sample.message.is_none())
                    .or_else(|| self.lacks_intrinsics(topic, kind));
                match fault {
                    None => {
                        self.adopt_robot_of(topic);
                        chosen.push((topic, kind));
                    }
                    // A run can do without a sensor that nobody asked for, unless it would have been the main one.
                    Some(fault) if is_open && !chosen.is_empty() => {
                        self.warnings.push(format!("`{}` is left out: {fault}", self.streams[topic].name))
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

    /// Has a TF pair read, as the wheels `sensor` or else as the truth.
    fn follow(&mut self, pair: &[String; 2], sensor: Option<usize>) -> Result<()> {
        let way = published_way(&self.survey.frames, pair)?;
        let child_from_base = self.frame_mount(&pair.join(":"), &pair[1]).inverse();
        self.watch(&way);
        self.plan.followers.push(Follower { way, child_from_base, sensor });
        Ok(())
    }

    /// Routes the reference poses, unless they come from a file.
    pub fn plan_truth(&mut self, wish: Wish) -> Result<()> {
        let has_poses = |topic: &usize| {
            self.streams[*topic].kind == StreamKind::Poses && self.survey.samples[*topic].message.is_some()
        };
        let is_estimate = |topic: &usize| self.manifest.is_some() && self.streams[*topic].name == ESTIMATE_TOPIC;
        let mut candidates: Vec<usize> =
            (0..self.streams.len()).filter(|it| has_poses(it) && !is_estimate(it) && !self.is_foreign(*it)).collect();
        candidates.sort_by_key(|&topic| !self.shares_the_namespace(topic));
        let topic = match wish {
            Wish::Frames(pair) => return self.follow(&pair, None),
            Wish::Stream(topic) => Some(topic),
            Wish::Auto => {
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
            self.route(topic, Role::Truth { child_from_base });
        }
        Ok(())
    }
}
