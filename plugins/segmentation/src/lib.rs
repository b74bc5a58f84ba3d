//! Segmentation: ground, clusters, planes, shapes, stairs, tabletops, tracks and classes.
//!
//! Every method can be called without an `App`:
//!
//! ```
//! use fossor_core::prelude::*;
//! use fossor_segmentation::{Clusters, Euclidean, Ground, Patches, View};
//!
//! // A yard, 1.7 m beneath the sensor, with a post in it.
//! let yard = (0..40_000).map(|i| Point::new((i % 200) as f32 * 0.1 - 10.0, (i / 200) as f32 * 0.1 - 10.0, -1.7));
//! let post = (0..40).map(|i| Point::new(5.05, 2.05, i as f32 * 0.05 - 1.4));
//! let scan = Scan::new(Cloud::from_points(yard.chain(post).collect()));
//!
//! let view = View::of_lidar(&scan);
//! let ground = Patches::default().find(&view)?;
//! let clusters = Euclidean::default().find(&view, &ground)?;
//! assert_eq!(clusters.iter().map(Vec::len).collect::<Vec<_>>(), [40]);
//! # fossor_core::Result::<()>::Ok(())
//! ```

mod classes;
mod clusters;
mod drawing;
mod dust;
mod fitting;
mod ground;
mod neighbours;
mod object_range_image;
mod outline;
mod planes;
mod plugin;
#[doc(hidden)]
pub mod records;
#[cfg(test)]
mod rig;
#[cfg(test)]
mod robustness;
mod segments;
mod shapes;
mod stages;
mod stairs;
mod surface;
mod tabletop;
mod tracking;
mod vertical;
mod view;

pub use classes::{Classes, ObjectKey, Spectral, SpectralSettings};
pub use clusters::{Clusters, Euclidean, RangeAngleClusters};
pub use dust::Dust;
pub use fitting::PlaneFrame;
pub use ground::{Ground, Patches, RangeAngleGround};
pub use object_range_image::ObjectRangeImage;
pub use planes::{Approximate, NormalSpace, Outline, Plane, Planes, Probabilistic};
pub use plugin::{SegmentationPlugin, SegmentationSystems};
pub use segments::{Object, Segmented, Segments};
pub use shapes::{Primitive, Ransac, Regions, Shape, Shapes};
pub use stairs::{Stair, StairPlanes, Staircase, Stairs};
pub use tabletop::{Fast, SUPPORTS, Support, Tabletop, Tof};
pub use tracking::{Kalman, KalmanSettings, TrackedObject, Tracker, Validated, ValidatedSettings};
pub use view::View;

/// What `clusters` and `tabletop` give.
pub const OBJECTS: fossor_core::config::Capability =
    fossor_core::config::Capability("a `clusters` or `tabletop` stage");
