//! The shortest closed walk along every gallery of a network: the Chinese postman problem.
//!
//! A walk must take some galleries twice, so that every junction has an even degree. One such set
//! follows from a spanning tree, and all others differ from it by loops, of which there are few.

use super::network::{Network, Purpose};
use fossor_core::geometry::flood;

/// With more loops, trying every set of them takes too long.
const MAX_LOOPS: usize = 12;

fn shortest_walk_m(nodes: usize, edges: &[([usize; 2], f32)]) -> Option<f32> {
    // A spanning tree: for each node, its parent and the edge to that.
    let mut parents: Vec<Option<(usize, usize)>> = vec![None; nodes];
    let exits = |(node, _): (usize, _)| {
        let touching = edges.iter().enumerate().filter(move |(_, (ends, _))| ends.contains(&node));
        touching.map(move |(edge, (ends, _))| (ends[0] + ends[1] - node, (node, edge)))
    };
    flood([(0, (0, usize::MAX))], exits, |(node, from)| {
        parents[node].is_none() && parents[node].replace(from).is_none()
    });
    let to_root = |node| {
        std::iter::successors(parents[node], |&(parent, _)| parents[parent]).take_while(|&(_, edge)| edge != usize::MAX)
    };
    let flip_ends = |twice: &mut [bool], edge: usize| {
        for (_, step) in edges[edge].0.into_iter().flat_map(to_root) {
            twice[step] ^= true;
        }
    };
    let mut twice = vec![false; edges.len()];
    for edge in 0..edges.len() {
        flip_ends(&mut twice, edge);
    }
    let chords: Vec<usize> =
        (0..edges.len()).filter(|&edge| parents.iter().flatten().all(|&(_, tree_edge)| tree_edge != edge)).collect();
    if chords.len() > MAX_LOOPS {
        return None;
    }
    let length_m = |twice: &[bool]| {
        edges.iter().zip(twice).map(|((_, length_m), &twice)| length_m * (1.0 + f32::from(twice))).sum()
    };
    let mut min_length_m: f32 = length_m(&twice);
    // In Gray code order, each set differs from the last by one loop.
    for set in 1..1usize << chords.len() {
        let chord = chords[set.trailing_zeros() as usize];
        twice[chord] ^= true;
        flip_ends(&mut twice, chord);
        min_length_m = min_length_m.min(length_m(&twice));
    }
    Some(min_length_m)
}

impl Network {
    /// The length of the shortest closed walk along all galleries that a wheeled robot can drive to their ends.
    pub fn shortest_walk_m(&self) -> Option<f32> {
        let driven = self.edges.iter().filter(|edge| matches!(edge.purpose, Purpose::Walk | Purpose::Ramp));
        let edges: Vec<_> =
            driven.map(|edge| (edge.ends, self.line(edge))).map(|(ends, [a, b])| (ends, (b - a).norm())).collect();
        shortest_walk_m(self.nodes.len(), &edges)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dead_ends_are_walked_twice_and_of_three_ways_between_two_junctions_the_shortest() {
        let ring_with_spur = [([0, 1], 1.0), ([1, 2], 2.0), ([2, 0], 4.0), ([2, 3], 8.0)];
        assert_eq!(shortest_walk_m(4, &ring_with_spur), Some(23.0));
        assert_eq!(shortest_walk_m(3, &[([0, 1], 9.0), ([0, 1], 7.0), ([0, 2], 1.0), ([2, 1], 2.0)]), Some(22.0));
    }
}
