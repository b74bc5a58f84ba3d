//! Nearest-neighbour data association.

use super::{Pair, Surface, Surfel};
use crate::align::{Association, Moved, SourcePoint};
use crate::rigid::RigidTransform;
use fossor_core::geometry::Neighbour;
use fossor_core::{Point, Pose};
use rayon::prelude::*;

/// The nearest surfel within a gate.
pub(crate) struct NearestNeighbour<'a> {
    pub target: &'a Surface,
    pub source: &'a [Surfel],
    pub gate_m: f32,
}

impl Association for NearestNeighbour<'_> {
    type Partner = Pair;

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Pair> {
        let found = self.target.tree.nearest(&moved.point, self.gate_m)?;
        Some(Pair::new(self.target.surfels[found.index], &self.source[moved.index], moved))
    }
}

/// The rules of correspondence rejection (Teniente, 2015; Holz, 2016). Partners on a boundary are always rejected,
/// and of several points with one partner, all but the nearest.
#[derive(Clone, Copy)]
pub(crate) struct RejectionRules {
    pub gate_m: f32,
    /// The minimum cosine between two normals, whichever way they face.
    pub min_cosine: f32,
    /// The fraction of the remaining pairs that is kept, the closest first.
    pub kept_fraction: f32,
}

/// Nearest neighbours in several targets, with rejection. The loop's source holds `source` once for each target.
pub(crate) struct NearestWithRejection<'a> {
    targets: &'a [&'a Surface],
    source: &'a [Surfel],
    rejection: RejectionRules,
    found: Vec<Option<Neighbour>>,
    /// For each surfel of a target, the squared distance to its nearest source point.
    closest: Vec<f32>,
    squared_distances: Vec<f32>,
}

impl<'a> NearestWithRejection<'a> {
    pub fn new(targets: &'a [&'a Surface], source: &'a [Surfel], rejection: RejectionRules) -> Self {
        Self { targets, source, rejection, found: Vec::new(), closest: Vec::new(), squared_distances: Vec::new() }
    }
}

/// Of the correspondences with one target surfel, keeps the nearest. `closest` is scratch space.
fn reject_duplicates(found: &mut [Option<Neighbour>], num_surfels: usize, closest: &mut Vec<f32>) {
    closest.clear();
    closest.resize(num_surfels, f32::MAX);
    for neighbour in found.iter().flatten() {
        closest[neighbour.index] = closest[neighbour.index].min(neighbour.squared_m);
    }
    for pair in found {
        *pair = pair.filter(|neighbour| neighbour.squared_m <= closest[neighbour.index]);
    }
}

/// Keeps the closest fraction of the correspondences. `squared_distances` is scratch space.
fn reject_farthest(found: &mut [Option<Neighbour>], kept_fraction: f32, squared_distances: &mut Vec<f32>) {
    squared_distances.clear();
    squared_distances.extend(found.iter().flatten().map(|it| it.squared_m));
    let num_kept = (squared_distances.len() as f32 * kept_fraction) as usize;
    if num_kept < squared_distances.len() {
        let limit = *squared_distances.select_nth_unstable_by(num_kept, f32::total_cmp).1;
        for pair in found {
            *pair = pair.filter(|it| it.squared_m <= limit);
        }
    }
}

impl Association for NearestWithRejection<'_> {
    type Partner = Pair;

    fn prepare(&mut self, source: &[SourcePoint], target_from_source: &Pose) {
        let pose = RigidTransform::of(target_from_source);
        let count = self.source.len().max(1);
        let nearest = |index: usize| {
            let target = self.targets[index / count];
            let moved = self.source[index % count].moved(&pose);
            target.tree.nearest(&moved.point, self.rejection.gate_m).filter(|found| {
                let Surfel { normal, is_boundary, .. } = target.surfels[found.index];
                let is_comparable = moved.has_normal() && normal != Point::zeros();
                !(is_boundary || is_comparable && normal.dot(&moved.normal).abs() < self.rejection.min_cosine)
            })
        };
        (0..source.len()).into_par_iter().with_min_len(256).map(nearest).collect_into_vec(&mut self.found);
        for (target, found) in self.targets.iter().zip(self.found.chunks_mut(count)) {
            reject_duplicates(found, target.surfels.len(), &mut self.closest);
            reject_farthest(found, self.rejection.kept_fraction, &mut self.squared_distances);
        }
    }

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Pair> {
        let found = self.found[moved.index]?;
        let count = self.source.len();
        let target = self.targets[moved.index / count].surfels[found.index];
        Some(Pair::new(target, &self.source[moved.index % count], moved))
    }
}
