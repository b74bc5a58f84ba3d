//! The `localisation` option: a run that begins with the map of an earlier one.
//!
//! The stored keyframes stay fixed, and the `loops` stage ties this run's to them. So finding the
//! start, staying localised, recovering from a kidnapping and extending the map are all one thing.

use crate::Atlas;
use crate::loops::LOOPS;
use bevy_app::App;
use bevy_ecs::prelude::Resource;
use fossor_core::disk::Output;
use fossor_core::prelude::*;

settings! {
    /// Settings of `stored-map`.
    pub(crate) struct StoredMapSettings {
        /// A `map.fossor`, or the output folder that holds it.
        file: String = String::new();
    }
}

/// The `localisation` option: a stored map, which becomes the run's [`Atlas`] when it starts.
#[derive(Resource)]
pub(crate) struct StoredMap(pub Atlas);

pub(crate) fn register(app: &mut App) {
    let method = Method::new("stored-map", "Finds the robot in the map of an earlier run, and extends that map.");
    app.register_option("localisation", method.needs(&[LOOPS]), |settings: StoredMapSettings, _| {
        if settings.file.is_empty() {
            return Err(Error::input("it needs a `file`"));
        }
        let mut atlas = Atlas::load(settings.file.as_ref(), Output::default())?;
        atlas.freeze();
        Ok(StoredMap(atlas))
    });
}
