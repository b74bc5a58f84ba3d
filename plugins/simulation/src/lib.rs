//! The simulator: a generated site, a rigid body in rapier, and sensors ray-cast on the CPU.
//!
//! Sites, bodies, motions and sensor models are looked up by name in the registry, like methods.
//!
//! ```
//! use fossor_simulation::sites::{Room, SiteBuilder};
//! use fossor_simulation::{Point, Ray, RayCaster};
//!
//! let site = Room::default().build(&fossor_core::Random::new(1))?;
//! let down = Ray { origin: Point::z(), direction: -Point::z(), reach: 10.0 };
//! let floor = RayCaster::new(&site.mesh).cast(&[down])[0].expect("a room has a floor");
//! assert!((floor.distance - 1.0).abs() < 1e-3);
//! # Ok::<(), fossor_core::Error>(())
//! ```

pub mod bodies;
mod events;
mod gripper;
mod look;
pub mod motion;
mod physics;
mod plugin;
mod rays;
mod reachable;
mod scenery;
pub mod sensors;
pub mod sites;
mod vehicle;
mod visible;

pub use events::{move_thing, remove_thing};
pub use fossor_core::Point;
pub use gripper::GripperPlugin;
pub use plugin::{MountedSensor, SimulationPlugin, start};
pub use rays::{Hit, Ray, RayCaster};
pub use scenery::Scenery;
