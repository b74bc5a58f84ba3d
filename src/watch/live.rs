//! A scene that runs while the window watches and steers it.

use super::{CURVES, linger, verdict, warning};
use crate::{Report, Run, Scene};
use fossor_core::disk::OutputFile;
use fossor_core::prelude::*;
use fossor_viewer::{Check, Command, Link, Observer, Order, Snapshot};
use std::sync::{Mutex, PoisonError};

/// Runs a scene in a window. Closing the window early interrupts the run; after its end, the window stays open.
pub(crate) fn run(
    scene: Scene,
    screenshot: Option<OutputFile>,
    is_interrupted: fn() -> bool,
    mut between_ticks: impl FnMut(&mut Run) + Send,
) -> Result<Report> {
    super::show(screenshot, |link| {
        let watcher = Mutex::new(None::<Watcher>);
        let watcher = || watcher.lock().unwrap_or_else(PoisonError::into_inner);
        let watch = |run: &mut Run| {
            let mut watcher = watcher();
            let watcher = watcher.get_or_insert_with(|| Watcher::new(run, &link));
            watcher.publish(run, &link);
            between_ticks(run);
            while !run.is_over() {
                match link.order() {
                    Order::Tick(commands) => return watcher.obey(&commands, run, &link),
                    Order::Close => run.interrupt(),
                    Order::Seek(_) | Order::Wait => between_ticks(run),
                }
            }
        };
        // The final mesh and the changes are drawn only after the last tick.
        let last_look = |run: &mut Run| {
            if let Some(watcher) = watcher().as_mut() {
                watcher.publish(run, &link);
            }
        };
        let result = scene.run_into(watch, last_look).map(|(report, ())| report);
        if let Some(watcher) = watcher().take() {
            watcher.conclude(&result, &link);
            linger(&link, is_interrupted);
        }
        result
    })
}

struct Watcher {
    observer: Observer,
    seconds: f64,
    samples_plotted: usize,
    warnings_shown: usize,
}

fn judged(verdict: &fossor_evaluation::Verdict) -> Check {
    Check { wanted: verdict.wanted.clone(), got: verdict.got.clone(), passed: Some(verdict.passed) }
}

impl Watcher {
    fn new(run: &mut Run, link: &Link) -> Self {
        let report = run.report();
        let clock = run.clock();
        let is_simulated = run.truth().site.is_some();
        let body = if is_simulated { run.robot().body } else { None };
        link.describe(|about| {
            let pending = |wanted| Check { wanted, got: String::new(), passed: None };
            about.checks = report.expectations.into_iter().map(|verdict| pending(verdict.wanted)).collect();
            about.name = report.name;
            about.settings = settings_of(run);
            about.duration_s = clock.end.map(|end| end.seconds_since(clock.start));
            about.drive_limits = body.map(|body| [body.max_speed_m_s, body.max_turn_rad_s]);
            about.roofed = is_simulated;
        });
        Self { observer: Observer::attach(run.world_mut()), seconds: 0.0, samples_plotted: 0, warnings_shown: 0 }
    }

    fn publish(&mut self, run: &mut Run, link: &Link) {
        let world = run.world();
        let mut metrics = run.subject().metrics.all();
        let samples = &run.evaluation().series().0;
        if let Some(sample) = samples.last() {
            let is_new = std::mem::replace(&mut self.samples_plotted, samples.len()) != samples.len();
            let values = [sample.error_m, sample.coverage, sample.explored_m3, sample.distance_m];
            for (curve, value) in CURVES.iter().zip(values) {
                let Some(value) = value else { continue };
                metrics.insert(curve.column.to_owned(), value);
                if is_new {
                    world.resource::<Canvas>().scalar(curve.name, value * curve.scale);
                }
            }
        }
        let snapshot = super::snapshot(&mut self.observer, run);
        self.seconds = snapshot.seconds;
        self.warnings_shown += snapshot.marks.iter().filter(|mark| mark.warning).count();
        link.publish(snapshot);
        link.describe(|about| about.metrics = metrics);
    }

    /// Commands become scene events, so that the run's `scene.ron` repeats them.
    fn obey(&self, commands: &[Command], run: &mut Run, link: &Link) {
        for command in commands {
            let event = match *command {
                Command::Steer { speed_m_s, turn_rad_s } => {
                    format!("Steer(speed_m_s: {speed_m_s:.3}, turn_deg_s: {:.1})", turn_rad_s.to_degrees())
                }
                Command::GoTo([x, y, z]) => format!("GoTo(at_m: ({x:.3}, {y:.3}, {z:.3}))"),
                Command::Resume => "Resume".to_owned(),
            };
            match run.inject(&event) {
                Ok(()) => link.describe(|about| about.settings = settings_of(run)),
                Err(refusal) => self.warn([refusal], link),
            }
        }
    }

    fn conclude(&self, result: &Result<Report>, link: &Link) {
        match result {
            Ok(report) => {
                self.warn(report.warnings.iter().skip(self.warnings_shown), link);
                link.describe(|about| {
                    about.outcome = Some(verdict(&report.outcome.to_string(), &report.reason));
                    about.metrics = report.metrics.clone();
                    about.checks = report.expectations.iter().map(judged).collect();
                });
            }
            Err(error) => {
                self.warn([error], link);
                link.describe(|about| about.outcome = Some(verdict("error", &error.to_string())));
            }
        }
    }

    fn warn(&self, texts: impl IntoIterator<Item: ToString>, link: &Link) {
        let marks = texts.into_iter().map(|text| warning(self.seconds, text)).collect();
        link.publish(Snapshot { seconds: self.seconds, marks, ..Snapshot::default() });
    }
}

fn settings_of(run: &Run) -> String {
    run.scene_text().unwrap_or_else(|error| error.to_string())
}
