//! Ray casting against a static mesh.
//!
//! obvhs builds the bounding volume hierarchy (BVH). Traversal is ours: coherent rays walk it as a packet, one to a
//! SIMD lane, with the instruction set chosen at run time.

mod frustum;
mod packet;
mod raster;
mod tree;
mod wide_node;

pub(crate) use packet::{LANES, PacketHits, RayPacket};
pub(crate) use raster::DepthBand;

use fossor_core::{Mesh, Point};
use wide_node::WideNode;

/// The triangle id of a ray or a pixel that hit nothing.
pub(crate) const NOTHING: u32 = u32::MAX;

/// A half line.
#[derive(Clone, Copy, Debug)]
pub struct Ray {
    /// Where it starts.
    pub origin: Point,
    /// A unit vector.
    pub direction: Point,
    /// Its maximum range.
    pub reach: f32,
}

/// Where a ray hit the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RayHit {
    /// From the ray's origin.
    pub distance: f32,
    /// The triangle's unit normal, which points into the air.
    pub normal: Point,
}

#[derive(Clone, Copy, Default)]
struct BvhNode {
    min: [f32; 3],
    max: [f32; 3],
    /// Where its children are, or a leaf's first triangle.
    first: u32,
    /// Zero for an inner node.
    triangles: u32,
}

#[derive(Clone, Copy, Default)]
struct Triangle {
    corner: [f32; 3],
    edges: [[f32; 3]; 2],
    /// The cross product of the edges.
    area_normal: [f32; 3],
    /// It counts as this much larger, in barycentric units, so that no ray leaks between two.
    overlap: f32,
    tag: u32,
}

impl Triangle {
    fn new([a, b, c]: [Point; 3], tag: u32) -> Self {
        let edges = [b - a, c - a];
        let area_normal = edges[0].cross(&edges[1]);
        let max_edge_m = edges[0].norm().max(edges[1].norm());
        // Rounding moves a ray by micrometres, which is a large fraction of a sliver's width.
        let overlap = (2e-5 * max_edge_m / area_normal.norm().max(f32::MIN_POSITIVE)).clamp(1e-4, 1e-2);
        Self { corner: a.into(), edges: edges.map(Into::into), area_normal: area_normal.into(), overlap, tag }
    }
}

/// A mesh with its BVH.
pub struct RayCaster {
    /// Depth first, as are the triangles: rays wait for memory far longer than they compute, so what
    /// is near in space must be near in memory. The first is the root.
    wide_nodes: Vec<WideNode>,
    triangles: Vec<Triangle>,
    level: fearless_simd::Level,
}

impl RayCaster {
    /// Indexes a mesh.
    pub fn new(mesh: &Mesh) -> Self {
        Self::tagged(mesh, &[])
    }

    /// Indexes a mesh, and keeps a number for each triangle. It is 0 for those beyond the end of `tags`.
    pub(crate) fn tagged(mesh: &Mesh, tags: &[u32]) -> Self {
        let (wide_nodes, triangles) = tree::build(mesh, tags);
        Self { wide_nodes, triangles, level: fearless_simd::Level::new() }
    }

    /// The first hit of each ray. It is fastest when neighbours in `rays` are close in space.
    pub fn cast(&self, rays: &[Ray]) -> Vec<Option<RayHit>> {
        let mut hits = Vec::with_capacity(rays.len());
        for rays in rays.chunks(LANES) {
            let PacketHits { distance, id } = self.cast_packet(&RayPacket::of(rays));
            let hit = |lane: usize| RayHit { distance: distance[lane], normal: self.facet(id[lane]).0.normalize() };
            hits.extend((0..rays.len()).map(|lane| (id[lane] != NOTHING).then(|| hit(lane))));
        }
        hits
    }

    /// The triangles of the leaves that reach into a box, and so all triangles that do.
    pub(crate) fn triangles_in(&self, low: &Point, high: &Point) -> Mesh {
        let mut mesh = Mesh::default();
        let mut stack = Vec::from_iter(self.wide_nodes.iter().take(1).flat_map(WideNode::children));
        while let Some(node) = stack.pop() {
            if (0..3).any(|axis| node.min[axis] > high[axis] || node.max[axis] < low[axis]) {
                continue;
            }
            if node.triangles == 0 {
                stack.extend(self.wide_nodes[node.first as usize].children());
            }
            for index in node.first..node.first + node.triangles {
                let Triangle { corner, edges: [first, second], .. } = self.triangles[index as usize];
                mesh.triangles.push([0, 1, 2].map(|corner| mesh.vertices.len() as u32 + corner));
                mesh.vertices.extend([[0.0; 3], first, second].map(|edge| Point::from(corner) + Point::from(edge)));
            }
        }
        mesh
    }

    pub(crate) fn triangle_count(&self) -> u32 {
        self.triangles.len() as u32
    }

    /// The normal, of any length, and the tag of the triangle with this id.
    #[inline]
    pub(crate) fn facet(&self, id: u32) -> (Point, u32) {
        let triangle = &self.triangles[id as usize];
        (triangle.area_normal.into(), triangle.tag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Every triangle in turn, in double precision.
    fn brute_force(mesh: &Mesh, ray: &Ray) -> Option<f32> {
        let origin = ray.origin.cast::<f64>();
        let direction = ray.direction.cast::<f64>();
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
