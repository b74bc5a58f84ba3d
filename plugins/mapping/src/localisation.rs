//! The `localisation` option: a run that begins with the map of an earlier one.
//!
//! The stored keyframes stay fixed, and the `loops` stage ties this run's to them. So finding the
//! start, staying localised, recovering from a kidnapping and extending the map are all one thing.

use crate::Atlas;
use crate::loops::LOOPS;
use bevy_app::App;
use bevy_ecs::prelude::Resource;
use fossor_core::disk::Output;
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;

settings! {
    /// Settings of `stored-map`.
    pub(crate) struct StoredMapSettings {
        /// A `map.fossor`, or the output folder that holds it.
        file: String = String::new();
        /// A guess of where the robot starts, in the stored map's coordinates. It may be off by about a metre.
        start_m: Option<[f64; 3]> = None, -1e8..=1e8;
        /// Its heading there, to about 15°.
        start_yaw_deg: f64 = 0.0, -360.0..=360.0;
    }
}

/// The `localisation` option: a stored map, which becomes the run's [`Atlas`] when it starts.
#[derive(Resource)]
pub(crate) struct StoredMap {
    pub atlas: Atlas,
    /// The guess of the start pose, in the input's coordinates.
    pub start: Option<Pose>,
}

pub(crate) fn register(app: &mut App) {
    let method = Method::new("stored-map", "Finds the robot in the map of an earlier run, and extends that map.");
    app.register_option("localisation", method.needs(&[LOOPS]), |settings: StoredMapSettings, _| {
        if settings.file.is_empty() {
            return Err(Error::input("it needs a `file`"));
        }
        let mut atlas = Atlas::load(settings.file.as_ref(), Output::default())?;
        atlas.freeze();
        let start =
            settings.start_m.map(|xyz_m| pose_from_xyz_rpy(xyz_m, [0.0, 0.0, settings.start_yaw_deg.to_radians()]));
        Ok(StoredMap { atlas, start })
    });
}
