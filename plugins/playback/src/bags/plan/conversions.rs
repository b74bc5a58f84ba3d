//! Units, intrinsics and colour: what it takes to turn a sensor's messages into readings.

use super::Planner;
use crate::bags::cameras::Camera;
use crate::bags::pairing::Coloring;
use crate::bags::routes::Conversion;
use crate::bags::survey::SDK_DEPTH_UNITS;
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

/// Nothing that carries a range sensor turns this fast for a tenth of its time: a turn a second.
const MAX_TURN_RAD_S: f64 = 6.5;
/// Wheels that turn faster than this can judge a gyro, which is in degrees if it reads so many times as much.
const MIN_WHEEL_TURN_RAD_S: f64 = 0.02;
const DEGREES_RATIO: std::ops::Range<f64> = 25.0..130.0;
/// A camera gives colour to a depth camera that is this near, and looks the same way to within this angle.
const MAX_BASELINE_M: f64 = 0.3;
const MAX_COLOR_ANGLE_RAD: f64 = 0.35;

impl Planner<'_> {
    /// How a sensor's messages become readings. `wheels` is the topic of the wheel odometry.
    pub(super) fn conversion(&mut self, topic: usize, mount: Pose, wheels: Option<usize>) -> Result<Conversion> {
        let (name, sample) = (self.streams[topic].name.clone(), &self.survey.samples[topic]);
        let (is_ours, mut notes) = (self.manifest.is_some(), Vec::new());
        let mut how =
            Conversion { rule: self.rule, longest_m: self.settings.laser_max_range_m, ..Conversion::default() };
        match &sample.message {
            Some(Message::Cloud(decoded)) => {
                how.rule.unit_s = how.rule.unit_s.or(sample.time_unit_s());
                let is_of_the_sensor = !crate::bags::frames::is_world(&sample.frame);
                how.is_in_millimetres = !is_ours && is_of_the_sensor && units::is_in_millimetres(&decoded.cloud);
                notes.extend(decoded.warnings.iter().cloned());
                let has_own_times = decoded.times == PointTimes::Absent && !decoded.cloud.times.is_empty();
                if self.streams[topic].kind != StreamKind::Sensor(SensorKind::Depth) && !has_own_times {
                    notes.push(decoded.times.to_string());
                }
            }
            Some(Message::LaserScan(fan)) => {
                how.is_in_millimetres =
                    !is_ours && units::is_in_millimetres(Scan::from_laser_scan(fan.clone()).cloud());
                notes.extend((fan.time_step_s == 0.0).then(|| "rays have no times, so there is no deskewing".into()));
            }
            Some(Message::Picture(picture)) => self.convert_pictures(topic, picture, &mut how, &mut notes)?,
            Some(Message::Imu(_)) => self.convert_imu(topic, wheels, &mut how, &mut notes),
            Some(Message::Pose { .. }) if !is_ours && mount != Pose::identity() => {
                how.child_from_base = Some(mount.inverse());
            }
            _ => {}
        }
        notes.extend(
            how.is_in_millimetres.then(|| "its ranges are absurd as metres, and are taken for millimetres".into()),
        );
        if let Some(info) = self.camera_info(topic).filter(|_| how.camera.info.is_some()) {
            self.streams[info].used = true;
        }
        if !is_ours {
            let named = |note: String| {
                if note.starts_with('`') && note.contains(&name) { note } else { format!("`{name}`: {note}") }
            };
            self.warnings.extend(notes.into_iter().map(named));
        }
        Ok(how)
    }

    fn convert_pictures(
        &self,
        topic: usize,
        picture: &Picture,
        how: &mut Conversion,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (name, is_depth) =
            (&self.streams[topic].name, self.streams[topic].kind == StreamKind::Sensor(SensorKind::Depth));
        how.camera = self.camera(topic);
        how.camera.stated = self.settings.intrinsics.filter(|_| is_depth).map(|it| Pinhole::new(picture.size, it));
        if let Some(model) =
            how.camera.info.as_ref().and_then(|info| info.unknown_model()).filter(|_| !how.camera.is_rectified)
        {
            notes.push(format!(
                "its distortion, of the model `{}`, is not corrected",
                fossor_formats::text::excerpt(model)
            ));
        }
        let Some(lens) = how.camera.lens(picture.size).filter(|_| is_depth) else { return Ok(()) };
        let usual = if matches!(picture.pixels, Pixels::Floats(_)) {
            1.0
        } else {
            self.sdk_units_per_m(name).unwrap_or(1000.0)
        };
        let unit = *how.units_per_m.insert(self.settings.depth_units_per_m.unwrap_or(usual));
        let depths = picture.clone().into_depths(unit).map_err(|error| error.within(format!("`{name}`")))?;
        notes.extend(depth::doubt(name, &DepthFrame::new(lens.pinhole, depths, None), unit));
        Ok(())
    }

    /// The depth unit that the RealSense SDK states for the sensor of a topic.
    fn sdk_units_per_m(&self, image: &str) -> Option<f64> {
        self.streams.iter().zip(&self.survey.samples).find_map(|(stream, sample)| {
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

    fn convert_imu(&self, topic: usize, wheels: Option<usize>, how: &mut Conversion, notes: &mut Vec<String>) {
        (how.acceleration_unit, how.angular_rate_unit) =
            (self.settings.acceleration_unit_m_s2, self.settings.angular_rate_unit_rad_s);
        if self.manifest.is_some() {
            return;
        }
        let usual = self.survey.samples[topic].usual_acceleration().unwrap_or(STANDARD_GRAVITY_M_S2);
        if how.acceleration_unit.is_none() && !(6.0..14.0).contains(&usual) {
            how.acceleration_unit = (0.8..1.25).contains(&usual).then_some(STANDARD_GRAVITY_M_S2);
            let reading = if how.acceleration_unit.is_some() {
                "so they are taken to be in g"
            } else {
                "which is gravity neither in m/s² nor in g"
            };
            notes.push(format!(
                "accelerations are about {usual:.2}, {reading}; set their unit with `--set source.acceleration_unit_m_s2=`"
            ));
        }
        let fast = |topic: usize| quantile(self.probe.turn_rates.get(&topic)?.iter().copied(), 0.9);
        let (None, Some(rate)) = (how.angular_rate_unit, fast(topic)) else { return };
        let is_in_degrees = match wheels.and_then(fast).filter(|&of_wheels| of_wheels > MIN_WHEEL_TURN_RAD_S) {
            Some(of_wheels) if DEGREES_RATIO.contains(&(rate / of_wheels)) => true,
            _ => rate > MAX_TURN_RAD_S,
        };
        if is_in_degrees {
            how.angular_rate_unit = Some(1f64.to_radians());
            notes.push(format!(
                "angular rates reach {rate:.0}, so they are taken to be in degrees a second; set their unit with \
                 `--set source.angular_rate_unit_rad_s=`"
            ));
        }
    }

    fn picture_size(&self, topic: usize) -> Option<[usize; 2]> {
        if let Some(Message::Picture(picture)) = &self.survey.samples[topic].message {
            Some(picture.size)
        } else {
            None
        }
    }

    pub(super) fn lacks_intrinsics(&self, topic: usize, kind: SensorKind) -> Option<Error> {
        let size =
            self.picture_size(topic).filter(|_| kind == SensorKind::Depth && self.settings.intrinsics.is_none())?;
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

    fn camera(&self, image: usize) -> Camera {
        let info = match self.camera_info(image).and_then(|info| self.survey.samples[info].message.as_ref()) {
            Some(Message::Camera(info)) => Some((**info).clone()),
            _ => None,
        };
        Camera { info, is_rectified: topics::is_rectified(&self.streams[image].name), ..Camera::default() }
    }

    /// The one of these cameras that gives a depth camera its colour, and how.
    pub(super) fn color_of(&self, depth: usize, cameras: &[usize]) -> Option<(usize, Coloring)> {
        if let Some(listed) = self.listed(depth) {
            let color = self.topic_named(&listed.topics().color).filter(|_| self.settings.camera != "none")?;
            return Some((color, Coloring::Registered));
        }
        let size = self.picture_size(depth)?;
        let own_lens = self.camera(depth).lens(size);
        let coloring = |color: usize| {
            let [depth_frame, color_frame] =
                [depth, color].map(|topic| self.streams[topic].frame.clone().unwrap_or_default());
            let (camera, color_size) = (self.camera(color), self.picture_size(color)?);
            let lens = camera.lens(color_size);
            let has_its_lens = lens.is_none() || own_lens.is_none() || lens == own_lens;
            if color_frame == depth_frame && color_size == size && has_its_lens {
                return Some(Coloring::Registered);
            }
            let color_from_depth = self.survey.frames.way_on_board(&color_frame, &depth_frame)?.pose();
            let axis = nalgebra::Vector3::z();
            let is_beside = color_from_depth.translation.vector.norm() < MAX_BASELINE_M
                && (color_from_depth.rotation * axis).angle(&axis) < MAX_COLOR_ANGLE_RAD;
            (is_beside && lens.is_some()).then_some(Coloring::Projected { camera: camera.into(), color_from_depth })
        };
        cameras.iter().find_map(|&color| Some((color, coloring(color)?)))
    }
}
