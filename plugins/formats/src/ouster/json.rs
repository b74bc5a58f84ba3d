//! Looks up a key in either form of the metadata: flat, or nested in sections.

use crate::poses;
use crate::text::excerpt;
use fossor_files::{Error, Result};
use fossor_geometry::Pose;
use serde::Deserialize;
use serde_json::Value;

/// In order of precedence: the data format says what is sent, and the configuration only what was asked for.
const SECTIONS: [&str; 7] = [
    "lidar_data_format",
    "data_format",
    "beam_intrinsics",
    "lidar_intrinsics",
    "imu_intrinsics",
    "sensor_info",
    "config_params",
];

pub(super) struct Json(Value);

impl Json {
    pub fn parse(text: &str) -> Result<Self> {
        serde_json::from_str(text).map(Self).map_err(|cause| Error::input(format!("it is not JSON: {cause}")))
    }

    pub fn get<'a, T: Deserialize<'a>>(&'a self, key: &str) -> Result<Option<T>> {
        let mut places = SECTIONS.iter().map(|section| &self.0[section][key]).chain([&self.0[key]]);
        let Some(value) = places.find(|value| !value.is_null()) else { return Ok(None) };
        match T::deserialize(value) {
            Ok(value) => Ok(Some(value)),
            Err(cause) => Err(Error::input(format!("`{key}` is malformed: {}", excerpt(&cause.to_string())))),
        }
    }

    pub fn require<'a, T: Deserialize<'a>>(&'a self, key: &str) -> Result<T> {
        self.get(key)?.ok_or_else(|| Error::input(format!("`{key}` is missing")))
    }

    /// A 4 × 4 matrix whose translation is in millimetres, as a pose in metres.
    pub fn transform(&self, key: &str) -> Result<Option<Pose>> {
        let Some(matrix) = self.get::<Vec<f64>>(key)? else { return Ok(None) };
        let mut pose = poses::from_matrix(&matrix).map_err(|error| error.within(format!("`{key}`")))?;
        pose.translation.vector /= 1000.0;
        Ok(Some(pose))
    }
}
