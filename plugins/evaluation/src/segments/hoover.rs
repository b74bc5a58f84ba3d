//! The counts of Hoover et al. (1996), which compare two segmentations region by region.

use std::collections::BTreeMap;

/// How the true regions of a scan were found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hoover {
    /// True regions that one found region matches.
    pub correct: usize,
    /// True regions that were over-segmented.
    pub over: usize,
    /// True regions that were under-segmented: merged with others.
    pub under: usize,
    /// True regions that are none of those.
    pub missed: usize,
    /// Found regions that take part in none of those.
    pub noise: usize,
}

/// The indices of the two segmentations in a pair.
const TRUTH: usize = 0;
const FOUND: usize = 1;

/// The fraction of each other that two regions must cover.
const MIN_OVERLAP: f64 = 0.8;

fn covers(part: usize, whole: usize) -> bool {
    part as f64 >= MIN_OVERLAP * whole as f64
}

/// An image of faces in which each connected component has a number of its own, as in Hoover's ground truth: a wall
/// that something divides in the view is two regions.
pub(super) fn connected_components(labels: &[u32], width: usize) -> Vec<u32> {
    let mut numbered = vec![0; labels.len()];
    let mut count = 0u32;
    for (seed, &label) in labels.iter().enumerate().filter(|(_, label)| **label != 0) {
        if numbered[seed] == 0 {
            count += 1;
            let neighbours = |at: usize| {
                let left = (!at.is_multiple_of(width)).then(|| at - 1);
                let right = Some(at + 1).filter(|next| next % width > 0);
                [at.checked_sub(width), Some(at + width), left, right].into_iter().flatten()
            };
            let claim = |at: usize| {
                labels.get(at) == Some(&label)
                    && std::mem::replace(&mut numbered[at], count << 16 | label & 0xffff) == 0
            };
            fossor_core::geometry::flood([seed], neighbours, claim);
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

/// A region of one segmentation, and the regions of the other that make it up.
struct RegionSplit {
    whole: u32,
    parts: Vec<u32>,
}

impl Overlaps {
    pub fn new(points: impl IntoIterator<Item = [Option<u32>; 2]>) -> Self {
        let points: Vec<[Option<u32>; 2]> = points.into_iter().collect();
        let mut counts = Self::default();
        for run in points.chunk_by(|a, b| a == b) {
            for (sizes, region) in counts.sizes.iter_mut().zip(run[0]) {
                if let Some(region) = region {
                    *sizes.entry(region).or_default() += run.len();
                }
            }
            if let [Some(truth), Some(found)] = run[0] {
                *counts.shared.entry([truth, found]).or_default() += run.len();
            }
        }
        counts
    }

    /// Each true region of at least `min_points` points, with the found one that holds over half of it.
    pub fn majorities(&self, min_points: usize) -> impl Iterator<Item = [u32; 2]> + '_ {
        let is_majority = move |(pair, shared): &(&[u32; 2], &usize)| {
            (min_points..2 * **shared).contains(&self.sizes[TRUTH][&pair[TRUTH]])
        };
        self.shared.iter().filter(is_majority).map(|(pair, _)| *pair)
    }

    /// Removes from `unmatched` each region of one `side` that several of the `other` make up, and those parts.
    fn take_splits(&self, unmatched: &mut [BTreeMap<u32, usize>; 2], side: usize, other: usize) -> Vec<RegionSplit> {
        let mut splits = Vec::new();
        for (whole, size) in unmatched[side].clone() {
            let is_part = |(pair, count): &(&[u32; 2], &usize)| {
                pair[side] == whole && unmatched[other].get(&pair[other]).is_some_and(|&size| covers(**count, size))
            };
            let (parts, counts): (Vec<u32>, Vec<usize>) =
                self.shared.iter().filter(is_part).map(|(pair, count)| (pair[other], *count)).unzip();
            if parts.len() >= 2 && covers(counts.iter().sum(), size) {
                unmatched[side].remove(&whole);
                unmatched[other].retain(|region, _| !parts.contains(region));
                splits.push(RegionSplit { whole, parts });
            }
        }
        splits
    }
}

impl Hoover {
    /// The counts for each point's true and found region. Regions of fewer than `min_points` points are not counted.
    pub fn of(points: impl IntoIterator<Item = [Option<u32>; 2]>, min_points: usize) -> Self {
        let overlaps = Overlaps::new(points);
        let Overlaps { shared, sizes } = &overlaps;
        let mut unmatched = sizes.clone();
        let mut counts = Self::default();
        let counted = |truth: u32| usize::from(sizes[TRUTH][&truth] >= min_points);
        for (&[truth, found], &count) in shared {
            if covers(count, sizes[TRUTH][&truth]) && covers(count, sizes[FOUND][&found]) {
                counts.correct += counted(truth);
                unmatched[TRUTH].remove(&truth);
                unmatched[FOUND].remove(&found);
            }
        }
        for split in overlaps.take_splits(&mut unmatched, TRUTH, FOUND) {
            counts.over += counted(split.whole);
        }
        for split in overlaps.take_splits(&mut unmatched, FOUND, TRUTH) {
            counts.under += split.parts.into_iter().map(counted).sum::<usize>();
        }
        let [missed, noise] = unmatched.map(|left| left.values().filter(|&&size| size >= min_points).count());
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
