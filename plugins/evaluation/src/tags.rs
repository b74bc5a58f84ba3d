//! Gathers a run's sightings of survey tags, and judges its map by them.

use crate::survey::{Sighting, SurveyErrors};
use crate::{Paths, Subject};
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;

/// Each tag's number, and when and where in the base frame it was seen.
#[derive(Default)]
pub(crate) struct Sightings(Vec<(usize, StampedPose)>);

impl Sightings {
    pub fn observe(&mut self, robot: &Robot, measurement: &Measurement) {
        let Reading::Tags(tags) = &measurement.reading else { return };
        let base_from_sensor = robot.sensor(measurement.sensor).base_from_sensor;
        for tag in tags.iter() {
            self.0.push((tag.id as usize, StampedPose::new(measurement.stamp, base_from_sensor * tag.sensor_from_tag)));
        }
    }

    pub fn measure(&self, subject: &Subject, paths: &Paths) {
        let atlas = subject.atlas();
        let Some(site) = subject.site() else { return };
        if self.0.is_empty() || atlas.keyframes().is_empty() {
            return;
        }
        let from_keyframe = |(tag, seen): &(usize, StampedPose)| {
            let node = atlas.keyframe_at(seen.stamp)?;
            let position = atlas.pose(node).inv_mul(&(pose_at(&paths.estimate, seen.stamp)? * seen.pose));
            Some(Sighting { node, tag: *tag, position: position.translation.vector })
        };
        let sightings: Vec<Sighting> = self.0.iter().filter_map(from_keyframe).collect();
        let Some(SurveyErrors { tags_m, steps }) = SurveyErrors::of(&atlas.graph(), &sightings, &site.tags) else {
            return;
        };
        let mean = |of: fn(&Pose) -> f64| steps.iter().map(of).sum::<f64>() / steps.len().max(1) as f64;
        let metrics = subject.metrics;
        metrics.set("tags_seen", tags_m.len() as f64);
        metrics.set("tag_error_m", tags_m.iter().sum::<f64>() / tags_m.len() as f64);
        metrics.set("tag_step_error_m", mean(|step| step.translation.vector.norm()));
        metrics.set("tag_step_error_deg", mean(|step| step.rotation.angle().to_degrees()));
    }
}
