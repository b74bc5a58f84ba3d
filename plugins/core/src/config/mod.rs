//! Settings, and the registry in which methods are looked up by name.

mod choice;
mod fragment;
mod method;
mod names;
mod registry;
mod settings;

pub use choice::Choice;
pub use fragment::{Fragment, parse_ron, to_ron};
pub use method::{Capability, Method, Setup, Stage};
pub use names::{nearest_name, unknown_name};
pub use registry::{RegisterMethod, Registry};
pub use settings::{Bounded, NoSettings, Settings, patch};
