//! `--view` and `--screenshot`.

use crate::{Report, Run, Scene};
use clap::Args;
use fossor_core::disk::Guard;
use std::path::{Path, PathBuf};

#[cfg(not(feature = "viewer"))]
pub(super) const NO_VIEWER: &str = "this build has no viewer. Build it with `--features viewer`, as in \
    `cargo viewer run catacomb --view` or `cargo install --path . --features viewer`; or run without it, and open \
    `report.html`";

#[derive(Args)]
pub(super) struct Window {
    /// Watch the run in a window
    #[arg(long)]
    view: bool,
    /// Open the window, run to the end, save it as a picture and exit
    #[arg(long, value_name = "FILE.png")]
    screenshot: Option<PathBuf>,
}

impl Window {
    /// Runs the scene, in a window if one was asked for. `between_ticks` is called either way.
    pub fn run(
        &self,
        scene: Scene,
        guard: &Guard,
        between_ticks: impl FnMut(&mut Run) + Send,
    ) -> anyhow::Result<Report> {
        if !self.view && self.screenshot.is_none() {
            return Ok(scene.run_watched(between_ticks)?);
        }
        show(scene, self.screenshot.as_deref(), guard, between_ticks)
    }
}

#[cfg(feature = "viewer")]
fn show(
    scene: Scene,
    screenshot: Option<&Path>,
    guard: &Guard,
    between_ticks: impl FnMut(&mut Run) + Send,
) -> anyhow::Result<Report> {
    let screenshot = screenshot.map(|path| guard.file(path, fossor_formats::signatures::PNG)).transpose()?;
    Ok(crate::watch::run(scene, screenshot, fossor_core::pipeline::interrupt::is_raised, between_ticks)?)
}

#[cfg(not(feature = "viewer"))]
fn show(_: Scene, _: Option<&Path>, _: &Guard, _: impl FnMut(&mut Run) + Send) -> anyhow::Result<Report> {
    anyhow::bail!(NO_VIEWER)
}
