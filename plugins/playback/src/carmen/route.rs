//! Turns a log's lines into readings.

use fossor_core::prelude::*;
use fossor_core::sensing::Wheels;
use fossor_formats::carmen;
use std::sync::Arc;

/// Added to a laser's name for the stream of the odometry in its lines.
pub(super) const ODOMETRY: &str = ".odometry";

/// How the lines of one name become a sensor's readings.
pub(super) struct LineRoute {
    pub line: String,
    pub kind: SensorKind,
    pub offset_s: f64,
    pub field_of_view: Option<f32>,
    pub max_range_m: Option<f32>,
}

impl LineRoute {
    pub fn reading(&self, content: &carmen::Content) -> Option<Reading> {
        match content {
            carmen::Content::Odometry(wheels) => Some(Reading::Wheels(*wheels)),
            carmen::Content::Laser(laser) if self.kind == SensorKind::Wheels => {
                laser.poses.map(|[_, pose]| Reading::Wheels(Wheels { pose, twist: Twist::default() }))
            }
            carmen::Content::Laser(laser) => {
                let mut laser_scan = laser.scan.clone();
                if let Some(angle) = self.field_of_view {
                    (laser_scan.first_angle, laser_scan.angle_step) = carmen::centred(laser_scan.ranges.len(), angle);
                }
                laser_scan.limits_m[1] = self.max_range_m.map_or(laser_scan.limits_m[1], f32::next_down);
                Some(Reading::Scan(Arc::new(Scan::from_laser_scan(laser_scan))))
            }
            _ => None,
        }
    }
}
