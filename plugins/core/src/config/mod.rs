//! Settings, and the registry in which methods are looked up by name.

mod choice;
mod method;
mod registry;
mod settings;

pub use choice::Choice;
pub use fossor_files::{Fragment, nearest_name, parse_ron, to_ron, unknown_name};
pub use method::{Capability, Method, Setup, Stage};
pub use registry::{RegisterMethod, Registry};
pub use settings::{Bounded, NoSettings, Settings, patch};
