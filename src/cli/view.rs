//! `fossor view`.

use super::Status;
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct View {
    /// A recording, cloud, mesh or output folder
    path: PathBuf,
}

impl View {
    pub fn execute(self) -> anyhow::Result<Status> {
        anyhow::bail!("{}: this build has no viewer", self.path.display())
    }
}
