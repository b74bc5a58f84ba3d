//! Builds the BVH. A large mesh is first halved into chunks, which obvhs then takes one at
//! a time on each thread, so that its working memory does not grow with the site.

use super::wide_node::{WideNode, widen};
use super::{BvhNode, Triangle};
use fossor_core::{Mesh, Point};
use obvhs::BvhBuildParams;
use obvhs::aabb::Aabb;
use obvhs::bvh2::{Bvh2, builder::build_bvh2};
use std::time::Duration;

/// Boxes are this much larger than their triangles, so that rounding lets no ray slip past one.
const BOX_PADDING_M: f32 = 1e-4;
const MAX_CHUNK_TRIANGLES: usize = 1 << 16;

/// Two siblings of the binary tree.
type NodePair = [BvhNode; 2];

/// A root, and the pairs beneath it, which count from zero.
struct Subtree {
    root: BvhNode,
    pairs: Vec<NodePair>,
}

/// The wide nodes of a mesh's tree, and its triangles in the order of the leaves.
pub(super) fn build(mesh: &Mesh, tags: &[u32]) -> (Vec<WideNode>, Vec<Triangle>) {
    let mut triangles = vec![Triangle::default(); mesh.triangles.len()];
    if triangles.is_empty() {
        return (Vec::new(), triangles);
    }
    let mut members: Vec<u32> = (0..triangles.len() as u32).collect();
    let Subtree { root, pairs } = BvhBuilder { mesh, tags }.subtree(&mut members, &mut triangles, 0);
    let mut wide_nodes = Vec::new();
    widen(root, &pairs, &mut wide_nodes);
    wide_nodes.shrink_to_fit();
    (wide_nodes, triangles)
}

impl Subtree {
    /// Moves it to the end of `pairs`, and returns its root.
    fn append_to(self, pairs: &mut Vec<NodePair>) -> BvhNode {
        let offset = pairs.len() as u32;
        let moved =
            |node: BvhNode| BvhNode { first: node.first + if node.triangles == 0 { offset } else { 0 }, ..node };
        pairs.reserve_exact(self.pairs.len());
        pairs.extend(self.pairs.into_iter().map(|pair| pair.map(moved)));
        moved(self.root)
    }
}

struct BvhBuilder<'a> {
    mesh: &'a Mesh,
    tags: &'a [u32],
}

impl BvhBuilder<'_> {
    fn corners(&self, triangle: u32) -> [Point; 3] {
        self.mesh.triangles[triangle as usize].map(|corner| self.mesh.vertices[corner as usize])
    }

    /// The tree over some triangles, which it writes to `sorted`: the part of all that begins at `first`.
    fn subtree(&self, members: &mut [u32], sorted: &mut [Triangle], first: usize) -> Subtree {
        if members.len() <= MAX_CHUNK_TRIANGLES {
            return self.chunk(members, sorted, first);
        }
        let position = |triangle: &u32| self.mesh.vertices[self.mesh.triangles[*triangle as usize][0] as usize];
        let [low, high] = members
            .iter()
            .map(position)
            .fold([position(&members[0]); 2], |[low, high], next| [low.inf(&next), high.sup(&next)]);
        let axis = (high - low).imax();
        let half = members.len() / 2;
        members.select_nth_unstable_by(half, |a, b| position(a)[axis].total_cmp(&position(b)[axis]));
        let (lower, upper) = members.split_at_mut(half);
        let (before, after) = sorted.split_at_mut(half);
        let halves = rayon::join(|| self.subtree(lower, before, first), || self.subtree(upper, after, first + half));

        let mut pairs = vec![NodePair::default()];
        let [a, b] = [halves.0, halves.1].map(|half| half.append_to(&mut pairs));
        pairs[0] = [a, b];
        let min = Point::from(a.min).inf(&b.min.into()).into();
        let max = Point::from(a.max).sup(&b.max.into()).into();
        Subtree { root: BvhNode { min, max, first: 0, triangles: 0 }, pairs }
    }

    fn chunk(&self, members: &[u32], sorted: &mut [Triangle], first: usize) -> Subtree {
        let bounds = |&triangle: &u32| {
            let [a, b, c] = self.corners(triangle);
            let min = a.inf(&b).inf(&c).add_scalar(-BOX_PADDING_M);
            let max = a.sup(&b).sup(&c).add_scalar(BOX_PADDING_M);
            Aabb::new(<[f32; 3]>::from(min).into(), <[f32; 3]>::from(max).into())
        };
        let tree = build_bvh2(
            &members.iter().map(bounds).collect::<Vec<Aabb>>(),
            BvhBuildParams::fast_build(),
            &mut Duration::default(),
        );
        let mut pairs = Vec::new();
        let mut order = Vec::with_capacity(members.len());
        let root = copy(&tree, 0, first, &mut pairs, &mut order);
        for (slot, member) in sorted.iter_mut().zip(order) {
            let triangle = members[member as usize];
            *slot = Triangle::new(self.corners(triangle), self.tags.get(triangle as usize).copied().unwrap_or(0));
        }
        Subtree { root, pairs }
    }
}

/// Lays a node of obvhs's tree out depth first, and notes the order of the triangles beneath it.
fn copy(tree: &Bvh2, index: u32, first_triangle: usize, pairs: &mut Vec<NodePair>, order: &mut Vec<u32>) -> BvhNode {
    let node = &tree.nodes[index as usize];
    let first = if node.is_leaf() { first_triangle + order.len() } else { pairs.len() };
    if node.is_leaf() {
        order.extend(&tree.primitive_indices[node.first_index as usize..][..node.prim_count as usize]);
    } else {
        pairs.push(NodePair::default());
        pairs[first] = [0, 1].map(|child| copy(tree, node.first_index + child, first_triangle, pairs, order));
    }
    BvhNode {
        min: node.aabb().min.to_array(),
        max: node.aabb().max.to_array(),
        first: first as u32,
        triangles: node.prim_count,
    }
}
