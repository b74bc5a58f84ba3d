//! A pipeline with no algorithms, which keeps what they would have been given.

use bevy_app::App;
use bevy_ecs::message::MessageCursor;
use fossor_core::pipeline::{CorePlugin, check_order};
use fossor_core::prelude::*;
use fossor_playback::{PlaybackPlugin, PlaybackSettings};
use fossor_truth::{TruePath, TruthPlugin};
use std::path::Path;
use std::sync::Arc;

pub struct Played {
    /// Each with the tick that released it.
    pub measurements: Vec<(usize, Measurement)>,
    pub truth: Vec<StampedPose>,
    pub warnings: String,
}

pub fn settings(changes: &[(&str, &str)]) -> PlaybackSettings {
    let patch = |settings, (path, value): &(&str, &str)| fossor_core::config::patch(&settings, path, value).unwrap();
    changes.iter().fold(PlaybackSettings::default(), patch)
}

pub fn play(path: &Path, changes: &[(&str, &str)]) -> Result<Played> {
    let mut app = App::new();
    app.add_plugins((CorePlugin, TruthPlugin, PlaybackPlugin));
    let robot = fossor_playback::open(app.world_mut(), path, &settings(changes))?;
    check_order(app.world_mut())?;
    let (mut cursor, mut measurements) = (MessageCursor::<Measurement>::default(), Vec::new());
    for tick in 0.. {
        let over = app.world().resource::<Ending>().is_over();
        app.update();
        measurements.extend(cursor.read(app.world().resource()).map(|measurement| (tick, measurement.clone())));
        if over {
            break;
        }
    }
    app.world_mut().run_schedule(Finish);
    let world = app.world();
    world.resource::<Ending>().take_failure().map_or(Ok(()), Err)?;
    let entries = world.resource::<Journal>().entries_from(0);
    Ok(Played {
        measurements,
        truth: world.get::<TruePath>(robot).map_or(Vec::new(), |path| path.0.clone()),
        warnings: entries.iter().map(|entry| format!("{}\n", entry.text)).collect(),
    })
}

impl Played {
    pub fn scans(&self) -> Vec<(Stamp, Arc<Scan>)> {
        let scan = |(_, measurement): &(usize, Measurement)| match &measurement.reading {
            Reading::Scan(scan) => Some((measurement.stamp, scan.clone())),
            _ => None,
        };
        self.measurements.iter().filter_map(scan).collect()
    }
}
