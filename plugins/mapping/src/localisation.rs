//! The `localisation` stage: a run that begins with the map of an earlier one.
//!
//! The stored keyframes stay fixed, and the `loops` stage ties this run's to them. So finding the
//! start, staying localised, recovering from a kidnapping and extending the map are all one thing.

use crate::Atlas;
use crate::loops::LOOPS;
use bevy_app::App;
use fossor_core::disk::Output;
use fossor_core::prelude::*;
use std::sync::Mutex;

settings! {
    /// Settings of `stored-map`.
    pub(crate) struct StoredMapSettings {
        /// A `map.fossor`, or the output folder that holds it.
        file: String = String::new();
    }
}

/// What fills the `localisation` stage: the map, until the run takes it.
pub(crate) struct Prior(pub Mutex<Option<Atlas>>);

impl Stage for Prior {
    const NAME: &'static str = "localisation";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<Prior>(&[LOOPS], &[]).register_method::<Prior, StoredMapSettings>(
        Method::new("stored-map", "Finds the robot in the map of an earlier run, and extends that map."),
        |settings, _| {
            if settings.file.is_empty() {
                return Err(Error::input("it needs a `file`"));
            }
            let mut atlas = Atlas::load(settings.file.as_ref(), Output::default())?;
            atlas.freeze();
            Ok(Box::new(Prior(Mutex::new(Some(atlas)))))
        },
    );
}
