//! Indexed triangle meshes.

use super::Point;
use rustc_hash::FxHashMap;

/// Triangles over shared vertices, wound anticlockwise as seen from the air.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Mesh {
    /// Positions.
    pub vertices: Vec<Point>,
    /// Indices into `vertices`.
    pub triangles: Vec<[u32; 3]>,
}

impl Mesh {
    /// A mesh whose indices the caller has checked.
    pub fn new(vertices: Vec<Point>, triangles: Vec<[u32; 3]>) -> Self {
        Self { vertices, triangles }
    }

    /// The corners of every triangle.
    pub fn corners(&self) -> impl ExactSizeIterator<Item = [Point; 3]> + '_ {
        self.triangles.iter().map(|triangle| triangle.map(|index| self.vertices[index as usize]))
    }

    /// Whether every edge joins exactly two triangles, which run along it in opposite directions.
    pub fn is_watertight(&self) -> bool {
        let mut uses = FxHashMap::<(u32, u32), u32>::default();
        for &[a, b, c] in &self.triangles {
            for edge in [(a, b), (b, c), (c, a)] {
                *uses.entry(edge).or_default() += 1;
            }
        }
        uses.iter().all(|(&(from, to), &count)| count == 1 && uses.contains_key(&(to, from)))
    }
}
