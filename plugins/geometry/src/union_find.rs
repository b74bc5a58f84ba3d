//! Disjoint sets.

/// A union-find forest over the numbers from zero. The root of a set is its lowest member.
#[derive(Clone, Debug)]
pub struct UnionFind {
    parents: Vec<u32>,
}

impl UnionFind {
    /// `count` sets of one member each.
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count as u32).collect() }
    }

    /// The root of a member's set.
    #[inline]
    pub fn find(&mut self, mut member: usize) -> usize {
        while self.parents[member] as usize != member {
            let grandparent = self.parents[self.parents[member] as usize];
            self.parents[member] = grandparent;
            member = grandparent as usize;
        }
        member
    }

    /// Merges the sets of two members. Returns whether they were apart.
    #[inline]
    pub fn union(&mut self, a: usize, b: usize) -> bool {
        let root_a = self.find(a);
        let root_b = self.find(b);
        self.parents[root_a.max(root_b)] = root_a.min(root_b) as u32;
        root_a != root_b
    }

    /// The root of every member.
    pub fn into_roots(mut self) -> Vec<u32> {
        // A parent is lower than its child, so one pass upwards reaches every root.
        for member in 0..self.parents.len() {
            self.parents[member] = self.parents[self.parents[member] as usize];
        }
        self.parents
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(128))]

        #[test]
        fn it_agrees_with_relabelling(pairs in prop::collection::vec((0..20usize, 0..20usize), 0..30)) {
            let mut sets = UnionFind::new(20);
            let mut labels: Vec<u32> = (0..20).collect();
            for (a, b) in pairs {
                prop_assert_eq!(sets.union(a, b), labels[a] != labels[b]);
                let kept = labels[a].min(labels[b]);
                let merged = labels[a].max(labels[b]);
                for label in labels.iter_mut().filter(|label| **label == merged) {
                    *label = kept;
                }
            }
            prop_assert_eq!(sets.into_roots(), labels);
        }
    }
}
