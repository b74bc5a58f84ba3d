//! Single settings that overrule a scene: its own `set`, then `--set`.

use super::files;
use fossor_core::config::{Choice, Fragment};
use fossor_core::{Error, Place, Result};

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

    /// Changes the method that it names, which the run may lack.
    pub fn apply_to(&self, method: Option<&mut Choice>) -> Result<()> {
        let (stage, path) = self.split();
        let applied = match method {
            Some(method) => method
                .set(path, &self.value)
                .and_then(|()| files::locate(method, files::folder_of(self.place.as_ref()))),
            None => Err(Error::input(format!("the pipeline has no `{stage}` stage"))),
        };
        applied.map_err(|error| self.blame(error))
    }

    pub fn blame(&self, error: Error) -> Error {
        error.within(format_args!("cannot set `{}`", self.path)).at(self.place.clone())
    }
}
