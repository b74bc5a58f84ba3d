//! Settings that name files. They are made absolute, because the resolved scene is written to another folder.

use fossor_core::config::{Choice, Fragment, Registry};
use fossor_core::{Error, Result};
use std::path::Path;

/// A setting with one of these names is a path, relative to the file in which it stands.
const NAMES: [&str; 3] = ["file", "model", "edits"];

pub(super) fn locate(choice: &mut Choice, folder: &Path) -> Result<()> {
    let settings = choice.settings()?;
    for (name, file) in
        NAMES.iter().filter_map(|name| Some((name, settings.get(name)?.as_str().filter(|it| !it.is_empty())?)))
    {
        let file = std::path::absolute(folder.join(file)).map_err(|cause| Error::io(file, cause))?;
        choice.set(name, &serde_json::Value::from(file.to_string_lossy()).to_string())?;
    }
    Ok(())
}

/// Looks up a method, whose paths are relative to the file in which it stands.
pub(super) fn choose(registry: &Registry, stage: &str, written: &Fragment) -> Result<Choice> {
    let mut choice = registry.choose(stage, written)?;
    locate(&mut choice, folder_of(written.place().as_ref())).map(|()| choice)
}

/// The folder of the file in which something was written. The command line has the current one.
pub(super) fn folder_of(place: Option<&fossor_core::Place>) -> &Path {
    place.and_then(|place| place.file.parent()).unwrap_or(Path::new(""))
}
