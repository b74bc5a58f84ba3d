//! From a survey and the settings to a plan for reading: which topics, on which clock, in which
//! units, mounted where. In Fossor's own recordings the manifest answers all of that.

use super::frames::is_world;
use super::poses::{is_tf, published_way};
use super::reader::{Conversion, Plan, Role, Route};
use super::survey::{Survey, is_static};
use super::topics;
use crate::choice::{KINDS, choose, same_name, stated_mount, stated_offset_s};
use crate::manifest::{BASE_FRAME, COLOR_TOPIC, ESTIMATE_TOPIC, INFO_TOPIC, Manifest};
use crate::reference::{Wish, frame_pair};
use crate::settings::AUTO;
use crate::{PlaybackSettings, Stream, StreamKind, depth};
use fossor_core::config::unknown_name;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use fossor_formats::images::Pixels;
use fossor_formats::ros::Message;
use std::sync::Arc;

/// Stamps that lag the log by this much more or less than the main sensor's are on another clock.
const OTHER_CLOCK_NS: u64 = 1_000_000_000;

const STANDARD_GRAVITY: f64 = 9.80665;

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

    fn lacks_intrinsics(&self, topic: usize, kind: SensorKind) -> Option<Error> {
        let is_image =
            kind == SensorKind::Depth && matches!(self.survey.samples[topic].message, Some(Message::Picture(_)));
        (is_image && self.settings.intrinsics.is_none() && self.camera(topic).is_none()).then(|| {
            let name = &self.streams[topic].name;
            Error::input(format!(
                "no CameraInfo gives the intrinsics of `{name}`; set them with `--set source.intrinsics=[FX,FY,CX,CY]`"
            ))
        })
    }

    /// The CameraInfo topic of an image topic, its camera, and whether that distorts.
    fn camera(&self, image: usize) -> Option<(usize, Pinhole, bool)> {
        let info = if self.manifest.is_some() {
            self.beside(image, INFO_TOPIC)
        } else {
            topics::camera_info(&self.streams, image)
        }?;
        match self.survey.samples[info].message {
            Some(Message::Camera { pinhole, distorts }) => Some((info, pinhole?, distorts)),
            _ => None,
        }
    }

    fn beside(&self, topic: usize, ending: &str) -> Option<usize> {
        self.streams.iter().position(|stream| stream.name.strip_prefix(&self.streams[topic].name) == Some(ending))
    }

    /// The camera whose pixels are those of a depth image.
    fn color_of(&self, depth: usize, chosen: &[(usize, SensorKind)]) -> Option<usize> {
        if self.manifest.is_some() {
            return self.beside(depth, COLOR_TOPIC).filter(|_| self.settings.camera != "none");
        }
        let size = |topic: usize| match &self.survey.samples[topic].message {
            Some(Message::Picture(picture)) => Some(picture.size),
            _ => None,
        };
        let is_registered = |color: usize| self.streams[color].frame == self.streams[depth].frame;
        let cameras = chosen.iter().filter(|(_, kind)| *kind == SensorKind::Camera).map(|(topic, _)| *topic);
        cameras.into_iter().find(|&color| size(depth).is_some() && size(color) == size(depth) && is_registered(color))
    }

    /// The frame whose pose is estimated: a usual name for it, or else the wheels' frame, or else the main sensor's.
    fn choose_base(&mut self, main: Option<usize>, wheels: Option<String>) -> Result<()> {
        let frames = &self.survey.frames;
        let own = main.and_then(|main| self.streams[main].frame.clone()).unwrap_or_default();
        if let Some(base) = &self.settings.base {
            let mut known = frames.names();
            known.extend(self.streams.iter().filter_map(|stream| stream.frame.as_deref()));
            self.base = known
                .iter()
                .find(|it| same_name(it, base))
                .ok_or_else(|| unknown_name("base frame", base, &known))?
                .to_string();
            return Ok(());
        }
        let usual = [BASE_FRAME, "base_footprint", "base"].into_iter().find_map(|usual| {
            let is_it = |name: &&str| name.rsplit('/').next() == Some(usual) && frames.way(name, &own).is_some();
            frames.names().into_iter().find(is_it).map(str::to_owned)
        });
        let is_mounted =
            main.is_some_and(|main| stated_mount(&self.streams[main], self.settings).is_ok_and(|it| it.is_some()));
        self.base = usual.or(wheels).or(is_mounted.then(|| BASE_FRAME.to_owned())).unwrap_or_else(|| {
            let warning = |main: usize| {
                format!(
                    "found no mount of `{}` on a base, so the trajectory is that sensor's own; {MOUNT_ADVICE}",
                    self.streams[main].name
                )
            };
            self.warnings.extend(main.map(warning));
            own
        });
        Ok(())
    }

    /// `base_from_sensor`, and a warning if that is a guess.
    fn mount(&mut self, topic: usize) -> Result<Pose> {
        let stream = &self.streams[topic];
        let listed = self.manifest.and_then(|manifest| manifest.sensor_on(&stream.name));
        if let Some(mount) = stated_mount(stream, self.settings)?.map(Ok).or(listed.map(|listed| listed.mount.pose())) {
            return mount;
        }
        let is_pose = matches!(self.survey.samples[topic].message, Some(Message::Pose { .. }));
        let frame = stream.frame.clone().unwrap_or_else(|| if is_pose { self.base.clone() } else { String::new() });
        if is_world(&frame) && !is_pose {
            self.warnings.push(format!(
                "`{}` is in the frame `{frame}`, not a sensor's, so it may have been registered already",
                stream.name
            ));
        }
        Ok(self.frame_mount(&self.streams[topic].name.clone(), &frame))
    }

    fn frame_mount(&mut self, name: &str, frame: &str) -> Pose {
        let (base, way) = (&self.base, self.survey.frames.way(&self.base, frame));
        match &way {
            None => self.warnings.push(format!(
                "found no mount of `{name}` (frame `{frame}`) on `{base}`, so the two are taken as one; {MOUNT_ADVICE}"
            )),
            Some(way) if way.moves() => self
                .warnings
                .push(format!("the mount of `{name}` on `{base}` can move, but its first value is used throughout")),
            Some(_) => {}
        }
        way.map_or(Pose::identity(), |way| way.pose())
    }

    /// How a sensor's messages become readings.
    fn role(&mut self, topic: usize, sensor: usize, mount: Pose, has_color: bool) -> Result<Role> {
        let (name, sample, settings) = (self.streams[topic].name.clone(), &self.survey.samples[topic], self.settings);
        let (is_depth, mut notes) = (self.streams[topic].kind == StreamKind::Sensor(SensorKind::Depth), Vec::new());
        let mut how = Conversion {
            sensor,
            rule: self.rule,
            has_color,
            longest_m: settings.laser_max_range_m,
            ..Conversion::default()
        };
        match &sample.message {
            Some(Message::Cloud(decoded)) => {
                how.rule.unit_s = how.rule.unit_s.or(decoded.times.unit_s());
                notes.extend(decoded.warnings.iter().map(|warning| format!("`{name}`: {warning}")));
                notes.extend((!is_depth).then(|| format!("`{name}`: {}", decoded.times)));
            }
            Some(Message::Fan(fan)) => {
                notes.extend(
                    (fan.time_step_s == 0.0).then(|| format!("`{name}`: rays have no times, so there is no deskewing")),
                );
            }
            Some(Message::Picture(picture)) => {
                let found = self.camera(topic);
                let stated =
                    settings.intrinsics.filter(|_| is_depth).map(|intrinsics| Pinhole::new(picture.size, intrinsics));
                how.camera = stated.or(found.map(|(_, camera, _)| camera));
                if let (true, Some(camera)) = (is_depth, how.camera_for(picture.size)) {
                    let usual = if matches!(picture.pixels, Pixels::Floats(_)) { 1.0 } else { 1000.0 };
                    let unit = *how.units_per_m.insert(settings.depth_units_per_m.unwrap_or(usual));
                    let depths =
                        picture.clone().into_depths(unit).map_err(|error| error.within(format!("`{name}`")))?;
                    notes.extend(depth::doubt(&name, &DepthFrame::new(camera, depths, None), unit));
                    let distorts = found.is_some_and(|(_, _, distorts)| distorts) && !name.contains("rect");
                    notes.extend(distorts.then(|| format!("`{name}`: the camera's distortion is not corrected")));
                }
                found.into_iter().for_each(|(info, ..)| self.streams[info].used = true);
            }
            Some(Message::Imu(_)) => {
                let usual = sample.usual_acceleration().unwrap_or(STANDARD_GRAVITY);
                let in_g = (0.8..1.25).contains(&usual) && self.manifest.is_none();
                how.acceleration_unit = settings.acceleration_unit_m_s2.or(in_g.then_some(STANDARD_GRAVITY));
                if settings.acceleration_unit_m_s2.is_none() && !(6.0..14.0).contains(&usual) {
                    let reading = if in_g {
                        "so they are taken to be in g"
                    } else {
                        "which is gravity neither in m/s² nor in g"
                    };
                    notes.push(format!("`{name}`: accelerations are about {usual:.2}, {reading}; set their unit with `--set source.acceleration_unit_m_s2=`"));
                }
            }
            Some(Message::Pose { .. }) if self.manifest.is_none() && mount != Pose::identity() => {
                how.child_from_base = Some(mount.inverse())
            }
            _ => {}
        }
        self.warnings.extend(notes.into_iter().filter(|_| self.manifest.is_none()));
        Ok(Role::Sensor(how))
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

const MOUNT_ADVICE: &str = "give it with `--robot FILE.urdf` or `--set source.mounts=`";
