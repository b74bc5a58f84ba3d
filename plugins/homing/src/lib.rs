//! Homing: bringing the robot back to its start.
//!
//! ```
//! use fossor_core::{Point, Pose};
//! use fossor_homing::{HomingInput, Homing, HomingAction, Planned, PlannedSettings};
//! use fossor_mapping::Keyframes;
//! use fossor_navigation::Progress;
//!
//! let keyframes = Keyframes::default();
//! let away = Pose::translation(5.0, 0.0, 0.0);
//! let input = HomingInput::new(&keyframes, away, Point::zeros(), Progress::Idle);
//! let action = Planned::new(PlannedSettings::default()).guide(&input)?;
//! assert!(matches!(action, HomingAction::GoTo(goal) if keyframes.locate(&goal.at) == Point::zeros()));
//! # Ok::<(), fossor_core::Error>(())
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
pub use stage::{Homing, HomingAction, HomingInput};
