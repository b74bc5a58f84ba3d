//! Units, intrinsics and colour: what it takes to turn a sensor's messages into readings.

use super::ReadPlanner;
use crate::bags::cameras::CameraModel;
use crate::bags::pairing::ColorRegistration;
use crate::bags::preview::SDK_DEPTH_UNITS;
use crate::bags::routes::Conversion;
use crate::bags::topics;
use crate::{StreamKind, depth};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_core::sensing::DepthFrame;
use fossor_core::sensing::STANDARD_GRAVITY_M_S2;
use fossor_formats::clouds::{PointTimes, units};
use fossor_formats::images::{Picture, Pixels};
use fossor_formats::ros::Message;

/// Nothing that carries a range sensor turns this fast for a tenth of its time: a revolution a second.
const MAX_ANGULAR_RATE_RAD_S: f64 = 6.5;
/// Above this yaw rate, wheel odometry can check a gyro, which is in degrees if their ratio is in this range.
const MIN_WHEEL_YAW_RATE_RAD_S: f64 = 0.02;
const DEGREES_RATIO: std::ops::Range<f64> = 25.0..130.0;
/// A camera gives colour to a depth camera that is this near, and has the same optical axis to within this angle.
const MAX_BASELINE_M: f64 = 0.3;
const MAX_COLOR_ANGLE_RAD: f64 = 0.35;

impl ReadPlanner<'_> {
    /// How a sensor's messages become readings. `wheels` is the topic of the wheel odometry.
    pub(super) fn conversion(&mut self, topic: usize, mount: Pose, wheels: Option<usize>) -> Result<Conversion> {
        let name = self.streams[topic].name.clone();
        let sample = &self.preview.topics[topic];
        let is_native = self.manifest.is_some();
        let mut notes = Vec::new();
        let mut conversion =
            Conversion { rule: self.rule, max_range_m: self.settings.laser_max_range_m, ..Conversion::default() };
        match &sample.message {
            Some(Message::Cloud(decoded)) => {
                conversion.rule.unit_s = conversion.rule.unit_s.or(sample.time_unit_s());
                let is_of_the_sensor = !crate::bags::frames::is_world(&sample.frame);
                conversion.is_in_millimetres =
                    !is_native && is_of_the_sensor && units::is_in_millimetres(&decoded.cloud);
                notes.extend(decoded.warnings.iter().cloned());
                let has_own_times = decoded.times == PointTimes::Absent && !decoded.cloud.times.is_empty();
                if self.streams[topic].kind != StreamKind::Sensor(SensorKind::Depth) && !has_own_times {
                    notes.push(decoded.times.to_string());
                }
            }
            Some(Message::LaserScan(laser_scan)) => {
                conversion.is_in_millimetres =
                    !is_native && units::is_in_millimetres(Scan::from_laser_scan(laser_scan.clone()).cloud());
                if laser_scan.time_step_s == 0.0 {
                    notes.push("rays have no times, so there is no deskewing".into());
                }
            }
            Some(Message::Picture(picture)) => self.convert_pictures(topic, picture, &mut conversion, &mut notes)?,
            Some(Message::Imu(_)) => self.convert_imu(topic, wheels, &mut conversion, &mut notes),
            Some(Message::Pose { .. }) if !is_native && mount != Pose::identity() => {
                conversion.child_from_base = Some(mount.inverse());
            }
            _ => {}
        }
        if conversion.is_in_millimetres {
            notes.push("its ranges are absurd as metres, and are taken for millimetres".into());
        }
        if conversion.camera.info.is_some()
            && let Some(info) = self.camera_info(topic)
        {
            self.streams[info].used = true;
        }
        if !is_native {
            let named = |note: String| {
                if note.starts_with('`') && note.contains(&name) { note } else { format!("`{name}`: {note}") }
            };
            self.warnings.extend(notes.into_iter().map(named));
        }
        Ok(conversion)
    }

    fn convert_pictures(
        &self,
        topic: usize,
        picture: &Picture,
        conversion: &mut Conversion,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let name = &self.streams[topic].name;
        let is_depth = self.streams[topic].kind == StreamKind::Sensor(SensorKind::Depth);
        conversion.camera = self.camera(topic);
        if is_depth {
            conversion.camera.stated = self.settings.intrinsics.map(|it| Pinhole::new(picture.size, it));
        }
        if let Some(model) = conversion.camera.info.as_ref().and_then(|info| info.unknown_model())
            && !conversion.camera.is_rectified
        {
            notes.push(format!(
                "its distortion, of the model `{}`, is not corrected",
                fossor_formats::text::excerpt(model)
            ));
        }
        if !is_depth {
            return Ok(());
        }
        let Some(lens) = conversion.camera.lens(picture.size) else { return Ok(()) };
        let usual = if matches!(picture.pixels, Pixels::Floats(_)) {
            1.0
        } else {
            self.sdk_units_per_m(name).unwrap_or(1000.0)
        };
        let unit = *conversion.units_per_m.insert(self.settings.depth_units_per_m.unwrap_or(usual));
        let depths = picture.clone().into_depths(unit).map_err(|error| error.within(format!("`{name}`")))?;
        notes.extend(depth::unit_warning(name, &DepthFrame::new(lens.pinhole, depths, None), unit));
        Ok(())
    }

    /// The depth unit that the RealSense SDK states for the sensor of a topic.
    fn sdk_units_per_m(&self, image: &str) -> Option<f64> {
        self.streams.iter().zip(&self.preview.topics).find_map(|(stream, sample)| {
            let sensor = SDK_DEPTH_UNITS.iter().find_map(|ending| stream.name.strip_suffix(ending))?;
            let is_its_own = image.strip_prefix(sensor).is_some_and(|rest| rest.starts_with('/'));
            match sample.message {
                Some(Message::Number(metres)) if is_its_own && (1e-6..1.0).contains(&metres) => {
                    Some(metres.recip().into())
                }
                _ => None,
            }
        })
    }

    fn convert_imu(&self, topic: usize, wheels: Option<usize>, conversion: &mut Conversion, notes: &mut Vec<String>) {
        conversion.acceleration_unit = self.settings.acceleration_unit_m_s2;
        conversion.angular_rate_unit = self.settings.angular_rate_unit_rad_s;
        if self.manifest.is_some() {
            return;
        }
        if conversion.acceleration_unit.is_none() {
            conversion.acceleration_unit = self.guess_acceleration_unit(topic, notes);
        }
        if conversion.angular_rate_unit.is_none() {
            conversion.angular_rate_unit = self.guess_angular_rate_unit(topic, wheels, notes);
        }
    }

    /// `None` for m/s², and for accelerations that fit no known unit.
    fn guess_acceleration_unit(&self, topic: usize, notes: &mut Vec<String>) -> Option<f64> {
        let median = self.preview.topics[topic].median_acceleration()?;
        if (6.0..14.0).contains(&median) {
            return None;
        }
        let is_in_g = (0.8..1.25).contains(&median);
        let meaning =
            if is_in_g { "so they are taken to be in g" } else { "which is gravity neither in m/s² nor in g" };
        notes.push(format!(
            "accelerations are about {median:.2}, {meaning}; set their unit with `--set source.acceleration_unit_m_s2=`"
        ));
        is_in_g.then_some(STANDARD_GRAVITY_M_S2)
    }

    /// `None` for rad/s.
    fn guess_angular_rate_unit(&self, topic: usize, wheels: Option<usize>, notes: &mut Vec<String>) -> Option<f64> {
        let high_rate = |topic: usize| quantile(self.probe.angular_rates.get(&topic)?.iter().copied(), 0.9);
        let rate = high_rate(topic)?;
        let wheel_rate = wheels.and_then(high_rate).filter(|&wheel_rate| wheel_rate > MIN_WHEEL_YAW_RATE_RAD_S);
        let is_in_degrees = wheel_rate.is_some_and(|wheel_rate| DEGREES_RATIO.contains(&(rate / wheel_rate)))
            || rate > MAX_ANGULAR_RATE_RAD_S;
        if !is_in_degrees {
            return None;
        }
        notes.push(format!(
            "angular rates reach {rate:.0}, so they are taken to be in degrees a second; set their unit with \
             `--set source.angular_rate_unit_rad_s=`"
        ));
        Some(1f64.to_radians())
    }

    fn picture_size(&self, topic: usize) -> Option<[usize; 2]> {
        if let Some(Message::Picture(picture)) = &self.preview.topics[topic].message {
            Some(picture.size)
        } else {
            None
        }
    }

    pub(super) fn lacks_intrinsics(&self, topic: usize, kind: SensorKind) -> Option<Error> {
        if kind != SensorKind::Depth || self.settings.intrinsics.is_some() {
            return None;
        }
        let size = self.picture_size(topic)?;
        self.camera(topic).lens(size).is_none().then(|| {
            let name = &self.streams[topic].name;
            Error::input(format!(
                "no CameraInfo gives the intrinsics of `{name}`; set them with `--set source.intrinsics=[FX,FY,CX,CY]`"
            ))
        })
    }

    /// The CameraInfo topic of an image topic.
    pub(super) fn camera_info(&self, image: usize) -> Option<usize> {
        match self.listed(image) {
            Some(listed) => self.topic_named(&listed.topics().info),
            None => topics::camera_info(&self.streams, image),
        }
    }

    fn camera(&self, image: usize) -> CameraModel {
        let info = match self.camera_info(image).and_then(|info| self.preview.topics[info].message.as_ref()) {
            Some(Message::Camera(info)) => Some((**info).clone()),
            _ => None,
        };
        CameraModel { info, is_rectified: topics::is_rectified(&self.streams[image].name), ..CameraModel::default() }
    }

    /// The one of these cameras that gives a depth camera its colour, and how it is registered.
    pub(super) fn color_of(&self, depth: usize, cameras: &[usize]) -> Option<(usize, ColorRegistration)> {
        if let Some(listed) = self.listed(depth) {
            if self.settings.camera == "none" {
                return None;
            }
            let color = self.topic_named(&listed.topics().color)?;
            return Some((color, ColorRegistration::Registered));
        }
        let size = self.picture_size(depth)?;
        let own_lens = self.camera(depth).lens(size);
        let registration = |color: usize| {
            let [depth_frame, color_frame] =
                [depth, color].map(|topic| self.streams[topic].frame.clone().unwrap_or_default());
            let camera = self.camera(color);
            let color_size = self.picture_size(color)?;
            let lens = camera.lens(color_size);
            let has_its_lens = lens.is_none() || own_lens.is_none() || lens == own_lens;
            if color_frame == depth_frame && color_size == size && has_its_lens {
                return Some(ColorRegistration::Registered);
            }
            let color_from_depth = self.preview.frames.chain_on_robot(&color_frame, &depth_frame)?.pose();
            let axis = nalgebra::Vector3::z();
            let is_beside = color_from_depth.translation.vector.norm() < MAX_BASELINE_M
                && (color_from_depth.rotation * axis).angle(&axis) < MAX_COLOR_ANGLE_RAD;
            (is_beside && lens.is_some())
                .then_some(ColorRegistration::Projected { camera: camera.into(), color_from_depth })
        };
        cameras.iter().find_map(|&color| Some((color, registration(color)?)))
    }
}
