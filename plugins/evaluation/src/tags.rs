//! Gathers a run's sightings of survey tags, and judges its map by them.

use crate::Paths;
use crate::survey::{Sighting, SurveyErrors};
use bevy_ecs::prelude::*;
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_truth::TrueSite;

/// Each tag's number, and when and where in the base frame it was seen.
#[derive(Component, Default)]
pub(crate) struct Sightings(Vec<(usize, StampedPose)>);

pub(crate) fn collect(
    mut measurements: MessageReader<Measurement>,
    sensors: Query<(&Sensor, &ChildOf)>,
    mut robots: Query<&mut Sightings>,
) {
    for measurement in measurements.read() {
        if let Reading::Tags(tags) = &measurement.reading
            && let Ok((sensor, robot)) = sensors.get(measurement.sensor)
            && let Ok(mut sightings) = robots.get_mut(robot.parent())
        {
            let at = |pose| StampedPose::new(measurement.stamp, sensor.base_from_sensor * pose);
            sightings.0.extend(tags.iter().map(|tag| (tag.id as usize, at(tag.sensor_from_tag))));
        }
    }
}

pub(crate) fn measure(robots: Query<(&Atlas, &Paths, &Sightings)>, site: Option<Res<TrueSite>>, metrics: Res<Metrics>) {
    let Some(site) = site else { return };
    for (atlas, paths, sightings) in robots.iter().filter(|(.., sightings)| !sightings.0.is_empty()) {
        let from_keyframe = |(tag, seen): &(usize, StampedPose)| {
            let node = atlas.keyframe_at(seen.stamp)?;
            let position = atlas.pose(node).inv_mul(&(pose_at(&paths.estimate, seen.stamp)? * seen.pose));
            Some(Sighting { node, tag: *tag, position: position.translation.vector })
        };
        let sightings: Vec<Sighting> = sightings.0.iter().filter_map(from_keyframe).collect();
        if let Some(SurveyErrors { tags_m, steps }) = SurveyErrors::of(&atlas.graph(), &sightings, &site.tags) {
            let mean = |of: fn(&Pose) -> f64| steps.iter().map(of).sum::<f64>() / steps.len().max(1) as f64;
            metrics.set("tags_seen", tags_m.len() as f64);
            metrics.set("tag_error_m", tags_m.iter().sum::<f64>() / tags_m.len() as f64);
            metrics.set("tag_step_error_m", mean(|step| step.translation.vector.norm()));
            metrics.set("tag_step_error_deg", mean(|step| step.rotation.angle().to_degrees()));
        }
    }
}
