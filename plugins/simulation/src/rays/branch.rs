//! The tree as rays walk it: eight boxes to a branch, so that one step tests them all.

use super::Node;

/// The most children of a branch.
pub(super) const WIDTH: usize = 8;

/// Siblings, one array a coordinate.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct Branch {
    pub min: [[f32; WIDTH]; 3],
    pub max: [[f32; WIDTH]; 3],
    pub first: [u32; WIDTH],
    pub triangles: [u16; WIDTH],
    count: u32,
}

impl Branch {
    #[inline(always)]
    pub fn child(&self, slot: usize) -> Node {
        Node {
            min: [self.min[0][slot], self.min[1][slot], self.min[2][slot]],
            max: [self.max[0][slot], self.max[1][slot], self.max[2][slot]],
            first: self.first[slot],
            triangles: self.triangles[slot].into(),
        }
    }

    pub fn children(&self) -> impl Iterator<Item = Node> {
        (0..self.count as usize).map(|slot| self.child(slot))
    }

    /// One bit for each child.
    #[inline(always)]
    pub fn slots(&self) -> u64 {
        (1 << self.count) - 1
    }
}

/// Appends the branch of a node of the binary tree, and depth first all beneath it. Returns its index.
pub(super) fn widen(node: Node, pairs: &[[Node; 2]], branches: &mut Vec<Branch>) -> u32 {
    let area = |node: &Node| {
        let [x, y, z] = [0, 1, 2].map(|axis| node.max[axis] - node.min[axis]);
        x * y + y * z + z * x
    };
    let mut children = vec![node];
    while children.len() < WIDTH {
        let inner = (0..children.len()).filter(|&slot| children[slot].triangles == 0);
        let Some(largest) = inner.max_by(|&a, &b| area(&children[a]).total_cmp(&area(&children[b]))) else { break };
        children.splice(largest..=largest, pairs[children[largest].first as usize]);
    }
    let index = branches.len();
    let mut branch = Branch { count: children.len() as u32, ..Branch::default() };
    branches.push(Branch::default());
    for (slot, child) in children.into_iter().enumerate() {
        (0..3).for_each(|axis| (branch.min[axis][slot], branch.max[axis][slot]) = (child.min[axis], child.max[axis]));
        branch.first[slot] = if child.triangles == 0 { widen(child, pairs, branches) } else { child.first };
        branch.triangles[slot] = child.triangles as u16;
    }
    branches[index] = branch;
    index as u32
}
