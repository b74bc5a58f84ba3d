//! The most that readers accept. Input past a limit is refused before it is read.

use fossor_files::{Error, Result};

/// A bound on some size of the input.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// The largest value allowed.
    pub most: u64,
    unit: &'static str,
}

/// A text file that is read whole, such as a scene.
pub const TEXT: Limit = Limit { most: 256 << 20, unit: "bytes" };
/// One line of a text file.
pub const LINE: Limit = Limit { most: 1 << 20, unit: "bytes" };
/// One chunk or message of a bag, after decompression.
pub const CHUNK: Limit = Limit { most: 512 << 20, unit: "bytes" };
/// One binary point cloud or image file, after decompression.
pub const FILE: Limit = Limit { most: 4 << 30, unit: "bytes" };
/// One cloud.
pub const POINTS: Limit = Limit { most: 200_000_000, unit: "points" };
/// One mesh, with each instance counted.
pub const TRIANGLES: Limit = Limit { most: 30_000_000, unit: "triangles" };
/// Its vertices.
pub const VERTICES: Limit = Limit { most: 90_000_000, unit: "vertices" };
/// One of its faces. Triangulating a face that crosses itself takes seconds at this size.
pub const CORNERS: Limit = Limit { most: 10_000, unit: "corners" };
/// One image.
pub const PIXELS: Limit = Limit { most: 1 << 26, unit: "pixels" };
/// One trajectory.
pub const POSES: Limit = Limit { most: 20_000_000, unit: "poses" };
/// One pose graph.
pub const EDGES: Limit = Limit { most: 5_000_000, unit: "edges or vertices" };

impl Limit {
    /// `size` if it is within the limit, or else an error that calls the thing `what`.
    pub fn check(self, what: &str, size: u64) -> Result<usize> {
        let Self { most, unit } = self;
        let within = usize::try_from(size).ok().filter(|_| size <= most);
        within.ok_or_else(|| Error::input(format!("{what} has {size} {unit}; the limit is {most}")))
    }
}
