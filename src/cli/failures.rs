//! `out/failures`: the report and the recording of each scene that failed when it was last tested.

use fossor_core::disk::{Guard, Planned, Writer};
use std::path::{Path, PathBuf};

pub(super) const FOLDER: &str = "out/failures";
/// Names the scene. A failure's folder is named by its place in a list, which changes.
pub(super) const NOTE: &str = "tested.txt";

/// The content of [`NOTE`] for a scene file or a built-in scene.
pub(super) fn note_of(scene: &Path) -> String {
    let whole = scene.canonicalize().ok().filter(|it| it.is_file()).unwrap_or_else(|| scene.to_owned());
    let here = Path::new(".").canonicalize().unwrap_or_default();
    format!("{}\n", whole.strip_prefix(here).unwrap_or(&whole).display())
}

fn subfolders(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_type().is_ok_and(|it| it.is_dir())).map(|entry| entry.path()).collect()
}

/// Removes what earlier tests of a scene have left, unless it is an input now. A failure without a note is taken for
/// this scene's if it lies in `usual`.
pub(super) fn drop_earlier(scene: &Path, usual: &Path, guard: &Guard) {
    let note = note_of(scene);
    for top in subfolders(Path::new(FOLDER)) {
        // A scene of several seeds has a folder for each.
        let mut was_its_own = top == usual;
        for folder in subfolders(&top).into_iter().chain([top.clone()]) {
            let is_its_own = std::fs::read_to_string(folder.join(NOTE)).map_or(was_its_own, |it| it == note);
            if is_its_own && guard.check_folder(&folder, Writer::Run, &Planned::default()).is_ok() {
                _ = guard.clear_folder(&folder, Writer::Run);
                was_its_own = true;
            }
        }
    }
}
