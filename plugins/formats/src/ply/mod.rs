//! The Stanford polygon format.

mod write;

pub use write::{write_cloud, write_mesh};
