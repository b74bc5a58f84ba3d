//! The map of where the robot can drive.

mod clearance;
mod layers;
mod map;
mod stored;

pub use layers::Terrain;
pub(crate) use layers::{begin_terrain, update_terrain};
pub use map::{Evidence, Ground, TerrainCell, TerrainMap};
