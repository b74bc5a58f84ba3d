//! Manipulation: grasps for a parallel gripper, on unknown objects and on known parts.
//!
//! A method gets what the `tabletop` stage found, and returns grasps, best first. The plugin sends the
//! best as a [`Grip`](fossor_core::objects::Grip), which the simulator's gripper carries out.

mod candidates;
mod clearance;
mod parts;
mod plugin;
mod sampled;
mod stage;

pub use parts::{Parts, PartsSettings};
pub use plugin::ManipulationPlugin;
pub use sampled::Sampled;
pub use stage::{Grasp, Grasping, Picks, Verdict};
