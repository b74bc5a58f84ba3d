//! Best-first search over numbered nodes: Dijkstra's algorithm, or A* with a heuristic.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Add;

/// A cost that is never negative: `f32` or `f64`.
pub trait Cost: Copy + Default + PartialOrd + Add<Output = Self> {
    /// An integer that sorts as the cost does.
    type Key: Copy + Default + Ord;

    /// The cost's bits.
    fn key(self) -> Self::Key;
}

impl Cost for f32 {
    type Key = u32;

    fn key(self) -> u32 {
        self.to_bits()
    }
}

impl Cost for f64 {
    type Key = u64;

    fn key(self) -> u64 {
        self.to_bits()
    }
}

/// A priority queue of nodes. Of equal costs, the lowest node comes first.
#[derive(Default)]
pub struct OpenList<C: Cost>(BinaryHeap<Reverse<(C::Key, u32)>>);

impl<C: Cost> OpenList<C> {
    /// Adds a node, which may be in the list already.
    #[inline]
    pub fn push(&mut self, node: usize, priority: C) {
        self.0.push(Reverse((priority.key(), node as u32)));
    }

    /// Takes out the cheapest node.
    #[inline]
    pub fn pop(&mut self) -> Option<usize> {
        self.0.pop().map(|Reverse((_, node))| node as usize)
    }

    /// Whether no node is left.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// The state of a search. The caller expands each node that it [settles](Self::settle_next), so the graph may be
/// implicit. The memory is reused from one search to the next.
///
/// ```
/// let edges = [vec![(1, 1.0), (2, 5.0)], vec![(2, 1.0)], vec![]];
/// let mut search = fossor_geometry::BestFirstSearch::<f32>::default();
/// search.begin(0);
/// while let Some((node, cost)) = search.settle_next() {
///     for &(next, length) in &edges[node] {
///         search.relax(next, node, cost + length, || 0.0);
///     }
/// }
/// assert_eq!(search.path_to(2), [0, 1, 2]);
/// ```
#[derive(Default)]
pub struct BestFirstSearch<C: Cost> {
    nodes: Vec<NodeState<C>>,
    open: OpenList<C>,
    /// Counts the searches. A node of an earlier one counts as unreached.
    generation: u32,
}

#[derive(Clone, Copy, Default)]
struct NodeState<C> {
    generation: u32,
    cost: C,
    /// The start is its own parent.
    parent: u32,
    is_settled: bool,
}

impl<C: Cost> BestFirstSearch<C> {
    /// Forgets the last search, and begins one at `start`.
    pub fn begin(&mut self, start: usize) {
        self.generation += 1;
        self.open.0.clear();
        self.relax(start, start, C::default(), C::default);
    }

    /// Offers a path to `node` by `parent`. Returns whether it is the cheapest so far, and was taken. The heuristic
    /// is evaluated only then; if it never overestimates, settled costs are minimal.
    #[inline]
    pub fn relax(&mut self, node: usize, parent: usize, cost: C, heuristic: impl FnOnce() -> C) -> bool {
        if node >= self.nodes.len() {
            self.nodes.resize(node + 1, NodeState::default());
        }
        let known = &mut self.nodes[node];
        let is_better = known.generation != self.generation || (!known.is_settled && cost < known.cost);
        if is_better {
            *known = NodeState { generation: self.generation, cost, parent: parent as u32, is_settled: false };
            self.open.push(node, cost + heuristic());
        }
        is_better
    }

    /// Settles the best open node, and returns it with its cost.
    #[inline]
    pub fn settle_next(&mut self) -> Option<(usize, C)> {
        loop {
            let index = self.open.pop()?;
            let node = &mut self.nodes[index];
            if !node.is_settled {
                node.is_settled = true;
                return Some((index, node.cost));
            }
        }
    }

    /// The cost of a node, if it has been settled.
    #[inline]
    pub fn cost(&self, node: usize) -> Option<C> {
        let node = self.nodes.get(node)?;
        (node.generation == self.generation && node.is_settled).then_some(node.cost)
    }

    /// The nodes from the start to a settled one.
    pub fn path_to(&self, mut node: usize) -> Vec<usize> {
        let mut path = vec![node];
        while self.nodes[node].parent as usize != node {
            node = self.nodes[node].parent as usize;
            path.push(node);
        }
        path.reverse();
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const NODES: usize = 12;

    fn bellman_ford(edges: &[(usize, usize, u8)], start: usize) -> [f64; NODES] {
        let mut costs = [f64::INFINITY; NODES];
        costs[start] = 0.0;
        for _ in 0..NODES {
            for &(from, to, length) in edges {
                costs[to] = costs[to].min(costs[from] + f64::from(length));
            }
        }
        costs
    }

    proptest! {
        #![proptest_config(crate::seeded_cases!(128))]

        #[test]
        fn a_reused_search_finds_the_minimal_costs(edges in prop::collection::vec((0..NODES, 0..NODES, 0..9u8), 0..40)) {
            let mut search = BestFirstSearch::<f64>::default();
            for start in 0..NODES {
                search.begin(start);
                while let Some((node, cost)) = search.settle_next() {
                    for &(_, to, length) in edges.iter().filter(|edge| edge.0 == node) {
                        search.relax(to, node, cost + f64::from(length), || 0.0);
                    }
                }
                for (node, minimum) in bellman_ford(&edges, start).into_iter().enumerate() {
                    prop_assert_eq!(search.cost(node).unwrap_or(f64::INFINITY), minimum);
                    prop_assert!(minimum.is_infinite() || search.path_to(node)[0] == start);
                }
            }
        }
    }
}
