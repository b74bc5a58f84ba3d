//! The Stanford polygon format.

mod read;
mod write;

pub use read::decode;
pub use write::{write_cloud, write_mesh};
