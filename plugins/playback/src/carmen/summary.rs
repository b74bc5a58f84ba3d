//! The streams, parameters and lasers of a log.

use super::route::{LineRoute, ODOMETRY};
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_formats::carmen::{self, Entry, Laser};
use std::collections::BTreeMap;
use std::f64::consts::PI;

/// SICK scanners log no return as one of a few codes just above this.
const SICK_NO_RETURN_M: f32 = 80.0;

/// What one pass over a log shows.
#[derive(Default)]
pub(super) struct LogSummary {
    pub streams: Vec<Stream>,
    pub lasers: BTreeMap<String, LaserSummary>,
    parameters: BTreeMap<String, f64>,
    pub truth: Vec<StampedPose>,
    pub span: Option<[Stamp; 2]>,
    pub warnings: Vec<String>,
}

pub(super) struct LaserSummary {
    /// Its first scan.
    pub first: Laser,
    /// Its longest range, and how often that occurs.
    max_range_m: f32,
    max_range_count: u64,
}

impl LogSummary {
    fn count(&mut self, name: &str, kind: StreamKind) {
        match self.streams.iter().position(|stream| stream.name == name) {
            Some(known) => self.streams[known].count += 1,
            None if self.streams.len() < 1000 => self.streams.push(Stream::new(name, kind, 1, "CARMEN line")),
            None => {}
        }
    }

    pub fn add(&mut self, Entry { name, stamp, content, .. }: Entry) {
        match content {
            carmen::Content::Odometry(_) => self.count(&name, StreamKind::Sensor(SensorKind::Wheels)),
            carmen::Content::Laser(laser) => {
                self.count(&name, StreamKind::Sensor(SensorKind::PlanarLidar));
                if laser.poses.is_some() {
                    self.count(&format!("{name}{ODOMETRY}"), StreamKind::Sensor(SensorKind::Wheels));
                }
                let summary = self.lasers.entry(name).or_insert_with(|| LaserSummary {
                    first: laser.clone(),
                    max_range_m: 0.0,
                    max_range_count: 0,
                });
                for &range in &laser.scan.ranges {
                    if range > summary.max_range_m {
                        summary.max_range_m = range;
                        summary.max_range_count = 1;
                    } else if range == summary.max_range_m {
                        summary.max_range_count += 1;
                    }
                }
            }
            carmen::Content::Truth(pose) => {
                self.count(&name, StreamKind::Poses);
                return self.truth.push(StampedPose::new(stamp, pose));
            }
            carmen::Content::Parameter(key, value) => {
                return self.parameters.extend(value.replace(',', ".").parse().map(|value| (key, value)));
            }
            _ => return self.count(&name, StreamKind::Unknown),
        }
        self.span = Some(self.span.map_or([stamp; 2], |[first, last]| [first.min(stamp), last.max(stamp)]));
    }

    /// Completes `route` with what the laser's lines leave out, and returns its mount.
    pub fn laser(&mut self, route: &mut LineRoute, settings: &PlaybackSettings) -> Option<Pose> {
        let LaserSummary { first, max_range_m, max_range_count } = self.lasers.get(&route.line)?;
        route.max_range_m = settings.laser_max_range_m.map(|metres| metres as f32);
        route.field_of_view = settings.laser_fov_deg.map(|degrees| degrees.to_radians() as f32);
        if first.states_geometry {
            return first.poses.map(|[laser, robot]| robot.inv_mul(&laser));
        }
        let side = if route.line == "RLASER" { "rear" } else { "front" };
        let parameter =
            |key: &str| self.parameters.get(&key.replace("SIDE", side)).copied().filter(|value| value.is_finite());
        let degrees =
            parameter("laser_SIDE_laser_fov").map(|angle| if angle < 7.0 { angle.to_degrees() } else { angle });
        route.field_of_view = route.field_of_view.or(degrees.map(|degrees| degrees.to_radians() as f32));
        let [offset, aside, yaw] =
            ["robot_SIDElaser_offset", "robot_SIDElaser_side_offset", "robot_SIDElaser_angular_offset"].map(parameter);
        if route.field_of_view.is_none() {
            self.warnings.push(format!(
                "`{}` states no field of view, so it is taken as 180°; change it with `--set source.laser_fov_deg=`",
                route.line
            ));
        }
        // No wall is measured as the very same longest range again and again.
        if route.max_range_m.is_none() && (*max_range_m > SICK_NO_RETURN_M || *max_range_count >= 10) {
            let metres = *route.max_range_m.insert(max_range_m.min(SICK_NO_RETURN_M));
            self.warnings.push(format!(
                "`{}`: ranges from {metres} m on are taken as misses; change it with `--set source.laser_max_range_m=`",
                route.line
            ));
        }
        let (ahead, facing) = if side == "rear" { (-offset?.abs(), PI) } else { (offset?, 0.0) };
        Some(planar_pose(ahead, aside.unwrap_or(0.0), yaw.unwrap_or(facing)))
    }
}
