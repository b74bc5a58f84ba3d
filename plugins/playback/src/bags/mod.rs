//! Bags as recordings: survey the topics, choose sensors, and work out how to read each.

mod cameras;
mod clocks;
mod decoder;
mod frames;
mod joints;
mod pairing;
mod plan;
mod poses;
mod probe;
mod reader;
mod routes;
mod splits;
mod survey;
mod topics;

pub(crate) use poses::read_poses;

use crate::manifest::Manifest;
use crate::reference::{self, Wish, frame_pair};
use crate::{PlaybackSettings, Recording};
use decoder::Decoding;
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::clouds::TimeRule;
use fossor_formats::files;
use plan::Planner;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use survey::Survey;

/// How long a foreign bag's readings wait for late ones. A replay has no control loop to delay.
const REORDERING: Duration = Duration::from_millis(500);

fn open_bag(path: &Path) -> Result<Arc<Bag>> {
    let bag = Bag::open(path)?;
    if path.is_dir() && files::find(path, "metadata.yaml").is_none() {
        splits::check(&bag)?;
    }
    Ok(Arc::new(bag))
}

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let bag = open_bag(path)?;
    let (manifest, origin) = Manifest::of(&bag)?.unzip();
    let pairs: Vec<_> = [&settings.wheels, &settings.truth].into_iter().filter_map(|wish| frame_pair(wish)).collect();
    let rule = TimeRule::new(settings.point_time_unit_s, manifest.is_some() && settings.point_time_unit_s.is_none());
    let mut survey = Survey::of(&bag, Decoding::of(&bag, path), |_| true, &pairs, rule)?;
    survey.add_stated_robot(settings)?;

    let mut planner = Planner::new(&bag, survey, manifest.as_ref(), settings, rule);
    let sensors = planner.plan_sensors()?;
    let truth = match Wish::of(settings, &planner.streams)? {
        Wish::File(file) => reference::from_file(&file, None, &mut planner.warnings)?,
        wish => planner.plan_truth(wish).map(|()| Vec::new())?,
    };
    let Planner { streams, warnings, plan, .. } = planner;
    let (span, has_truth) = (bag.span.map(|time| plan.timebase.delivery(time)), plan.has_truth());
    let recording = Recording::new(path, bag.format, span, Arc::new(plan)).with_sensors(sensors);
    let mut recording = Recording { streams, warnings, has_truth, origin, reordering: REORDERING, ..recording };
    if let Some(manifest) = manifest {
        let is_main = |sensor: &Sensor| manifest.sensors.iter().any(|listed| listed.main && listed.name == sensor.name);
        recording.main = recording.sensors.iter().position(is_main).or(recording.main);
        recording.start = Stamp(manifest.start_ns).min(recording.start);
        recording.robot = Some(manifest.robot()?);
        recording.reordering = Duration::from_nanos(manifest.reordering_ns).min(Duration::from_secs(10));
    }
    Ok(recording.with_truth(truth))
}
