//! Mapping: keyframes, the local maps that hang on them, and the global views made from those.
//!
//! Whatever moves a [`Keyframe`](fossor_core::Keyframe) moves all that is anchored to it:
//!
//! ```
//! use fossor_core::{Keyframe, Point, Pose, Stamp, geometry::planar_pose};
//! use fossor_mapping::Keyframes;
//!
//! let before = Keyframe::new(Stamp(0), planar_pose(1.0, 0.0, 0.0), &Pose::identity());
//! let goal = Keyframes::from_iter([before]).anchor(&Point::new(2.0, 0.0, 0.0));
//! let after = Keyframe::new(Stamp(0), before.odom_from_keyframe, &planar_pose(0.0, 0.5, 0.0));
//! assert_eq!(Keyframes::from_iter([after]).locate(&goal), Point::new(2.0, 0.5, 0.0));
//! ```

mod correction;
mod drawing;
pub mod graph;
mod keyframes;
mod local_maps;
mod occupancy;
mod plugin;
mod stage;

pub use keyframes::{Anchored, Keyframes};
pub use local_maps::{LocalMaps, LocalMapsSettings};
pub use occupancy::occupancy;
pub use plugin::{KeyframeSystems, MappingPlugin};
pub use stage::{LocalMap, MapUpdate, Mapping, point_map};
