//! Manipulation: grasps for a parallel gripper, on unknown objects and on known parts.
//!
//! A method gets what the `tabletop` stage found, and returns grasps, best first. The plugin sends the
//! best as a [`Grip`](fossor_core::objects::Grip), which the simulator's gripper carries out.
//!
//! ```
//! use fossor_core::prelude::*;
//! use fossor_manipulation::{Grasping, Sampled};
//!
//! // Without a table in view there is nothing to count, which is not the same as an empty table.
//! let plan = Sampled::default().plan(&Scan::new(Cloud::default()), &Default::default())?;
//! assert!(plan.grasps.is_empty() && plan.objects.is_none());
//! # fossor_core::Result::<()>::Ok(())
//! ```

mod candidates;
mod clearance;
mod parts;
mod plugin;
mod sampled;
mod stage;

pub use parts::{Parts, PartsSettings};
pub use plugin::ManipulationPlugin;
pub use sampled::Sampled;
pub use stage::{Grasp, GraspPlan, Grasping, PartMatch};
