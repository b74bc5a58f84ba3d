//! Point clouds. Every format is decoded by the names and types that it declares for its fields.

mod builder;
mod e57;
pub(crate) mod fields;
pub(crate) mod header;
pub mod kitti;
mod las;
mod lzf;
mod nuscenes;
mod origin;
pub mod pcd;
mod tables;
mod times;
pub mod units;
pub mod write;
pub mod xyz;

pub(crate) use builder::Builder;
pub use origin::{median_position, origin_near};
pub use tables::{TableKind, table_kind};
pub use times::{PointTimes, TimeRule};

use crate::text::Lines;
use crate::{files, limits, ply};
use fossor_files::{Error, Place, Result};
use fossor_geometry::{Cloud, Pose};
use std::path::Path;

/// A decoded cloud, and what came with it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The valid points.
    pub cloud: Cloud,
    /// The ground-truth label of every input point, valid or not. Empty if there are none.
    pub labels: Vec<u32>,
    /// How the points' times were read.
    pub times: PointTimes,
    /// What was repaired or lost.
    pub warnings: Vec<String>,
}

impl From<Cloud> for Decoded {
    fn from(cloud: Cloud) -> Self {
        Self { cloud, ..Self::default() }
    }
}

/// The name of the cloud format that a file's extension implies.
pub fn format_of(path: &Path) -> Option<&'static str> {
    Some(match files::extension(path).as_str() {
        "pcd" => "PCD",
        "ply" => "PLY",
        "las" | "laz" => "LAS",
        "e57" => "E57",
        "bin" if files::name(path).ends_with(".pcd.bin") => "nuScenes .pcd.bin",
        "bin" => "KITTI .bin",
        "xyz" | "csv" | "tsv" | "pts" | "asc" | "txt" => "XYZ",
        _ => return None,
    })
}

/// Reads a cloud in any format that [`format_of`] knows.
pub fn read(path: &Path, rule: TimeRule) -> Result<Decoded> {
    let bytes = || files::read(path, limits::FILE);
    let decoded = match format_of(path) {
        Some("PCD") => pcd::decode(&bytes()?, path, rule),
        Some("PLY") => ply::decode(&bytes()?, path, rule),
        Some("LAS") => las::read(path),
        Some("E57") => e57::read(path),
        Some("XYZ") => match table_kind(path) {
            kind if kind.is_no_cloud() => Err(Error::input(format!("it is no cloud: it holds {kind}"))),
            _ => xyz::parse(Lines::open(path)?, rule),
        },
        Some(format) => {
            let bytes = bytes()?;
            let has_rings = format.starts_with("nuScenes") || nuscenes::has_rings(&bytes);
            if has_rings { nuscenes::decode(&bytes) } else { kitti::decode(&bytes) }.map(Decoded::from)
        }
        None => Err(Error::input("its extension is none of pcd, ply, las, laz, e57, xyz, csv, pts and bin")),
    };
    decoded.map_err(|error| error.at(Place::file(path)))
}

/// The sensor's pose, if the file's header states one: a PCD's `VIEWPOINT`, or the pose of an E57's only scan.
pub fn read_viewpoint(path: &Path) -> Result<Option<Pose>> {
    let viewpoint = match format_of(path) {
        Some("PCD") => pcd::viewpoint(path),
        Some("E57") => e57::viewpoint(path),
        _ => Ok(None),
    };
    viewpoint.map_err(|error| error.at(Place::file(path)))
}

/// Runs another crate's parser, whose panic on a damaged file becomes an error.
fn catch_panic<T>(format: &str, parse: impl FnOnce() -> Result<T> + std::panic::UnwindSafe) -> Result<T> {
    std::panic::catch_unwind(parse).unwrap_or_else(|_| Err(Error::input(format!("the {format} data is damaged"))))
}
