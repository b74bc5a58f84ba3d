//! Point clouds. Every format is decoded by the names and types that it declares for its fields.

mod builder;
mod e57;
pub(crate) mod fields;
pub(crate) mod header;
pub mod kitti;
mod las;
mod lzf;
pub mod pcd;
mod times;
pub mod write;
pub mod xyz;

pub(crate) use builder::Builder;
pub use times::{PointTimes, TimeRule};

use crate::text::Lines;
use crate::{files, limits, ply};
use fossor_core::{Cloud, Error, Place, Result};
use std::path::Path;

/// A decoded cloud, and what came with it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The valid points.
    pub cloud: Cloud,
    /// The reference label of every input point, valid or not. Empty if there are none.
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

/// The name of the cloud format that a file's extension stands for.
pub fn format_of(path: &Path) -> Option<&'static str> {
    Some(match files::extension(path).as_str() {
        "pcd" => "PCD",
        "ply" => "PLY",
        "las" | "laz" => "LAS",
        "e57" => "E57",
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
        Some("XYZ") => xyz::parse(Lines::open(path)?, rule),
        Some(_) => kitti::decode(&bytes()?).map(Decoded::from),
        None => Err(Error::input("its extension is none of pcd, ply, las, laz, e57, xyz, csv, pts and bin")),
    };
    decoded.map_err(|error| error.at(Place::file(path)))
}

/// Runs another crate's parser, whose panic on a damaged file becomes an error.
fn guarded(format: &str, parse: impl FnOnce() -> Result<Decoded> + std::panic::UnwindSafe) -> Result<Decoded> {
    std::panic::catch_unwind(parse).unwrap_or_else(|_| Err(Error::input(format!("the {format} data is damaged"))))
}
