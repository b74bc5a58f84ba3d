//! From a survey and the settings to a plan for reading: which topics, on which clock, in which
//! units, mounted where. In Fossor's own recordings the manifest answers all of that.

mod conversions;
mod mounts;

use super::poses::{is_tf, published_way};
use super::routes::{Plan, Role, Route};
use super::survey::{Survey, is_static};
use super::topics;
use crate::choice::{KINDS, choose, stated_offset_s};
use crate::manifest::{ESTIMATE_TOPIC, LABELS_TOPIC, Manifest};
use crate::reference::{Wish, frame_pair};
use crate::settings::AUTO;
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use std::sync::Arc;

/// Stamps that lag the log by this much more or less than the main sensor's are on another clock.
const OTHER_CLOCK_NS: u64 = 1_000_000_000;

pub(super) struct Planner<'a> {
    pub streams: Vec<Stream>,
    pub warnings: Vec<String>,
    pub plan: Plan,
    survey: Survey,
    manifest: Option<&'a Manifest>,
    settings: &'a PlaybackSettings,
    rule: TimeRule,
    base: String,
    /// The main sensor's name, and the time from its stamps to the log.
    reference: Option<(String, i64)>,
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
        let plan = Plan::new(bag.clone(), manifest.is_some());
        Self { streams, warnings, plan, survey, manifest, settings, rule, base: String::new(), reference: None }
    }

    /// Chooses the sensors and routes their topics.
    pub fn plan_sensors(&mut self) -> Result<Vec<Sensor>> {
        let mut chosen = self.choose()?;
        let has_wheels = chosen.iter().any(|(_, kind)| *kind == SensorKind::Wheels);
        let is_guessed = self.settings.wheels == AUTO && !has_wheels && self.manifest.is_none();
        let wheel_pair = frame_pair(&self.settings.wheels)
            .or_else(|| self.survey.frames.odometry_pairs().next().filter(|_| is_guessed));
        let main = chosen.iter().min_by_key(|(_, kind)| *kind).map(|(topic, _)| *topic);
        let wheels = chosen
            .iter()
            .find(|(_, kind)| *kind == SensorKind::Wheels)
            .and_then(|(topic, _)| self.streams[*topic].frame.clone());
        self.choose_base(main, wheels.or(wheel_pair.as_ref().map(|[_, child]| child.clone())))?;
        self.reference =
            main.and_then(|main| Some((self.streams[main].name.clone(), self.survey.samples[main].delay()?)));
        if let Some((_, delay)) = self
            .reference
            .as_ref()
            .filter(|(_, delay)| delay.unsigned_abs() > OTHER_CLOCK_NS && self.manifest.is_none())
        {
            self.plan.log_ahead_ns = *delay;
        }

        let depths: Vec<usize> =
            chosen.iter().filter(|(_, kind)| *kind == SensorKind::Depth).map(|(topic, _)| *topic).collect();
        let colors: Vec<Option<usize>> = depths.iter().map(|&depth| self.color_of(depth, &chosen)).collect();
        chosen.retain(|(topic, _)| !colors.contains(&Some(*topic)));
        let mut sensors = Vec::new();
        for (topic, kind) in chosen {
            let color = depths.iter().position(|&depth| depth == topic).and_then(|slot| colors[slot]);
            let mount = self.mount(topic)?;
            let role = self.role(topic, sensors.len(), mount, color.is_some())?;
            self.route(topic, role);
            color.into_iter().for_each(|color| self.route(color, Role::Color { sensor: sensors.len() }));
            if let Some(labels) = self.manifest.and_then(|_| self.beside(topic, LABELS_TOPIC)) {
                self.route(labels, Role::Labels { sensor: sensors.len() });
            }
            let listed = self.manifest.and_then(|manifest| manifest.sensor_on(&self.streams[topic].name));
            let name = listed.map_or(&self.streams[topic].name, |listed| &listed.name);
            sensors.push(Sensor::new(
                name,
                kind,
                if kind == SensorKind::Wheels && listed.is_none() { Pose::identity() } else { mount },
            ));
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
        Ok(sensors)
    }

    fn choose(&mut self) -> Result<Vec<(usize, SensorKind)>> {
        let mut chosen: Vec<(usize, SensorKind)> = Vec::new();
        for kind in KINDS.into_iter().filter(|&kind| frame_pair(self.settings.choice(kind).1).is_none()) {
            let is_open = self.settings.choice(kind).1 == AUTO;
            let is_listed =
                |topic: &usize| self.manifest.is_some_and(|it| it.sensor_on(&self.streams[*topic].name).is_some());
            let rank = |topic: usize| topics::rank(&self.streams[topic], &self.survey.samples[topic]);
            let picked = match self.manifest {
                Some(_) if is_open => (0..self.streams.len())
                    .filter(|it| is_listed(it) && self.streams[*it].kind == StreamKind::Sensor(kind))
                    .collect(),
                _ => choose(&self.streams, kind, self.settings, rank, &mut self.warnings)?,
            };
            for topic in picked {
                let sample = &mut self.survey.samples[topic];
                let fault = sample
                    .fault
                    .take()
                    .filter(|_| sample.message.is_none())
                    .or_else(|| self.lacks_intrinsics(topic, kind));
                match fault {
                    None => chosen.push((topic, kind)),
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

    /// Has a topic read, with its stamps moved onto the main sensor's clock.
    fn route(&mut self, topic: usize, role: Role) {
        let (stream, delay) = (&mut self.streams[topic], self.survey.samples[topic].delay());
        let mut route = Route { role, shift_ns: 0, is_stamped: delay.is_some() || self.manifest.is_some() };
        stream.used = true;
        match (stated_offset_s(stream, self.settings), delay.zip(self.reference.as_ref())) {
            (Some(seconds), _) => route.shift_ns = Stamp::from_seconds(seconds).0,
            _ if self.manifest.is_some() => {}
            (_, Some((delay, (main, usual)))) if delay.abs_diff(*usual) > OTHER_CLOCK_NS => {
                route.shift_ns = delay.saturating_sub(*usual);
                let (name, seconds) = (&stream.name, Stamp(route.shift_ns).seconds());
                self.warnings.push(format!(
                    "`{name}` is on another clock than `{main}`: an offset of {seconds:+.3} s is added to its stamps, \
                     going by when they were logged; set it with `--set 'source.time_offsets_s={{\"{name}\":SECONDS}}'`"
                ));
            }
            _ if !route.is_stamped => {
                self.warnings.push(format!("`{}` has no stamps, so the times of the log are used", stream.name))
            }
            _ => {}
        }
        self.plan.routes[topic] = Some(route);
    }

    /// Has a TF pair read, as the wheels `sensor` or else as the truth.
    fn follow(&mut self, pair: &[String; 2], sensor: Option<usize>) -> Result<()> {
        let way = published_way(&self.survey.frames, pair)?;
        let child_from_base = self.frame_mount(&pair.join(":"), &pair[1]).inverse();
        self.plan.followers.push((way, child_from_base, sensor));
        for (topic, found) in self.plan.bag.topics.iter().enumerate().filter(|(_, it)| is_tf(it) && !is_static(it)) {
            self.streams[topic].used = found.count > 0;
            self.plan.routes[topic] = Some(Route { role: Role::Transforms, shift_ns: 0, is_stamped: true });
        }
        Ok(())
    }

    /// Routes the reference poses, unless they come from a file.
    pub fn plan_truth(&mut self, wish: Wish) -> Result<()> {
        let has_poses = |topic: &usize| {
            self.streams[*topic].kind == StreamKind::Poses && self.survey.samples[*topic].message.is_some()
        };
        let is_estimate = |topic: &usize| self.manifest.is_some() && self.streams[*topic].name == ESTIMATE_TOPIC;
        let candidates: Vec<usize> = (0..self.streams.len()).filter(|it| has_poses(it) && !is_estimate(it)).collect();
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
                Some(self.mount(topic)?).filter(|mount| *mount != Pose::identity()).map(|mount| mount.inverse());
            self.route(topic, Role::Truth { child_from_base });
        }
        Ok(())
    }
}
