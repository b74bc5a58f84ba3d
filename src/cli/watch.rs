//! `--view` and `--screenshot`.

use crate::{Report, Run, Scene};
use clap::Args;
use std::path::PathBuf;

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
    pub fn run(&self, scene: Scene, between_ticks: impl FnMut(&mut Run) + Send) -> anyhow::Result<Report> {
        anyhow::ensure!(!self.view && self.screenshot.is_none(), "this build has no viewer");
        Ok(scene.run_watched(between_ticks)?)
    }
}
