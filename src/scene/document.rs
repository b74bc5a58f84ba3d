//! Finding and reading our RON files: scenes, pipelines, robots and presets.

use crate::builtin::Shelf;
use fossor_core::config::{Fragment, parse_ron, unknown_name};
use fossor_core::{Error, Place, Result};
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};

/// The version of scenes, pipelines and robots that this release writes, and the newest it reads.
pub(super) const VERSION: u32 = 1;
/// The largest such file.
const MAX_BYTES: usize = 1 << 20;

/// The text of a file, built in or not.
pub(super) struct Document {
    pub text: String,
    pub place: Option<Place>,
    /// The file that holds nothing else, unless it is built in.
    pub file: Option<PathBuf>,
    /// What paths in it are relative to.
    pub folder: PathBuf,
}

impl Document {
    /// A built-in file by its name, or else the file at `name` in `folder`.
    pub fn find(shelf: &Shelf, name: &Path, folder: &Path) -> Result<Self> {
        if let Some(text) = name.to_str().and_then(|name| shelf.get(name)) {
            return Ok(Self {
                text: text.to_owned(),
                place: Some(Place::file(name)),
                file: None,
                folder: folder.to_owned(),
            });
        }
        let path = folder.join(name);
        if !path.exists() && name.extension().is_none() && name.components().count() == 1 {
            return Err(unknown_name(shelf.kind, &name.to_string_lossy(), shelf.names()));
        }
        let text = fossor_formats::text::read(&path)?;
        let folder = path.parent().unwrap_or(folder).to_owned();
        Ok(Self { text, place: Some(Place::file(&path)), file: Some(path), folder })
    }

    /// What a scene's field holds: a name or path in quotes, or the content itself.
    pub fn of(shelf: &Shelf, field: &Fragment, folder: &Path) -> Result<Self> {
        match field.as_string() {
            Some(name) => Self::find(shelf, Path::new(&name), folder).map_err(|error| error.at(field.place())),
            None => {
                Ok(Self { text: field.text().to_owned(), place: field.place(), file: None, folder: folder.to_owned() })
            }
        }
    }

    /// Parses it. A newer version is named as such, before its unknown fields are blamed.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        #[derive(serde::Deserialize)]
        struct Header {
            version: u32,
        }
        let refuse = |cause: String| Err(Error::input(cause).at(self.place.clone()));
        if self.text.len() > MAX_BYTES {
            return refuse(format!("it is larger than the limit of {MAX_BYTES} bytes"));
        }
        let fields = parse_ron::<Fragment>(&self.text, None).ok().and_then(|whole| whole.split().1);
        match fields.and_then(|fields| fields.parse::<Header>().ok()) {
            Some(Header { version }) if version != VERSION => {
                refuse(format!("it has `version: {version}`, but this Fossor reads version {VERSION}"))
            }
            _ => parse_ron(&self.text, self.place.as_ref()),
        }
    }
}

/// Whether a file holds a pipeline, a robot or a preset, which may well lie beside the scenes that use them.
pub(crate) fn is_preset(path: &Path) -> bool {
    let whole = fossor_formats::text::read(path).and_then(|text| parse_ron::<Fragment>(&text, None));
    whole.is_ok_and(|whole| ["Pipeline", "Robot", "Preset"].contains(&whole.split().0.as_str()))
}
