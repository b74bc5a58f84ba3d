//! Sensor extrinsics (mounts) and depth undistortion: estimating them from a recording, and applying them to a run.
//!
//! After J. Serafin, *Using Extended Measurements and Geometric Features for Robust Long-Term Localization
//! and Mapping*, PhD thesis, Sapienza University of Rome, 2017.

mod calibrator;
mod depth;
mod mount;

pub use calibrator::Calibrator;
pub use depth::Undistortion;
pub use mount::Mount;

use bevy_app::App;
use bevy_ecs::message::MessageMutator;
use bevy_ecs::prelude::*;
use fossor_core::Place;
use fossor_core::Result;
use fossor_core::config::{parse_ron, to_ron};
use fossor_core::pipeline::{Filters, Start};
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

const VERSION: u32 = 1;

/// What is known about a robot's sensors, by their names.
#[derive(Resource, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    version: u32,
    /// Extrinsics that replace the stated ones.
    #[serde(default)]
    pub mounts: BTreeMap<String, Mount>,
    /// Corrections of depth images.
    #[serde(default)]
    pub depths: BTreeMap<String, Undistortion>,
}

impl Calibration {
    /// Reads a file that [`Calibration::to_text`] wrote.
    pub fn read(path: &Path) -> Result<Self> {
        let read: Self = parse_ron(&fossor_formats::text::read(path)?, Some(&Place::file(path)))?;
        read.check().map_err(|error| error.at(Place::file(path)))?;
        Ok(read)
    }

    fn check(&self) -> Result<()> {
        if self.version != VERSION {
            return Err(Error::input(format!("`version` is {}, but this release reads {VERSION}", self.version)));
        }
        for (name, mount) in &self.mounts {
            mount.check().map_err(|error| error.within(name))?;
        }
        for (name, depth) in &self.depths {
            depth.check().map_err(|error| error.within(name))?;
        }
        Ok(())
    }

    /// The text of its file.
    pub fn to_text(&self) -> Result<String> {
        Ok(format!("Calibration{}\n", to_ron(self, 3)?))
    }
}

settings! {
    /// Settings of the `calibration` option.
    pub(crate) struct FileSettings {
        /// What `fossor calibrate` wrote.
        file: String = String::new();
    }
}

pub(crate) fn register(app: &mut App) {
    let method = Method::new("file", "Applies the extrinsics and depth corrections that `fossor calibrate` found.");
    let is_calibrated = resource_exists::<Calibration>;
    app.register_option("calibration", method, |settings: FileSettings, _| match settings.file.as_str() {
        "" => Err(Error::input("it needs a `file`")),
        path => Calibration::read(path.as_ref()),
    })
    // Nothing else at the start reads the mounts.
    .add_systems(Start, apply_extrinsics.run_if(is_calibrated).ambiguous_with_all())
    .add_systems(Tick, undistort.run_if(is_calibrated).in_set(Step::Prepare).after(Filters));
}

fn apply_extrinsics(calibration: Res<Calibration>, mut robot: ResMut<Robot>, ending: Res<Ending>) {
    for name in calibration.mounts.keys().chain(calibration.depths.keys()) {
        if let Err(error) = robot.find_sensor(name) {
            return ending.fail(error.within("the calibration"));
        }
    }
    for sensor in &mut robot.sensors {
        if let Some(mount) = calibration.mounts.get(&sensor.name) {
            sensor.base_from_sensor = mount.pose();
        }
    }
}

fn undistort(
    calibration: Res<Calibration>,
    robot: Res<Robot>,
    mut measurements: MessageMutator<Measurement>,
    ending: Res<Ending>,
) {
    for measurement in measurements.read() {
        let name = &robot.sensor(measurement.sensor).name;
        if let Reading::Scan(scan) = &mut measurement.reading
            && let Some(undistortion) = calibration.depths.get(name)
            && let Some(frame) = scan.depth()
        {
            match undistortion.apply(frame) {
                Ok(frame) => *scan = Arc::new(Scan::from_depth(frame).with_joint(scan.joint())),
                Err(error) => ending.fail(error.within(format_args!("the calibration of `{name}`"))),
            }
        }
    }
}
