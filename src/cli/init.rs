//! `fossor init`.

use super::{Status, say};
use crate::builtin::{CLIENTS, PIPELINES, ROBOTS, SCENES, SENSORS, WORLDS};
use anyhow::ensure;
use clap::Args;
use fossor_core::config::unknown_name;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Init {
    /// A built-in scene, pipeline, robot, sensor or world. `worlds/NAME` and the like tell two of one name apart.
    /// `fossor.py` and `fossor.hpp` are the clients for `external` methods
    name: String,
    /// Where to write it [default: NAME.ron]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Init {
    pub fn execute(self) -> anyhow::Result<Status> {
        let (folder, name) = self.name.split_once('/').unwrap_or(("", &self.name));
        let shelves = [SCENES, PIPELINES, ROBOTS, SENSORS, WORLDS, CLIENTS];
        let mut wanted = shelves.iter().filter(|shelf| folder.is_empty() || folder.trim_end_matches('s') == shelf.kind);
        let found = wanted.find_map(|shelf| Some((shelf.kind, shelf.get(name)?)));
        let (kind, text) = found
            .ok_or_else(|| unknown_name("built-in", &self.name, shelves.iter().flat_map(|shelf| shelf.names())))?;
        let path =
            self.out.unwrap_or_else(|| if name.contains('.') { name.into() } else { format!("{name}.ron").into() });
        ensure!(path.symlink_metadata().is_err(), "{} exists already; choose another name with --out", path.display());
        fossor_formats::atomic::write(&path, |out| out.write_all(text.as_bytes()))?;
        say(format_args!("wrote the {kind} {}", path.display()))?;
        Ok(Status::Done)
    }
}
