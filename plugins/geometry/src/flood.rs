//! Breadth-first flood fill.

use std::collections::VecDeque;

/// Visits nodes breadth first, from `seeds`, and returns them in that order.
///
/// `neighbours` lists the nodes that one leads to. `claim` is asked about each, seeds included, and
/// returns true the first time only, for a node that belongs to the flood.
pub fn flood<N: Copy, I: IntoIterator<Item = N>>(
    seeds: impl IntoIterator<Item = N>,
    mut neighbours: impl FnMut(N) -> I,
    mut claim: impl FnMut(N) -> bool,
) -> Vec<N> {
    let mut queue: VecDeque<N> = seeds.into_iter().filter(|&seed| claim(seed)).collect();
    let mut visited = Vec::new();
    while let Some(node) = queue.pop_front() {
        visited.push(node);
        queue.extend(neighbours(node).into_iter().filter(|&next| claim(next)));
    }
    visited
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_flood_spreads_evenly_and_stops_at_walls() {
        let mut open = [true, false, true, true, true, true, false];
        let visited = super::flood([3usize], |at| [at - 1, at + 1], |at| std::mem::take(&mut open[at]));
        assert_eq!(visited, [3, 2, 4, 5]);
    }
}
