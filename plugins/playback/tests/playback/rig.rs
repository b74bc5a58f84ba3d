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
    pub sensors: Vec<Sensor>,
    pub truth: Vec<StampedPose>,
    pub warnings: String,
}

pub fn settings(changes: &[(&str, &str)]) -> PlaybackSettings {
    let patch = |settings, (path, value): &(&str, &str)| fossor_core::config::patch(&settings, path, value).unwrap();
    changes.iter().fold(PlaybackSettings::default(), patch)
}

pub fn play(path: &Path, changes: &[(&str, &str)]) -> Result<Played> {
    run(path, changes, None)
}

/// Plays a recording while recording it, and checks that the copy delivers the same in the same ticks.
pub fn play_and_copy(path: &Path, changes: &[(&str, &str)]) -> Played {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("copy.mcap");
    let (first, second) = (run(path, changes, Some(&copy)).unwrap(), play(&copy, &[]).unwrap());
    assert_eq!(
        (&first.sensors, &first.truth, first.measurements.len()),
        (&second.sensors, &second.truth, second.measurements.len())
    );
    for ((tick, one), (other_tick, other)) in first.measurements.iter().zip(&second.measurements) {
        let is_same = match (&one.reading, &other.reading) {
            (Reading::Scan(one), Reading::Scan(other)) => one.cloud() == other.cloud() && one.depth() == other.depth(),
            (Reading::Image(one), Reading::Image(other)) => one == other,
            (one, other) => format!("{one:?}") == format!("{other:?}"),
        };
        assert!(is_same && (tick, one.stamp) == (other_tick, other.stamp), "{} in tick {tick}", one.stamp);
    }
    first
}

fn run(path: &Path, changes: &[(&str, &str)], copy: Option<&Path>) -> Result<Played> {
    let mut app = App::new();
    app.add_plugins((CorePlugin, TruthPlugin, PlaybackPlugin));
    let robot = fossor_playback::open(app.world_mut(), path, &settings(changes))?;
    if let Some(copy) = copy {
        let file = fossor_core::disk::Guard::new().file(copy, fossor_formats::signatures::MCAP)?;
        fossor_playback::record(app.world_mut(), robot, &file, "", &[])?;
    }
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
    fossor_playback::finish_recording(app.world_mut(), "")?;
    let sensors = app.world_mut().query::<&Sensor>().iter(app.world()).cloned().collect();
    let world = app.world();
    world.resource::<Ending>().take_failure().map_or(Ok(()), Err)?;
    let entries = world.resource::<Journal>().entries_from(0);
    Ok(Played {
        measurements,
        sensors,
        truth: world.get::<TruePath>(robot).map_or(Vec::new(), |path| path.0.clone()),
        warnings: entries.iter().map(|entry| format!("{}\n", entry.text)).collect(),
    })
}

impl Played {
    #[track_caller]
    pub fn says(&self, text: &str) {
        assert_eq!(self.warnings.matches(text).count(), 1, "`{text}` in:\n{}", self.warnings);
    }

    pub fn mount(&self, sensor: &str) -> [f64; 3] {
        self.sensors.iter().find(|it| it.name == sensor).unwrap().base_from_sensor.translation.vector.into()
    }

    pub fn scans(&self) -> Vec<(Stamp, Arc<Scan>)> {
        let scan = |(_, measurement): &(usize, Measurement)| match &measurement.reading {
            Reading::Scan(scan) => Some((measurement.stamp, scan.clone())),
            _ => None,
        };
        self.measurements.iter().filter_map(scan).collect()
    }
}
