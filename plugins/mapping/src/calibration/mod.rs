//! Sensor mounts and depth undistortion: finding them in a recording, and applying them to a run.
//!
//! After J. Serafin, *Using Extended Measurements and Geometric Features for Robust Long-Term Localization
//! and Mapping*, PhD thesis, Sapienza University of Rome, 2017.

mod depth;
mod mount;
mod survey;

pub use depth::Undistortion;
pub use mount::Mount;
pub use survey::Survey;

use bevy_app::App;
use bevy_ecs::message::MessageMutator;
use bevy_ecs::prelude::*;
use fossor_core::Place;
use fossor_core::Result;
use fossor_core::config::{parse_ron, to_ron, unknown_name};
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

const VERSION: u32 = 1;

/// What is known about a robot's sensors, by their names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    version: u32,
    /// Mounts that replace the stated ones.
    #[serde(default)]
    pub mounts: BTreeMap<String, Mount>,
    /// Corrections of depth images.
    #[serde(default)]
    pub depths: BTreeMap<String, Undistortion>,
}

impl Stage for Calibration {
    const NAME: &'static str = "calibration";
}

impl Calibration {
    /// Reads a file that [`Calibration::to_text`] wrote.
    pub fn read(path: &Path) -> Result<Self> {
        let read: Self = parse_ron(&fossor_formats::text::read(path)?, Some(&Place::file(path)))?;
        let check = || {
            if read.version != VERSION {
                return Err(Error::input(format!("`version` is {}, but this release reads {VERSION}", read.version)));
            }
            read.mounts.iter().try_for_each(|(name, mount)| mount.check().map_err(|error| error.within(name)))?;
            read.depths.iter().try_for_each(|(name, depth)| depth.check().map_err(|error| error.within(name)))
        };
        check().map_err(|error| error.at(Place::file(path))).map(|()| read)
    }

    /// The text of its file.
    pub fn to_text(&self) -> Result<String> {
        Ok(format!("Calibration{}\n", to_ron(self, 3)?))
    }
}

settings! {
    /// Settings of the `calibration` stage.
    pub(crate) struct FileSettings {
        /// What `fossor calibrate` wrote.
        file: String = String::new();
    }
}

/// Runs between [`Step::Prepare`] and [`Step::Estimate`]. After it, mounts and depths are the calibrated ones.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CalibrationSystems;

pub(crate) fn register(app: &mut App) {
    app.register_stage::<Calibration>(&[], &[])
        .register_method::<Calibration, FileSettings>(
            Method::new("file", "Applies the mounts and depth corrections that `fossor calibrate` found."),
            |settings, _| match settings.file.as_str() {
                "" => Err(Error::input("it needs a `file`")),
                path => Calibration::read(path.as_ref()).map(Box::new),
            },
        )
        .configure_sets(Tick, CalibrationSystems.after(Step::Prepare).before(Step::Estimate))
        .add_systems(Tick, (remount, undistort).chain().in_set(CalibrationSystems));
}

fn remount(
    calibrations: Query<(&Instance<Calibration>, &ChildOf), Added<Instance<Calibration>>>,
    mut sensors: Query<(&mut Sensor, &ChildOf)>,
    ending: Res<Ending>,
) {
    for (calibration, robot) in &calibrations {
        let mut names = Vec::new();
        for (mut sensor, _) in sensors.iter_mut().filter(|(_, of)| *of == robot) {
            calibration.mounts.get(&sensor.name).inspect(|mount| sensor.base_from_sensor = mount.pose());
            names.push(sensor.name.clone());
        }
        if let Some(missing) =
            calibration.mounts.keys().chain(calibration.depths.keys()).find(|name| !names.contains(name))
        {
            ending.fail(unknown_name("sensor", missing, names).within("the calibration"));
        }
    }
}

fn undistort(
    calibrations: Query<(&Instance<Calibration>, &ChildOf)>,
    sensors: Query<(&Sensor, &ChildOf)>,
    mut measurements: MessageMutator<Measurement>,
    ending: Res<Ending>,
) {
    for measurement in measurements.read().filter(|_| !calibrations.is_empty()) {
        if let Reading::Scan(scan) = &mut measurement.reading
            && let Ok((sensor, robot)) = sensors.get(measurement.sensor)
            && let Some((calibration, _)) = calibrations.iter().find(|(_, of)| *of == robot)
            && let Some((undistortion, frame)) = calibration.depths.get(&sensor.name).zip(scan.depth())
        {
            match undistortion.apply(frame) {
                Ok(frame) => *scan = Arc::new(Scan::from_depth(frame).with_joint(scan.joint())),
                Err(error) => ending.fail(error.within(format_args!("the calibration of `{}`", sensor.name))),
            }
        }
    }
}
