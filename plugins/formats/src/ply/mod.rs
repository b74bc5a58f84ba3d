//! The Stanford polygon format.

mod faces;
mod read;
mod write;

pub(crate) use faces::decode_mesh;
pub use read::decode;
pub use write::{write_cloud, write_colored_mesh};
