//! The streams, parameters and lasers of a log.

use super::{ODOMETRY, Route};
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_formats::carmen::{self, Entry, Laser};
use std::collections::BTreeMap;
use std::f64::consts::PI;

/// SICK scanners log a miss as one of a few codes just above this.
const SICK_MISS_M: f32 = 80.0;

/// What one pass over a log shows.
#[derive(Default)]
pub(super) struct Survey {
    pub streams: Vec<Stream>,
    /// Each laser's first scan, its longest range, and how often that occurs.
    pub lasers: BTreeMap<String, (Laser, f32, u64)>,
    parameters: BTreeMap<String, f64>,
    pub truth: Vec<StampedPose>,
    pub span: Option<[Stamp; 2]>,
    pub warnings: Vec<String>,
}

impl Survey {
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
                let (_, longest, times) = self.lasers.entry(name).or_insert_with(|| (laser.clone(), 0.0, 0));
                for &range in &laser.fan.ranges {
                    (*longest, *times) =
                        if range > *longest { (range, 1) } else { (*longest, *times + u64::from(range == *longest)) };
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
    pub fn laser(&mut self, route: &mut Route, settings: &PlaybackSettings) -> Option<Pose> {
        let (first, longest, times) = self.lasers.get(&route.line)?;
        route.longest_m = settings.laser_max_range_m.map(|metres| metres as f32);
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
        let [offset, aside, turn] =
            ["robot_SIDElaser_offset", "robot_SIDElaser_side_offset", "robot_SIDElaser_angular_offset"].map(parameter);
        if route.field_of_view.is_none() {
            self.warnings.push(format!(
                "`{}` states no field of view, so it is taken as 180°; change it with `--set source.laser_fov_deg=`",
                route.line
            ));
        }
        // No wall is measured as the very same longest range again and again.
        if route.longest_m.is_none() && (*longest > SICK_MISS_M || *times >= 10) {
            let metres = *route.longest_m.insert(longest.min(SICK_MISS_M));
            self.warnings.push(format!(
                "`{}`: ranges from {metres} m on are taken as misses; change it with `--set source.laser_max_range_m=`",
                route.line
            ));
        }
        let (ahead, facing) = if side == "rear" { (-offset?.abs(), PI) } else { (offset?, 0.0) };
        Some(planar_pose(ahead, aside.unwrap_or(0.0), turn.unwrap_or(facing)))
    }
}
