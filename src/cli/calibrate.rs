//! `fossor calibrate`.

use super::options::Threads;
use super::recording::Reading;
use super::{Status, say};
use crate::prelude::*;
use anyhow::Context;
use clap::Args;
use fossor_core::disk::Guard;
use fossor_formats::signatures::CALIBRATION;
use fossor_mapping::calibration::Calibrator;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Args)]
pub(super) struct Calibrate {
    /// A drive with turns and straights, which gives each range sensor's extrinsic calibration
    recording: PathBuf,
    /// Where to write the calibration, for `replay --calibration`
    #[arg(long, value_name = "FILE.ron")]
    out: PathBuf,
    /// Learn depth undistortion instead, from views of a bare wall at many distances
    #[arg(long)]
    depth: bool,
    /// An earlier calibration, which is applied first and is kept where nothing new is learnt
    #[arg(long, value_name = "FILE.ron")]
    calibration: Option<PathBuf>,
    /// How high the base frame is above the floor
    #[arg(long, value_name = "M", default_value_t = 0.0, conflicts_with = "depth")]
    base_height: f64,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    threads: Threads,
}

impl Calibrate {
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        anyhow::ensure!(self.base_height.abs() <= 100.0, "--base-height must be between -100 and 100");
        let earlier = self.calibration.as_deref().map(fossor_mapping::calibration::Calibration::read).transpose()?;
        fossor_core::disk::note(&self.recording);
        let out = guard.file(&self.out, CALIBRATION)?;
        let survey = Arc::new(Mutex::new(if self.depth {
            Calibrator::of_depths()
        } else {
            Calibrator::of_mounts(self.base_height)
        }));
        let shared = survey.clone();
        let plugin = move |app: &mut App| {
            let survey = shared.clone();
            let observe = move |mut measurements: MessageReader<Measurement>, robot: Res<Robot>| {
                let mut survey = survey.lock().unwrap_or_else(PoisonError::into_inner);
                for measurement in measurements.read() {
                    survey.observe(robot.sensor(measurement.sensor), measurement);
                }
            };
            app.add_systems(Tick, observe.in_set(Step::Estimate));
        };
        let mut scene = self.reading.apply(Scene::replay(&self.recording).with_pipeline("none").with_plugin(plugin));
        // Depth is learnt from raw images, because a second correction would replace the first.
        if !self.depth
            && let Some(file) = &self.calibration
        {
            scene = scene.with_calibration(file);
        }
        let mut warnings = scene.with_threads(self.threads.count()).with_guard(guard).run()?.warnings;
        let found = survey.lock().unwrap_or_else(PoisonError::into_inner).finish(&mut warnings);
        let mut found = found.with_context(|| format!("{}: nothing was learnt", self.recording.display()))?;

        for (name, mount) in &found.mounts {
            say(format_args!("{name}: xyz_m {:.3?}, rpy_deg {:.2?}", mount.xyz_m, mount.rpy_deg))?;
            if !mount.unrevealed.is_empty() {
                warnings.push(format!(
                    "this motion cannot reveal {} of `{name}`; the stated values are kept",
                    mount.unrevealed.join(", ")
                ));
            }
        }
        for (name, [near, far]) in found.depths.iter().map(|(name, depth)| (name, depth.span_m())) {
            say(format_args!("{name}: depth corrections from {near:.2} to {far:.2} m"))?;
        }
        super::warn(&warnings);
        if let Some(earlier) = earlier {
            found.mounts = earlier.mounts.into_iter().chain(found.mounts).collect();
            found.depths = earlier.depths.into_iter().chain(found.depths).collect();
        }
        let text = found.to_text()?;
        out.write(|out| out.write_all(text.as_bytes()))?;
        Ok(Status::Done)
    }
}
