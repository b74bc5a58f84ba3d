//! Gathers a run's sightings of survey tags, and evaluates its map by them.

use crate::survey::{Sighting, SurveyErrors};
use crate::{Paths, Subject};
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;

/// All detections of tags so far.
#[derive(Default)]
pub(crate) struct TagDetections(Vec<TagDetection>);

struct TagDetection {
    tag: usize,
    stamp: Stamp,
    base_from_tag: Pose,
}

impl TagDetections {
    pub fn observe(&mut self, robot: &Robot, measurement: &Measurement) {
        let Reading::Tags(tags) = &measurement.reading else { return };
        let base_from_sensor = robot.sensor(measurement.sensor).base_from_sensor;
        for tag in tags.iter() {
            self.0.push(TagDetection {
                tag: tag.id as usize,
                stamp: measurement.stamp,
                base_from_tag: base_from_sensor * tag.sensor_from_tag,
            });
        }
    }

    pub fn measure(&self, subject: &Subject, paths: &Paths) {
        let atlas = subject.atlas();
        let Some(site) = subject.site() else { return };
        if self.0.is_empty() || atlas.keyframes().is_empty() {
            return;
        }
        let from_keyframe = |&TagDetection { tag, stamp, base_from_tag }: &TagDetection| {
            let node = atlas.keyframe_at(stamp)?;
            let keyframe_from_tag = atlas.pose(node).inv_mul(&(pose_at(&paths.estimate, stamp)? * base_from_tag));
            Some(Sighting { node, tag, position: keyframe_from_tag.translation.vector })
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
