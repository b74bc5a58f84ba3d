//! Neighbour search in a kd-tree that is built once.
//!
//! Every query is bounded by a distance, so that points with nothing near them cost little, and none
//! allocates. Splits are at the median, which equal coordinates cannot unbalance. A leaf holds one
//! array per axis, so that computing its distances vectorises.

use nalgebra::SVector;

/// The most points in a leaf.
const LEAF_SIZE: usize = 16;

/// A point that a search found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neighbour {
    /// Its position among the points that the tree was built from.
    pub index: usize,
    /// Its squared distance from the query.
    pub squared_m: f32,
}

/// Unused slots hold NaN, which is within no distance.
#[derive(Clone, Debug)]
struct Leaf<const K: usize> {
    axes: [[f32; LEAF_SIZE]; K],
    indices: [u32; LEAF_SIZE],
}

/// The splitting plane of an inner node.
#[derive(Clone, Copy, Debug, Default)]
struct Split {
    value: f32,
    axis: u32,
}

/// An index of finite points in `K` dimensions.
#[derive(Clone, Debug)]
pub struct KdTree<const K: usize = 3> {
    /// One for each inner node. The children of node `n` are `2n + 1` and `2n + 2`.
    splits: Vec<Split>,
    leaves: Vec<Leaf<K>>,
}

impl<const K: usize> KdTree<K> {
    /// The tree of these points.
    pub fn new(points: &[SVector<f32, K>]) -> Self {
        let leaves = points.len().div_ceil(LEAF_SIZE).next_power_of_two();
        let mut tree = Self { splits: vec![Split::default(); leaves - 1], leaves: Vec::with_capacity(leaves) };
        tree.build(0, &mut points.iter().map(|&point| point.into()).zip(0..).collect::<Vec<_>>());
        tree
    }

    fn build(&mut self, node: usize, items: &mut [([f32; K], u32)]) {
        if node >= self.splits.len() {
            let mut leaf = Leaf { axes: [[f32::NAN; LEAF_SIZE]; K], indices: [0; LEAF_SIZE] };
            for (slot, (point, index)) in items.iter().enumerate() {
                for (axis, value) in leaf.axes.iter_mut().zip(point) {
                    axis[slot] = *value;
                }
                leaf.indices[slot] = *index;
            }
            self.leaves.push(leaf);
            return;
        }
        let mut low = [f32::MAX; K];
        let mut high = [f32::MIN; K];
        for (point, _) in items.iter().step_by((items.len() / 64) | 1) {
            low = std::array::from_fn(|axis| low[axis].min(point[axis]));
            high = std::array::from_fn(|axis| high[axis].max(point[axis]));
        }
        let axis = (0..K).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        let middle = items.len() / 2;
        let value = items.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis])).1.0[axis];
        self.splits[node] = Split { value, axis: axis as u32 };
        let (left, right) = items.split_at_mut(middle);
        self.build(2 * node + 1, left);
        self.build(2 * node + 2, right);
    }

    /// Reports the points within the squared distance `bound`, which `found` may lower. `gaps` holds
    /// the squared distance from the query to the node's cell along each axis.
    fn visit(
        &self,
        node: usize,
        query: &[f32; K],
        mut gaps: [f32; K],
        bound: &mut f32,
        found: &mut impl FnMut(Neighbour, &mut f32),
    ) {
        let Some(&Split { value, axis }) = self.splits.get(node) else {
            let leaf = &self.leaves[node - self.splits.len()];
            let mut squares = [0.0; LEAF_SIZE];
            for (values, at) in leaf.axes.iter().zip(query) {
                for (sum, value) in squares.iter_mut().zip(values) {
                    *sum += (value - at) * (value - at);
                }
            }
            let mut near = (0..LEAF_SIZE).fold(0u32, |mask, slot| mask | u32::from(squares[slot] <= *bound) << slot);
            while near != 0 {
                let slot = near.trailing_zeros() as usize % LEAF_SIZE;
                near &= near - 1;
                if squares[slot] <= *bound {
                    found(Neighbour { index: leaf.indices[slot] as usize, squared_m: squares[slot] }, bound);
                }
            }
            return;
        };
        let beyond = query[axis as usize] - value;
        let side = usize::from(beyond >= 0.0);
        self.visit(2 * node + 1 + side, query, gaps, bound, found);
        gaps[axis as usize] = beyond * beyond;
        if gaps.iter().sum::<f32>() <= *bound {
            self.visit(2 * node + 2 - side, query, gaps, bound, found);
        }
    }

    fn search(&self, query: &SVector<f32, K>, max_m: f32, mut found: impl FnMut(Neighbour, &mut f32)) {
        self.visit(0, &(*query).into(), [0.0; K], &mut (max_m * max_m), &mut found);
    }

    /// The nearest point, if one lies within `max_m`.
    pub fn nearest(&self, query: &SVector<f32, K>, max_m: f32) -> Option<Neighbour> {
        let mut best = None;
        self.search(query, max_m, |found, bound| {
            best = Some(found);
            *bound = found.squared_m.next_down();
        });
        best
    }

    /// Fills `found` with the `k` nearest points within `max_m`, nearest first.
    pub fn k_nearest(&self, query: &SVector<f32, K>, k: usize, max_m: f32, found: &mut Vec<Neighbour>) {
        found.clear();
        if k == 0 {
            return;
        }
        self.search(query, max_m, |neighbour, bound| {
            found.truncate(k - 1);
            let mut slot = found.len();
            found.push(neighbour);
            while slot > 0 && found[slot - 1].squared_m > neighbour.squared_m {
                found[slot] = found[slot - 1];
                slot -= 1;
            }
            found[slot] = neighbour;
            if found.len() == k {
                *bound = found[k - 1].squared_m.next_down();
            }
        });
    }

    /// Fills `found` with all points within `radius_m`, in no particular order.
    pub fn within(&self, query: &SVector<f32, K>, radius_m: f32, found: &mut Vec<Neighbour>) {
        found.clear();
        self.search(query, radius_m, |neighbour, _| found.push(neighbour));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Point, Random};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(64))]

        #[test]
        fn searches_match_brute_force_even_on_a_wall(seed: u64, count in 0..600usize, flat: bool, radius in 0.0..3.0f32) {
            let mut random = Random::new(seed);
            let mut draw = || Point::from_fn(|axis, _| if flat && axis == 1 { 1.0 } else { random.below(40) as f32 / 8.0 });
            let points: Vec<Point> = (0..count).map(|_| draw()).collect();
            let tree = KdTree::new(&points);
            let query = draw();
            let mut found = Vec::new();
            let mut squares: Vec<f32> = points.iter().map(|point| (point - query).norm_squared()).collect();
            squares.retain(|&square| square <= radius * radius);
            squares.sort_by(f32::total_cmp);

            prop_assert_eq!(tree.nearest(&query, radius).map(|it| it.squared_m), squares.first().copied());
            tree.within(&query, radius, &mut found);
            prop_assert_eq!(found.len(), squares.len());
            tree.k_nearest(&query, 7, radius, &mut found);
            squares.truncate(7);
            prop_assert_eq!(found.iter().map(|it| (points[it.index] - query).norm_squared()).collect::<Vec<_>>(), squares);
        }
    }
}
