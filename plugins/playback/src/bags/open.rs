//! Opens a bag as a recording.

use super::decoder::Decoding;
use super::plan::ReadPlanner;
use super::preview::BagPreview;
use super::splits::open_bag;
use crate::manifest::Manifest;
use crate::trajectories::read_truth_file;
use crate::truth::{TruthChoice, frame_pair};
use crate::{PlaybackSettings, Recording};
use fossor_core::prelude::*;
use fossor_formats::clouds::TimeRule;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// How long the readings of another recorder's bag wait for late ones. A replay has no control loop to delay.
const REORDERING: Duration = Duration::from_millis(500);

pub(crate) fn open(path: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let bag = open_bag(path)?;
    let (manifest, origin) = Manifest::of(&bag)?.unzip();
    let pairs: Vec<_> =
        [&settings.wheels, &settings.truth].into_iter().filter_map(|choice| frame_pair(choice)).collect();
    let rule = TimeRule::new(settings.point_time_unit_s, manifest.is_some() && settings.point_time_unit_s.is_none());
    let mut preview = BagPreview::of(&bag, Decoding::of(&bag, path), |_| true, &pairs, rule)?;
    preview.add_stated_robot(settings)?;

    let mut planner = ReadPlanner::new(&bag, preview, manifest.as_ref(), settings, rule);
    let sensors = planner.plan_sensors()?;
    let truth = match TruthChoice::of(settings, &planner.streams)? {
        TruthChoice::File(file) => read_truth_file(&file, None, &mut planner.warnings)?,
        choice => {
            planner.plan_truth(choice)?;
            Vec::new()
        }
    };
    let ReadPlanner { streams, warnings, plan, .. } = planner;
    let span = bag.span.map(|time| plan.timebase.delivery(time));
    let has_truth = plan.has_truth();
    let recording = Recording::new(path, bag.format, span, Arc::new(plan)).with_sensors(sensors);
    let mut recording = Recording { streams, warnings, has_truth, origin, reordering: REORDERING, ..recording };
    if let Some(manifest) = manifest {
        let is_main = |sensor: &Sensor| manifest.sensors.iter().any(|listed| listed.main && listed.name == sensor.name);
        recording.main = recording.sensors.iter().position(is_main).or(recording.main);
        recording.start = Stamp(manifest.start_ns).min(recording.start);
        recording.start_in_manifest = Some(manifest.start.pose()?);
        recording.body = manifest.body();
        recording.reordering = Duration::from_nanos(manifest.reordering_ns).min(Duration::from_secs(10));
    }
    Ok(recording.with_truth(truth))
}
