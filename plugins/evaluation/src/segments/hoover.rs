//! The counts of Hoover et al. (1996), which compare two segmentations region by region.

use std::collections::BTreeMap;

/// How the true regions of a scan were found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hoover {
    /// True regions that one found region matches.
    pub correct: usize,
    /// True regions that were split.
    pub over: usize,
    /// True regions that were merged with others.
    pub under: usize,
    /// True regions that are none of those.
    pub missed: usize,
    /// Found regions that take part in none of those.
    pub noise: usize,
}

/// The share of each other that two regions must cover.
const OVERLAP: f64 = 0.8;

fn covers(part: usize, whole: usize) -> bool {
    part as f64 >= OVERLAP * whole as f64
}

/// An image of faces in which each connected piece has a number of its own, as in Hoover's truth: a wall
/// that something divides in the view is two regions.
pub(super) fn pieces(labels: &[u32], width: usize) -> Vec<u32> {
    let (mut numbered, mut count) = (vec![0; labels.len()], 0u32);
    for (seed, &label) in labels.iter().enumerate().filter(|(_, label)| **label != 0) {
        if numbered[seed] == 0 {
            count += 1;
            let beside = |at: usize| {
                [
                    at.checked_sub(width),
                    Some(at + width),
                    (!at.is_multiple_of(width)).then(|| at - 1),
                    Some(at + 1).filter(|it| it % width > 0),
                ]
                .into_iter()
                .flatten()
            };
            let claim = |at: usize| {
                labels.get(at) == Some(&label)
                    && std::mem::replace(&mut numbered[at], count << 16 | label & 0xffff) == 0
            };
            fossor_core::geometry::flood([seed], beside, claim);
        }
    }
    numbered
}

/// How many points each pair of a true and a found region shares, and the size of each region.
#[derive(Default)]
pub(super) struct Overlaps {
    shared: BTreeMap<[u32; 2], usize>,
    sizes: [BTreeMap<u32, usize>; 2],
}

impl Overlaps {
    pub fn new(points: impl IntoIterator<Item = [Option<u32>; 2]>) -> Self {
        let points: Vec<[Option<u32>; 2]> = points.into_iter().collect();
        let mut counts = Self::default();
        for run in points.chunk_by(|a, b| a == b) {
            for (sizes, region) in counts.sizes.iter_mut().zip(run[0]) {
                region.into_iter().for_each(|region| *sizes.entry(region).or_default() += run.len());
            }
            if let [Some(truth), Some(found)] = run[0] {
                *counts.shared.entry([truth, found]).or_default() += run.len();
            }
        }
        counts
    }

    /// Each true region of at least `fewest` points, with the found one that holds over half of it.
    pub fn majorities(&self, fewest: usize) -> impl Iterator<Item = [u32; 2]> + '_ {
        let is_most =
            move |(pair, shared): &(&[u32; 2], &usize)| (fewest..2 * **shared).contains(&self.sizes[0][&pair[0]]);
        self.shared.iter().filter(is_most).map(|(pair, _)| *pair)
    }
}

impl Hoover {
    /// The counts for each point's true and found region. Regions of fewer than `fewest` points are not counted.
    pub fn of(points: impl IntoIterator<Item = [Option<u32>; 2]>, fewest: usize) -> Self {
        Self::from_overlaps(&Overlaps::new(points), fewest)
    }

    pub(super) fn from_overlaps(Overlaps { shared, sizes }: &Overlaps, fewest: usize) -> Self {
        let (mut open, mut counts) = (sizes.clone(), Self::default());
        let counted = |truth: u32| usize::from(sizes[0][&truth] >= fewest);
        for (&[truth, found], &count) in shared {
            if covers(count, sizes[0][&truth]) && covers(count, sizes[1][&found]) {
                counts.correct += counted(truth);
                open.iter_mut().zip([truth, found]).for_each(|(open, region)| _ = open.remove(&region));
            }
        }
        // A region on one side that several of the other side's make up between them.
        for (side, other) in [(0, 1), (1, 0)] {
            for (whole, size) in open[side].clone() {
                let is_part = |(pair, count): &(&[u32; 2], &usize)| {
                    pair[side] == whole && open[other].get(&pair[other]).is_some_and(|&size| covers(**count, size))
                };
                let (parts, counts_of): (Vec<u32>, Vec<usize>) =
                    shared.iter().filter(is_part).map(|(pair, it)| (pair[other], *it)).unzip();
                if parts.len() >= 2 && covers(counts_of.iter().sum(), size) {
                    match side {
                        0 => counts.over += counted(whole),
                        _ => counts.under += parts.iter().map(|&part| counted(part)).sum::<usize>(),
                    }
                    open[side].remove(&whole);
                    open[other].retain(|region, _| !parts.contains(region));
                }
            }
        }
        let [missed, noise] = open.map(|left| left.values().filter(|&&size| size >= fewest).count());
        Self { missed, noise, ..counts }
    }

    /// The number of true regions.
    pub fn regions(&self) -> usize {
        self.correct + self.over + self.under + self.missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(truth: &str, found: &str) -> [usize; 5] {
        let it = Hoover::of(truth.chars().zip(found.chars()).map(|(a, b)| [a, b].map(|it| it.to_digit(10))), 2);
        [it.correct, it.over, it.under, it.missed, it.noise]
    }

    #[test]
    fn each_kind_of_error_has_its_count() {
        assert_eq!(count("1111122222", "7777.88888"), [2, 0, 0, 0, 0]);
        assert_eq!(count("1111111111", "7777788888"), [0, 1, 0, 0, 0]);
        assert_eq!(count("1111122222", "7777777777"), [0, 0, 2, 0, 0]);
        assert_eq!(count("11111.....", "777....88."), [0, 0, 0, 1, 2]);
        assert_eq!(count("1.........", "........8."), [0; 5]);
    }
}
