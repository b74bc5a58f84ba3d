//! The viewer's sources: a running scene, a recording, an output folder, and a cloud or mesh.

mod folder;
mod live;
mod model;
mod recording;
mod refine;

pub(crate) use live::run;

use crate::Run;
use fossor_core::Place;
use fossor_core::disk::{Guard, OutputFile};
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_viewer::{Link, Mark, Observed, Observer, Options, Order, Snapshot};
use std::path::Path;

/// A plot of a run's series.
struct Curve {
    name: &'static str,
    /// In `series.csv`.
    column: &'static str,
    scale: f64,
}

const CURVES: [Curve; 4] = [
    Curve { name: "position error, m", column: "error_m", scale: 1.0 },
    Curve { name: "coverage, %", column: "coverage", scale: 100.0 },
    Curve { name: "explored volume, m³", column: "explored_m3", scale: 1.0 },
    Curve { name: "distance, m", column: "distance_m", scale: 1.0 },
];

/// Shows whatever `path` holds. `settings` are as for `--set`.
pub(crate) fn open(
    path: &Path,
    settings: &[(String, String)],
    screenshot: Option<OutputFile>,
    guard: &Guard,
) -> Result<()> {
    path.metadata().map_err(|cause| Error::io(path, cause))?;
    let still: Option<fn(&Path, &Link) -> Result<()>> = if path.join("report.json").is_file() {
        Some(folder::publish)
    } else if fossor_formats::files::extension(path) == "fossor" {
        Some(refine::run)
    } else {
        model::is_model(path).then_some(model::publish)
    };
    if still.is_some() && !settings.is_empty() {
        return Err(Error::input("`--set` is for recordings, and this is none").at(Place::file(path)));
    }
    show(screenshot, |link| {
        let whole = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        link.describe(|about| about.name = fossor_formats::files::name(&whole));
        let Some(publish) = still else { return recording::play(path, settings, guard, &link) };
        publish(path, &link)?;
        linger(&link, || false);
        Ok(())
    })
}

fn show<T: Send>(screenshot: Option<OutputFile>, source: impl FnOnce(Link) -> Result<T> + Send) -> Result<T> {
    let mut options = Options::default();
    options.screenshot = screenshot;
    fossor_viewer::show(options, source)
}

/// What has changed in a run since the observer's last look.
fn snapshot(observer: &mut Observer, run: &mut Run) -> Snapshot {
    let strokes = Observer::take_strokes(run.world_mut());
    let subject = run.subject();
    let store = subject.agent.resource::<Atlas>().keyframes();
    let mut keyframes = Vec::new();
    for (node, anchor_pose) in (store.stored()..).zip(store.anchor_poses()) {
        let mut keyframe = store[node];
        keyframe.map_from_keyframe = *anchor_pose;
        keyframes.push((store.id_of(node), keyframe));
    }
    let observed = Observed {
        agent: subject.agent,
        keyframes,
        truth: subject.truth,
        journal: subject.journal,
        timings: subject.timings,
        seconds: subject.clock.elapsed_s(),
    };
    observer.snapshot(&observed, strokes)
}

/// Keeps the window open on a source that has ended. Returns the time to seek to, if the user asks for one.
fn linger(link: &Link, is_interrupted: fn() -> bool) -> Option<f64> {
    link.describe(|about| about.complete = true);
    while !is_interrupted() {
        match link.order() {
            Order::Seek(seconds) => return Some(seconds),
            Order::Close => break,
            Order::Tick(_) | Order::Wait => {}
        }
    }
    None
}

fn warning(seconds: f64, text: impl ToString) -> Mark {
    Mark { seconds, warning: true, text: text.to_string() }
}

/// An outcome in words, and whether it is a good one.
fn verdict(outcome: &str, reason: &str) -> (String, bool) {
    (format!("{outcome}: {reason}"), [Outcome::Home, Outcome::Finished].iter().any(|good| good.to_string() == outcome))
}
