//! The largest inputs that readers accept. Input past a limit is refused before it is read.

use fossor_files::{Error, Result};

/// A bound on some size of the input.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// The largest value allowed.
    pub max: u64,
    unit: &'static str,
}

/// A text file that is read whole, such as a scene.
pub const TEXT: Limit = Limit { max: 256 << 20, unit: "bytes" };
/// One line of a text file.
pub const LINE: Limit = Limit { max: 1 << 20, unit: "bytes" };
/// One chunk or message of a bag, after decompression.
pub const CHUNK: Limit = Limit { max: 512 << 20, unit: "bytes" };
/// One binary point cloud or image file, after decompression.
pub const FILE: Limit = Limit { max: 4 << 30, unit: "bytes" };
/// One cloud.
pub const POINTS: Limit = Limit { max: 200_000_000, unit: "points" };
/// One mesh, with each instance counted.
pub const TRIANGLES: Limit = Limit { max: 30_000_000, unit: "triangles" };
/// Its vertices.
pub const VERTICES: Limit = Limit { max: 90_000_000, unit: "vertices" };
/// One of its faces. Triangulating a face that crosses itself takes seconds at this size.
pub const CORNERS: Limit = Limit { max: 10_000, unit: "corners" };
/// One image.
pub const PIXELS: Limit = Limit { max: 1 << 26, unit: "pixels" };
/// One trajectory.
pub const POSES: Limit = Limit { max: 20_000_000, unit: "poses" };
/// One pose graph.
pub const EDGES: Limit = Limit { max: 5_000_000, unit: "edges or vertices" };

impl Limit {
    /// `size` if it is within the limit, or else an error that calls the thing `what`.
    pub fn check(self, what: &str, size: u64) -> Result<usize> {
        let Self { max, unit } = self;
        match usize::try_from(size) {
            Ok(checked) if size <= max => Ok(checked),
            _ => Err(Error::input(format!("{what} has {size} {unit}; the limit is {max}"))),
        }
    }
}
