//! `fossor init`.

use super::{Status, say};
use crate::builtin::{CLIENTS, PIPELINES, ROBOTS, SCENES, SENSORS, Shelf, WORLDS};
use anyhow::{bail, ensure};
use clap::Args;
use fossor_core::config::{nearest_name, unknown_name};
use fossor_core::disk::{self, Format, Guard};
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

const SHELVES: [Shelf; 6] = [SCENES, PIPELINES, ROBOTS, SENSORS, WORLDS, CLIENTS];

/// The kind and the text of a built-in file, named as `NAME` or as `KIND/NAME`.
fn find(kind: Option<&str>, name: &str) -> anyhow::Result<(&'static str, &'static str)> {
    if let Some(kind) = kind {
        let shelf = SHELVES.iter().find(|shelf| shelf.kind == kind.trim_end_matches('s'));
        let shelf = shelf.ok_or_else(|| unknown_name("kind", kind, SHELVES.map(|shelf| format!("{}s", shelf.kind))))?;
        return Ok((shelf.kind, shelf.get(name).ok_or_else(|| unknown_name(shelf.kind, name, shelf.names()))?));
    }
    if let Some(found) = SHELVES.iter().find_map(|shelf| Some((shelf.kind, shelf.get(name)?))) {
        return Ok(found);
    }
    if let Some(nearest) = nearest_name(name, SHELVES.iter().flat_map(Shelf::names))
        && let Some(shelf) = SHELVES.iter().find(|shelf| shelf.get(nearest).is_some())
    {
        bail!(unknown_name(shelf.kind, name, shelf.names()));
    }
    // There is nothing to tell the kind by. The parts of a robot are what people most often miss.
    let lists = [SENSORS, ROBOTS, WORLDS, PIPELINES, CLIENTS]
        .map(|shelf| format!("\n  {}s: {}", shelf.kind, shelf.names().collect::<Vec<_>>().join(", ")));
    bail!("unknown built-in `{name}`. Valid:{}\n  scenes: `fossor init scenes/` lists them", lists.concat())
}

impl Init {
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let (kind, name) =
            self.name.split_once('/').map_or((None, self.name.as_str()), |(kind, name)| (Some(kind), name));
        let (kind, text) = find(kind, name)?;
        let path =
            self.out.unwrap_or_else(|| if name.contains('.') { name.into() } else { format!("{name}.ron").into() });
        ensure!(
            disk::resolve(&path).symlink_metadata().is_err(),
            "{} exists already; choose another name with --out",
            path.display()
        );
        guard.file(&path, Format::new("a new file", |_| false))?.write(|out| out.write_all(text.as_bytes()))?;
        say(format_args!("wrote the {kind} {}", path.display()))?;
        Ok(Status::Done)
    }
}
