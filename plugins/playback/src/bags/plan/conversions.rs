//! Units, intrinsics and colour: what it takes to turn a sensor's messages into readings.

use super::Planner;
use crate::bags::routes::{Conversion, Role};
use crate::bags::topics;
use crate::manifest::{COLOR_TOPIC, INFO_TOPIC};
use crate::{StreamKind, depth};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_formats::images::Pixels;
use fossor_formats::ros::Message;

const STANDARD_GRAVITY: f64 = 9.80665;

impl Planner<'_> {
    /// How a sensor's messages become readings.
    pub(super) fn role(&mut self, topic: usize, sensor: usize, mount: Pose, has_color: bool) -> Result<Role> {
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

    pub(super) fn lacks_intrinsics(&self, topic: usize, kind: SensorKind) -> Option<Error> {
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
    pub(super) fn camera(&self, image: usize) -> Option<(usize, Pinhole, bool)> {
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

    pub(super) fn beside(&self, topic: usize, ending: &str) -> Option<usize> {
        self.streams.iter().position(|stream| stream.name.strip_prefix(&self.streams[topic].name) == Some(ending))
    }

    /// The camera whose pixels are those of a depth image.
    pub(super) fn color_of(&self, depth: usize, chosen: &[(usize, SensorKind)]) -> Option<usize> {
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
}
