//! Registration: one alignment loop with swappable parts, and the pairwise methods and odometry built on it.
//!
//! ```
//! use fossor_core::{Point, geometry::planar_pose};
//! use fossor_registration::align::{Aligner, Kernel, PointToPlane};
//! use fossor_registration::PlaneMap;
//!
//! // The corner of a room: a floor and two walls.
//! let grid = (0..3600).map(|i| ((i / 60) as f32 * 0.05, (i % 60) as f32 * 0.05));
//! let points: Vec<_> =
//!     grid.flat_map(|(a, b)| [Point::new(a, b, 0.0), Point::new(a, 0.0, b), Point::new(0.0, a, b)]).collect();
//! let mut map = PlaneMap::new(0.25);
//! map.insert(&points);
//!
//! let source: Vec<_> = points.iter().map(|&point| (point, 1.0)).collect();
//! let found = Aligner::new(map.from_level(0), PointToPlane, Kernel::cauchy(2.0)).align(&source, &planar_pose(0.1, -0.1, 0.02));
//! assert!(found.converged && found.target_from_source.translation.vector.norm() < 0.01);
//! ```

pub mod align;
pub mod odometry;
pub mod pairwise;
mod plane_map;
mod plugin;
mod projective;
mod rigid;
mod surface;
#[cfg(test)]
mod tests;

pub use plane_map::{PlaneLookup, PlaneMap};
pub use plugin::{OdometrySystems, RegistrationPlugin};
