//! The 8-wide BVH that rays traverse: one SIMD step tests all boxes of a node.

use super::BvhNode;

/// The maximum number of children of a wide node.
pub(super) const WIDTH: usize = 8;

/// Sibling nodes as a structure of arrays.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct WideNode {
    pub min: [[f32; WIDTH]; 3],
    pub max: [[f32; WIDTH]; 3],
    pub first: [u32; WIDTH],
    pub triangles: [u16; WIDTH],
    count: u32,
}

impl WideNode {
    #[inline(always)]
    pub fn child(&self, slot: usize) -> BvhNode {
        BvhNode {
            min: [self.min[0][slot], self.min[1][slot], self.min[2][slot]],
            max: [self.max[0][slot], self.max[1][slot], self.max[2][slot]],
            first: self.first[slot],
            triangles: self.triangles[slot].into(),
        }
    }

    pub fn children(&self) -> impl Iterator<Item = BvhNode> {
        (0..self.count as usize).map(|slot| self.child(slot))
    }

    /// One bit for each child.
    #[inline(always)]
    pub fn slots(&self) -> u64 {
        (1 << self.count) - 1
    }
}

/// Appends the wide node for a node of the binary tree, and depth first all beneath it. Returns its index.
pub(super) fn widen(node: BvhNode, pairs: &[[BvhNode; 2]], wide_nodes: &mut Vec<WideNode>) -> u32 {
    let area = |node: &BvhNode| {
        let [x, y, z] = [0, 1, 2].map(|axis| node.max[axis] - node.min[axis]);
        x * y + y * z + z * x
    };
    let mut children = vec![node];
    while children.len() < WIDTH {
        let inner = (0..children.len()).filter(|&slot| children[slot].triangles == 0);
        let Some(largest) = inner.max_by(|&a, &b| area(&children[a]).total_cmp(&area(&children[b]))) else { break };
        children.splice(largest..=largest, pairs[children[largest].first as usize]);
    }
    let index = wide_nodes.len();
    let mut wide_node = WideNode { count: children.len() as u32, ..WideNode::default() };
    wide_nodes.push(WideNode::default());
    for (slot, child) in children.into_iter().enumerate() {
        for axis in 0..3 {
            wide_node.min[axis][slot] = child.min[axis];
            wide_node.max[axis][slot] = child.max[axis];
        }
        wide_node.first[slot] = if child.triangles == 0 { widen(child, pairs, wide_nodes) } else { child.first };
        wide_node.triangles[slot] = child.triangles as u16;
    }
    wide_nodes[index] = wide_node;
    index as u32
}
