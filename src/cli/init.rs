//! `fossor init`.

use super::{Status, say};
use crate::builtin::{PIPELINES, ROBOTS, SCENES};
use anyhow::ensure;
use clap::Args;
use fossor_core::config::unknown_name;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Init {
    /// A built-in scene, pipeline or robot
    name: String,
    /// Where to write it [default: NAME.ron]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Init {
    pub fn execute(self) -> anyhow::Result<Status> {
        let shelves = [SCENES, PIPELINES, ROBOTS];
        let found = shelves.iter().find_map(|shelf| Some((shelf.kind, shelf.get(&self.name)?)));
        let (kind, text) = found
            .ok_or_else(|| unknown_name("built-in", &self.name, shelves.iter().flat_map(|shelf| shelf.names())))?;
        let path = self.out.unwrap_or_else(|| format!("{}.ron", self.name).into());
        ensure!(path.symlink_metadata().is_err(), "{} exists already; choose another name with --out", path.display());
        fossor_formats::atomic::write(&path, |out| out.write_all(text.as_bytes()))?;
        say(format_args!("wrote the {kind} {}", path.display()))?;
        Ok(Status::Done)
    }
}
