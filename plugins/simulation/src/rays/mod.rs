//! Ray casting against a mesh that stands still.
//!
//! obvhs builds the tree. Traversal is ours: sixteen neighbouring rays walk it together, one to a
//! SIMD lane, with the instruction set chosen at run time.

mod packet;

pub(crate) use packet::{LANES, Packet};

use fossor_core::{Mesh, Point};
use obvhs::aabb::Aabb;
use obvhs::{BvhBuildParams, bvh2::builder::build_bvh2};
use std::time::Duration;

/// Boxes are this much larger than their triangles, so that rounding lets no ray slip past one.
const BOX_PADDING_M: f32 = 1e-4;

/// A half line.
#[derive(Clone, Copy, Debug)]
pub struct Ray {
    /// Where it starts.
    pub origin: Point,
    /// A unit vector.
    pub direction: Point,
    /// How far it goes.
    pub reach: f32,
}

/// Where a ray met the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// From the ray's origin.
    pub distance: f32,
    /// The triangle's unit normal, which points into the air.
    pub normal: Point,
}

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Node {
    min: [f32; 3],
    max: [f32; 3],
    /// The first of two adjacent children, or a leaf's first triangle.
    first: u32,
    /// Zero for an inner node.
    triangles: u16,
    /// Bit `n` is set if rays into octant `n` should visit the second child first.
    second_first: u8,
}

#[derive(Clone, Copy)]
struct Triangle {
    corner: [f32; 3],
    edges: [[f32; 3]; 2],
    /// The cross product of the edges.
    area_normal: [f32; 3],
}

/// A mesh, indexed for rays.
pub struct RayCaster {
    nodes: Vec<Node>,
    triangles: Vec<Triangle>,
    level: fearless_simd::Level,
}

impl RayCaster {
    /// Indexes a mesh.
    pub fn new(mesh: &Mesh) -> Self {
        let corners: Vec<[Point; 3]> = mesh.corners().collect();
        let bounds = |[a, b, c]: &[Point; 3]| {
            let (min, max) = (a.inf(b).inf(c).add_scalar(-BOX_PADDING_M), a.sup(b).sup(c).add_scalar(BOX_PADDING_M));
            Aabb::new(<[f32; 3]>::from(min).into(), <[f32; 3]>::from(max).into())
        };
        let boxes: Vec<Aabb> = corners.iter().map(bounds).collect();
        let params = BvhBuildParams { max_prims_per_leaf: 4, ..BvhBuildParams::fast_build() };
        let tree = build_bvh2(&boxes, params, &mut Duration::default());

        let centre = |node: u32| Point::from(tree.nodes[node as usize].aabb().center().to_array());
        let nodes = tree.nodes.iter().map(|node| Node {
            min: node.aabb().min.to_array(),
            max: node.aabb().max.to_array(),
            first: node.first_index,
            triangles: node.prim_count as u16,
            second_first: match node.prim_count {
                0 => octants_against(centre(node.first_index + 1) - centre(node.first_index)),
                _ => 0,
            },
        });
        let triangles = tree.primitive_indices.iter().map(|&index| {
            let [a, b, c] = corners[index as usize];
            let edges = [b - a, c - a];
            Triangle { corner: a.into(), edges: edges.map(Into::into), area_normal: edges[0].cross(&edges[1]).into() }
        });
        Self { nodes: nodes.collect(), triangles: triangles.collect(), level: fearless_simd::Level::new() }
    }

    /// The first hit of each ray. It is fastest when neighbours in `rays` are close in space.
    pub fn cast(&self, rays: &[Ray]) -> Vec<Option<Hit>> {
        let mut hits = Vec::with_capacity(rays.len());
        for rays in rays.chunks(LANES) {
            let mut packet = Packet::default();
            (0..LANES).for_each(|lane| packet.set(lane, &rays[lane % rays.len()]));
            let found = self.cast_packet(&packet);
            hits.extend((0..rays.len()).map(|lane| found.hit(lane, self)));
        }
        hits
    }
}

/// The octants whose rays run against `offset`, along its longest axis.
fn octants_against(offset: Point) -> u8 {
    let axis = offset.iamax();
    (0..8).filter(|octant| (octant >> axis & 1 == 1) == (offset[axis] > 0.0)).map(|octant| 1 << octant).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Every triangle in turn, in double precision.
    fn brute_force(mesh: &Mesh, ray: &Ray) -> Option<f32> {
        let (origin, direction) = (ray.origin.cast::<f64>(), ray.direction.cast::<f64>());
        let distances = mesh.corners().filter_map(|corners| {
            let [a, b, c] = corners.map(|corner| corner.cast::<f64>());
            let solved = nalgebra::Matrix3::from_columns(&[b - a, c - a, -direction]).try_inverse()? * (origin - a);
            (solved.min() >= 0.0 && solved.x + solved.y <= 1.0).then_some(solved.z as f32)
        });
        distances.filter(|&distance| distance <= ray.reach).min_by(f32::total_cmp)
    }

    fn points(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Point>> {
        prop::collection::vec(prop::array::uniform3(-3.0f32..3.0).prop_map(Point::from), count)
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(48))]

        #[test]
        fn packets_agree_with_brute_force(vertices in points(0..90), ends in points(2..60)) {
            let triangles = (0..vertices.len() as u32 / 3).map(|i| [3 * i, 3 * i + 1, 3 * i + 2]).collect();
            let mesh = Mesh::new(vertices, triangles);
            let towards = |pair: &[Point]| Ray { origin: pair[0], direction: (pair[1] - pair[0]).normalize(), reach: 4.0 };
            let along_an_axis = Ray { origin: ends[0], direction: -Point::y(), reach: 4.0 };
            let rays: Vec<Ray> = ends.windows(2).map(towards).chain([along_an_axis]).collect();
            for (ray, hit) in rays.iter().zip(RayCaster::new(&mesh).cast(&rays)) {
                let [found, expected] = [hit.map(|hit| hit.distance), brute_force(&mesh, ray)].map(|it| it.unwrap_or(-1.0));
                prop_assert!((found - expected).abs() < 1e-3, "{found} is not {expected}");
            }
        }
    }
}
