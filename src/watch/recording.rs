//! A recording as it is: its sensors, placed by the poses that it holds itself.

use super::{linger, warning};
use crate::Scene;
use fossor_core::TICK;
use fossor_core::config::patch;
use fossor_core::disk::Guard;
use fossor_core::prelude::*;
use fossor_playback::{PlaybackSettings, Recording};
use fossor_viewer::{Link, Observer, Order, Snapshot};
use std::path::Path;

/// A seek starts so many ticks early, so that every sensor has a frame to show on arrival.
const LEAD_IN_TICKS: f64 = 12.0;

pub(super) fn play(path: &Path, changes: &[(String, String)], guard: &Guard, link: &Link) -> Result<()> {
    let mut settings = PlaybackSettings::default();
    for (name, value) in changes {
        let field = name.strip_prefix("source.").ok_or_else(|| Error::input("only `source.` settings apply here"));
        let patched = field.and_then(|field| patch(&settings, field, value));
        settings = patched.map_err(|error| error.within(format!("`--set {name}`")))?;
    }
    let recording = Recording::open(path, &settings)?;
    let has_wheels = recording.sensors.iter().any(|sensor| sensor.kind == SensorKind::Wheels);
    let scene_from = |from_s: f64| {
        let mut scene = Scene::replay(path).with_pipeline("none").with_guard(guard);
        if recording.has_truth {
            scene = scene.with_method("odometry", "given");
        } else if has_wheels {
            scene = scene.with_method("odometry", "wheel");
        }
        for (name, value) in changes {
            scene = scene.with_setting(name, value);
        }
        scene.with_setting("source.from_s", from_s)
    };
    link.describe(|about| {
        about.seekable = true;
        about.duration_s = Some(recording.duration_s());
    });

    let mut next = stretch(scene_from, settings.from_s.unwrap_or(0.0), link, true)?;
    while let Some(wanted_s) = next {
        let tick = (wanted_s.min(recording.duration_s()) / TICK.as_secs_f64()).floor();
        next = stretch(scene_from, (tick - LEAD_IN_TICKS).max(0.0) * TICK.as_secs_f64(), link, false)?;
    }
    Ok(())
}

/// Plays from one time on, until the user closes the window or seeks. Returns where to.
///
/// What cannot be read is shown as a warning, unless it is the very start.
fn stretch(scene_from: impl Fn(f64) -> Scene, from_s: f64, link: &Link, is_first: bool) -> Result<Option<f64>> {
    let mut observer = None;
    let mut seconds = from_s;
    let mut last_order = Order::Wait;
    let result = scene_from(from_s).run_watched(|run| {
        if matches!(last_order, Order::Seek(_) | Order::Close) {
            return;
        }
        let observer = observer.get_or_insert_with(|| {
            link.describe(|about| about.settings = run.scene_text().unwrap_or_default());
            Observer::attach(run.world_mut()).without_stage_times()
        });
        let mut snapshot = super::snapshot(observer, run);
        // Starting between two poses loses track for a moment, which says nothing about the recording.
        snapshot
            .marks
            .retain(|mark| mark.warning || from_s == 0.0 || mark.seconds > LEAD_IN_TICKS * TICK.as_secs_f64());
        snapshot.seconds += from_s;
        for mark in &mut snapshot.marks {
            mark.seconds += from_s;
        }
        seconds = snapshot.seconds;
        link.publish(snapshot);
        while !run.is_over() {
            last_order = link.order();
            match last_order {
                Order::Tick(_) => return,
                Order::Seek(_) | Order::Close => run.interrupt(),
                Order::Wait => {}
            }
        }
    });
    match (last_order, result) {
        (Order::Seek(seconds), _) => return Ok(Some(seconds)),
        (Order::Close, _) => return Ok(None),
        (_, Err(error)) if is_first && observer.is_none() => return Err(error),
        (_, Err(error)) => {
            link.publish(Snapshot { seconds, marks: vec![warning(seconds, error)], ..Snapshot::default() });
        }
        (_, Ok(_)) => {}
    }
    Ok(linger(link, || false))
}
