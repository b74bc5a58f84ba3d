//! YAML, as ROS reads and writes it.

use crate::text;
use fossor_files::{Error, Place, Result};
use serde::de::DeserializeOwned;
use serde_saphyr::options::DuplicateKeyPolicy;
use std::path::Path;

/// Reads a file. The parser bounds its depth and the expansion of aliases.
pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    // As in yaml-cpp, which ROS uses, a number may be quoted and a key may be repeated.
    let options = serde_saphyr::options! {
        coerce_quoted_scalars: true,
        duplicate_keys: DuplicateKeyPolicy::FirstWins,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(&text::read(path)?, options).map_err(|cause| {
        let place = match cause.location() {
            Some(location) => Place::line(path, location.line() as usize),
            None => Place::file(path),
        };
        Error::input(cause.render_with_formatter(&serde_saphyr::UserMessageFormatter)).at(place)
    })
}
