//! Settings that name files. They are made absolute, because the resolved scene is written to another folder.

use fossor_core::config::{Choice, Fragment, Registry};
use fossor_core::{Error, Result, disk};
use std::path::Path;

/// A setting with one of these names is a path, relative to the file in which it stands.
const NAMES: [&str; 3] = ["file", "model", "edits"];
/// The files of an output folder for which such a setting may name the folder.
const IN_A_FOLDER: [&str; 4] = ["trajectory.tum", "map.fossor", "mesh.ply", "map.ply"];

/// The settings of a method that name files, each with its path.
pub(super) fn named_by(choice: &Choice) -> Result<Vec<(&'static str, String)>> {
    let settings = choice.settings()?;
    let path_of = |name| Some((name, settings.get(name)?.as_str().filter(|it| !it.is_empty())?.to_owned()));
    Ok(NAMES.into_iter().filter_map(path_of).collect())
}

/// Makes a method's paths absolute. They are inputs from here on, however and whenever it reads them.
pub(super) fn locate(choice: &mut Choice, folder: &Path) -> Result<()> {
    for (name, file) in named_by(choice)? {
        let file = std::path::absolute(folder.join(&file)).map_err(|cause| Error::io(file, cause))?;
        if file.is_dir() {
            for name in IN_A_FOLDER {
                disk::note(&file.join(name));
            }
        } else {
            disk::note(&file);
        }
        set_path(choice, name, &file)?;
    }
    Ok(())
}

pub(super) fn set_path(choice: &mut Choice, name: &str, path: &Path) -> Result<()> {
    choice.set(name, &serde_json::Value::from(path.to_string_lossy()).to_string())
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
