//! Indexed triangle meshes.

use super::Point;
use rustc_hash::FxHashMap;

/// Triangles over shared vertices, wound anticlockwise as seen from free space.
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

    /// The area of all triangles.
    pub fn area_m2(&self) -> f64 {
        self.corners().map(|[a, b, c]| f64::from((b - a).cross(&(c - a)).norm()) / 2.0).sum()
    }

    /// Cuts the triangles into patches of at most about `size_m`, and visits each one's centroid with a normal
    /// that is as long as its area.
    pub fn visit_patches(&self, size_m: f32, mut visit: impl FnMut(Point, Point)) {
        let mut stack = Vec::new();
        for corners in self.corners() {
            stack.push(corners);
            while let Some([a, b, c]) = stack.pop() {
                let normal = (b - a).cross(&(c - a)) / 2.0;
                let length = |[from, to, _]: &[Point; 3]| (to - from).norm_squared();
                let rotations = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
                let [a, b, c] =
                    rotations.max_by(|one, other| length(one).total_cmp(&length(other))).unwrap_or_default();
                let middle = (a + b) / 2.0;
                let area = normal.norm();
                // Split the longest edge, unless the triangle is a sliver or rounding would leave it unchanged.
                if (b - a).norm() > 1.5 * size_m
                    && area > 0.02 * size_m * size_m
                    && middle != a
                    && middle != b
                    && area.is_finite()
                {
                    stack.extend([[a, middle, c], [middle, b, c]]);
                } else if area > 0.0 {
                    visit((a + b + c) / 3.0, normal);
                }
            }
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(32))]

        #[test]
        fn patches_are_small_and_add_up_to_their_triangle(corners in prop::array::uniform3(prop::array::uniform3(-3f32..3.0))) {
            let [a, b, c] = corners.map(Point::from);
            let mesh = Mesh::new(vec![a, b, c], vec![[0, 1, 2]]);
            let mut normals = Point::zeros();
            let mut moment = Point::zeros();
            mesh.visit_patches(0.2, |centroid, normal| {
                assert!(normal.norm() < 0.04);
                normals += normal;
                moment += centroid * normal.norm();
            });
            prop_assert!((normals - (b - a).cross(&(c - a)) / 2.0).norm() < 1e-2);
            prop_assert!((moment / mesh.area_m2() as f32 - (a + b + c) / 3.0).norm() < 1e-2);
        }
    }
}
