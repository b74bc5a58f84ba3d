//! What Fossor's own recordings say beyond their messages, in an MCAP metadata record. With it, a
//! replay guesses nothing, and starts exactly as the recorded run did.

use crate::StreamKind;
use crate::choice::KINDS;
use fossor_core::Locomotion;
use fossor_core::prelude::*;
use fossor_formats::bag::Bag;
use fossor_formats::poses;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The name of the metadata record.
pub(crate) const NAME: &str = "fossor";
const VERSION: &str = "1";

pub(crate) const BASE_FRAME: &str = "base_link";
pub(crate) const TRUTH_TOPIC: &str = "/truth";
pub(crate) const ESTIMATE_TOPIC: &str = "/estimate";
/// Added to a sensor's topic.
pub(crate) const INFO_TOPIC: &str = "/camera_info";
pub(crate) const COLOR_TOPIC: &str = "/color";
pub(crate) const LABELS_TOPIC: &str = "/labels";

/// The run that wrote a recording.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Origin {
    /// Its resolved scene, with the pipeline and the events, as in `scene.ron`.
    pub scene: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub start_ns: i64,
    pub start: Placement,
    /// Length, width, height, top speed and top yaw rate.
    pub body: Option<[f64; 5]>,
    #[serde(default)]
    pub locomotion: Locomotion,
    pub reordering_ns: u64,
    /// In the order in which they were spawned.
    pub sensors: Vec<Listed>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Listed {
    pub name: String,
    pub kind: String,
    pub topic: String,
    pub mount: Placement,
    pub main: bool,
}

/// x, y, z, qx, qy, qz, qw.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Placement([f64; 3], [f64; 4]);

impl Placement {
    pub fn of(pose: &Pose) -> Self {
        Self(pose.translation.vector.into(), pose.rotation.coords.into())
    }

    pub fn pose(self) -> Result<Pose> {
        poses::from_quaternion(self.0, self.1)
    }
}

impl Listed {
    pub fn sensor_kind(&self) -> Option<SensorKind> {
        KINDS.into_iter().find(|&kind| StreamKind::Sensor(kind).to_string() == self.kind)
    }
}

impl Manifest {
    pub fn to_metadata(&self, scene: &str) -> Result<BTreeMap<String, String>> {
        let robot = serde_json::to_string(self).map_err(Error::input)?;
        Ok([("version", VERSION), ("robot", &robot), ("scene", scene)]
            .map(|(key, value)| (key.into(), value.into()))
            .into())
    }

    /// `None` if Fossor did not write the bag.
    pub fn of(bag: &Bag) -> Result<Option<(Self, Origin)>> {
        let Some(metadata) = bag.metadata.get(NAME) else { return Ok(None) };
        let entry = |key: &str| metadata.get(key).map_or("", String::as_str);
        if entry("version") != VERSION {
            let found = fossor_formats::text::excerpt(entry("version"));
            return Err(Error::input(format!(
                "it is a Fossor recording of version `{found}`, but this Fossor reads version {VERSION}"
            )));
        }
        let manifest = serde_json::from_str(entry("robot"))
            .map_err(|cause| Error::input(format!("its `{NAME}` metadata is damaged: {cause}")))?;
        Ok(Some((manifest, Origin { scene: entry("scene").to_owned() })))
    }

    pub fn robot(&self) -> Result<(Pose, Option<Body>)> {
        let body = |[length, width, height, speed, turn]: [f64; 5]| {
            Body::new([length, width, height], speed, turn).with_locomotion(self.locomotion)
        };
        Ok((self.start.pose()?, self.body.map(body)))
    }

    pub fn sensor_on(&self, topic: &str) -> Option<&Listed> {
        self.sensors.iter().find(|sensor| sensor.topic == topic)
    }
}
