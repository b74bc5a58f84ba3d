//! Single settings that overrule a scene: its own `set`, then `--set`.

use fossor_core::config::Fragment;
use fossor_core::{Error, Place};

/// `PART.FIELD = VALUE`.
#[derive(Clone, Debug)]
pub(super) struct Override {
    pub path: String,
    pub value: String,
    /// Where it stands, if in a file.
    pub place: Option<Place>,
}

impl Override {
    pub fn from_scene((path, value): &(String, Fragment)) -> Self {
        Self { path: path.clone(), value: value.text().to_owned(), place: value.place() }
    }

    /// The part of the scene that it changes, and the path within that.
    pub fn split(&self) -> (&str, &str) {
        self.path.split_once('.').unwrap_or((&self.path, ""))
    }

    pub fn blame(&self, error: Error) -> Error {
        error.within(format_args!("cannot set `{}`", self.path)).at(self.place.clone())
    }
}
