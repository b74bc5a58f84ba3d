//! What every Fossor plugin shares: time, geometry, sensor messages, the schedule and the registry.
//!
//! Units are metres and radians, time is integer nanoseconds, and axes follow ROS (REP 103 and
//! 105). Transforms are named `target_from_source`.
//!
//! ```
//! use fossor_core::{Stamp, StampedPose, geometry};
//!
//! let path = [
//!     StampedPose::new(Stamp::from_seconds(0.0), geometry::planar_pose(0.0, 0.0, 0.0)),
//!     StampedPose::new(Stamp::from_seconds(2.0), geometry::planar_pose(1.0, 0.0, 0.0)),
//! ];
//! let halfway = geometry::pose_at(&path, Stamp::from_seconds(1.0)).unwrap();
//! assert_eq!(halfway.translation.x, 0.5);
//! ```

pub mod config;
pub mod disk;
pub mod drawing;
mod error;
pub mod geometry;
pub mod objects;
pub mod pipeline;
mod quantile;
mod random;
mod robot;
pub mod sensing;
mod time;

pub use error::{Error, Place, Result};
pub use geometry::{Cloud, Mesh, Point, Pose, StampedPose, Twist};
pub use quantile::quantile;
pub use random::Random;
pub use robot::{Body, Drive, Keyframe, Localisation, Locomotion, Robot};
pub use time::{Clock, Stamp, TICK};

/// The usual imports of a plugin.
pub mod prelude {
    pub use crate::config::{Capability, Method, NoSettings, RegisterMethod, Settings, Setup, Stage};
    pub use crate::drawing::{Canvas, Color, Drawing};
    pub use crate::pipeline::{Ending, Finish, Instance, Journal, Metrics, Outcome, SceneEvent, Step, Tick, Timings};
    pub use crate::sensing::{Measurement, PosedScan, Reading, Scan, Sensor, SensorKind};
    pub use crate::{
        Body, Clock, Cloud, Drive, Error, Keyframe, Localisation, Mesh, Point, Pose, Random, Result, Robot, Stamp,
        StampedPose, Twist, settings,
    };
}

/// A `proptest` configuration with a fixed seed and no regression files, for Fossor's own tests.
#[doc(hidden)]
#[macro_export]
macro_rules! seeded_cases {
    ($cases:expr) => {
        proptest::test_runner::Config {
            cases: $cases,
            failure_persistence: None,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        }
    };
}
