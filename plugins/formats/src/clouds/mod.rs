//! Point clouds. Every format is decoded by the names and types that it declares for its fields.

#[allow(dead_code)]
mod builder;
pub mod kitti;

use fossor_core::Cloud;

/// A decoded cloud, and what came with it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The valid points.
    pub cloud: Cloud,
    /// The reference label of every input point, valid or not. Empty if there are none.
    pub labels: Vec<u32>,
    /// What was guessed, repaired or lost.
    pub warnings: Vec<String>,
}
