//! What `fossor train` fits, as RON: a version, the name of the method that it is for, and that method's data.

use fossor_files::{Error, Place, Result};
use fossor_files::{Fragment, parse_ron, to_ron};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::Path;

const VERSION: u32 = 1;

/// The data of a model file.
pub trait TrainedModel: Serialize + DeserializeOwned {
    /// What `fossor train` calls it.
    const METHOD: &'static str;

    /// Rejects parameters that are unusable or harmful.
    fn check(&self) -> Result<()>;

    /// Parses the text of a file.
    fn parse(text: &str, file: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Model {
            version: u32,
            method: String,
            data: Fragment,
        }
        let place = Place::file(file);
        let Model { version, method, data } = parse_ron(text, Some(&place))?;
        let parsed = if version != VERSION {
            Err(Error::input(format!("`version` is {version}, but this release reads {VERSION}")))
        } else if method != Self::METHOD {
            Err(Error::input(format!("it is a model for `{}`, not `{}`", crate::text::excerpt(&method), Self::METHOD)))
        } else {
            data.parse::<Self>().and_then(|model| model.check().map(|()| model))
        };
        parsed.map_err(|error| error.at(place))
    }

    /// Reads a file.
    fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&crate::text::read(path.as_ref())?, path.as_ref())
    }

    /// The text of a file.
    fn to_text(&self) -> Result<String> {
        let data = to_ron(self, 1)?.replace('\n', "\n    ");
        Ok(format!("Model(\n    version: {VERSION},\n    method: {:?},\n    data: {data},\n)\n", Self::METHOD))
    }
}
