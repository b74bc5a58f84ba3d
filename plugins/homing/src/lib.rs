//! Homing: bringing the robot back to its start.
//!
//! ```
//! use fossor_core::{Point, Pose};
//! use fossor_homing::{Homeward, Homing, Leg, Planned, PlannedSettings};
//! use fossor_mapping::Keyframes;
//! use fossor_navigation::Progress;
//!
//! let (keyframes, away) = (Keyframes::default(), Pose::translation(5.0, 0.0, 0.0));
//! let leg = Planned::new(PlannedSettings::default()).guide(&Homeward::new(&keyframes, away, Point::zeros(), Progress::Idle));
//! assert!(matches!(leg, Leg::GoTo(goal) if keyframes.locate(&goal.at) == Point::zeros()));
//! ```

mod checked;
mod planned;
mod plugin;
mod recognition;
mod reserve;
mod rewind;
mod stage;

pub use checked::{Checked, CheckedSettings};
pub use planned::{Planned, PlannedSettings};
pub use plugin::HomingPlugin;
pub use rewind::{Rewind, RewindSettings};
pub use stage::{Homeward, Homing, Leg};
