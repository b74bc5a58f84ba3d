//! A user's own method and expectation, through the public API alone.

use crate::support::short_scene;
use fossor::prelude::*;

settings! {
    /// Settings of [`Sliding`].
    struct SlidingSettings {
        /// How far the estimate moves with each frame.
        step_m: f64 = 0.0, 0.0..=1.0;
    }
}

/// An odometry that ignores its sensors.
struct Sliding(SlidingSettings);

impl Odometry for Sliding {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        Estimate::new(frame.previous.pose * Pose::translation(self.0.step_m, 0.0, 0.0), Tracking::Good)
    }
}

struct SawScans;

impl Expectation for SawScans {
    fn judge(&self, report: &Report) -> Verdict {
        let scans = report.metric("scans").unwrap_or(0.0);
        Verdict::new("some scans", scans.to_string(), scans > 0.0)
    }
}

fn count_scans(mut scans: MessageReader<PosedScan>, metrics: Res<Metrics>) {
    metrics.add("scans", scans.read().count() as f64);
}

struct MyPlugin;

impl Plugin for MyPlugin {
    fn build(&self, app: &mut App) {
        app.register_method::<dyn Odometry, _>(Method::new("sliding", "Slides along."), |settings, _| {
            Ok(Box::new(Sliding(settings)))
        })
        .register_method::<dyn Expectation, NoSettings>(Method::new("saw-scans", "Scans came."), |_, _| {
            Ok(Box::new(SawScans))
        })
        .add_systems(Tick, count_scans.in_set(Step::Segment));
    }
}

#[test]
fn a_plugin_brings_a_method_a_system_and_an_expectation() -> fossor::Result<()> {
    let text = short_scene(r#"pipeline: "slam", use: {"odometry": Sliding(step_m: 0.1)}, expect: [SawScans],"#);
    assert!(Scene::parse(&text)?.run().is_err());

    let report = Scene::parse(&text)?.with_plugin(MyPlugin).run()?;
    assert!(report.passed() && report.metric("scans")? == 20.0);
    assert!(report.metric("ate_m")? > 0.5, "the robot stood still, and the estimate did not");
    Ok(())
}

#[test]
fn an_injected_event_goes_into_the_scene_that_repeats_the_run() -> fossor::Result<()> {
    let mut ticks = 0;
    let mut resolved = String::new();
    let steered = Scene::parse(&short_scene(""))?.run_watched(|run| {
        ticks += 1;
        if ticks == 7 {
            run.inject("Steer(speed_m_s: -0.3)").unwrap();
            resolved = run.scene_text().unwrap();
        }
    })?;
    assert!(steered.metric("path_m")? > 0.4);
    assert_eq!(Scene::parse(&resolved)?.run()?.metrics, steered.metrics);
    Ok(())
}

/// A ground stage that breaks at its first scan.
struct Broken;

impl fossor::segmentation::Ground for Broken {
    fn find(&mut self, _: &fossor::segmentation::View) -> Result<Vec<bool>> {
        Err(Error::input("no ground today"))
    }
}

#[test]
fn the_error_of_a_stage_fails_the_run() -> Result<()> {
    let plugin = |app: &mut App| {
        let method = Method::new("broken", "Fails.");
        app.register_method::<dyn fossor::segmentation::Ground, SlidingSettings>(method, |_, _| Ok(Box::new(Broken)));
    };
    let scene = Scene::parse(&short_scene(r#"use: {"ground": Broken},"#))?.with_plugin(plugin);
    assert_eq!(scene.run().unwrap_err().to_string(), "no ground today");
    Ok(())
}
