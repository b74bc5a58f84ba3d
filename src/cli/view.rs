//! `fossor view`.

use super::Status;
use clap::Args;
use fossor_core::disk::Guard;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct View {
    /// A recording, cloud, mesh or output folder, or a map.fossor to refine
    path: PathBuf,
    /// Change how a recording is read, as in `source.lidar=/points`
    #[arg(long = "set", value_name = "PATH=VALUE", value_parser = super::options::assignment)]
    settings: Vec<(String, String)>,
    /// Play to the end, save the window as a picture and exit
    #[arg(long, value_name = "FILE.png")]
    screenshot: Option<PathBuf>,
}

impl View {
    #[cfg(feature = "viewer")]
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let screenshot = self.screenshot.map(|path| guard.file(&path, fossor_formats::signatures::PNG)).transpose()?;
        crate::watch::open(&self.path, &self.settings, screenshot, guard)?;
        Ok(Status::Done)
    }

    #[cfg(not(feature = "viewer"))]
    pub fn execute(self, _: &Guard) -> anyhow::Result<Status> {
        anyhow::bail!(super::watch::NO_VIEWER)
    }
}
