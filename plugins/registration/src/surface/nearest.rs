//! Pairing each source point with the nearest of a target.

use super::{Pair, Surface, Surfel};
use crate::align::{Association, Moved, SourcePoint};
use crate::rigid::Rigid;
use fossor_core::geometry::Neighbour;
use fossor_core::{Point, Pose};
use rayon::prelude::*;

/// The nearest surfel within a gate.
pub(crate) struct Nearest<'a> {
    pub target: &'a Surface,
    pub source: &'a [Surfel],
    pub gate_m: f32,
}

impl Association for Nearest<'_> {
    type Partner = Pair;

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Pair> {
        let found = self.target.tree.nearest(&moved.point, self.gate_m)?;
        Some(Pair::new(self.target.surfels[found.index], &self.source[moved.index], moved))
    }
}

/// The rules by which doubtful pairs are dropped (Teniente, 2015; Holz, 2016). Partners on a rim
/// always are, and of several points with one partner, all but the nearest.
#[derive(Clone, Copy)]
pub(crate) struct Screen {
    pub gate_m: f32,
    /// The least cosine between two normals, whichever way they face.
    pub least_cosine: f32,
    /// The share of the remaining pairs that is kept, the closest first.
    pub kept: f32,
}

/// Nearest neighbours in several targets, screened. The loop's source holds `source` once for each target.
pub(crate) struct Screened<'a> {
    targets: &'a [&'a Surface],
    source: &'a [Surfel],
    screen: Screen,
    found: Vec<Option<Neighbour>>,
    /// For each surfel of a target, how near its nearest source point is.
    claims: Vec<f32>,
    squares: Vec<f32>,
}

impl<'a> Screened<'a> {
    pub fn new(targets: &'a [&'a Surface], source: &'a [Surfel], screen: Screen) -> Self {
        Self { targets, source, screen, found: Vec::new(), claims: Vec::new(), squares: Vec::new() }
    }
}

impl Association for Screened<'_> {
    type Partner = Pair;

    fn prepare(&mut self, source: &[SourcePoint], target_from_source: &Pose) {
        let (pose, count) = (Rigid::of(target_from_source), self.source.len().max(1));
        let nearest = |index: usize| {
            let (target, moved) = (self.targets[index / count], self.source[index % count].moved(&pose));
            target.tree.nearest(&moved.point, self.screen.gate_m).filter(|found| {
                let Surfel { normal, is_boundary, .. } = target.surfels[found.index];
                let is_comparable = moved.has_normal() && normal != Point::zeros();
                !(is_boundary || is_comparable && normal.dot(&moved.normal).abs() < self.screen.least_cosine)
            })
        };
        (0..source.len()).into_par_iter().with_min_len(256).map(nearest).collect_into_vec(&mut self.found);
        for (target, found) in self.targets.iter().zip(self.found.chunks_mut(count)) {
            self.claims.clear();
            self.claims.resize(target.surfels.len(), f32::MAX);
            found.iter().flatten().for_each(|it| self.claims[it.index] = self.claims[it.index].min(it.squared_m));
            found.iter_mut().for_each(|pair| *pair = pair.filter(|it| it.squared_m <= self.claims[it.index]));
            self.squares.clear();
            self.squares.extend(found.iter().flatten().map(|it| it.squared_m));
            let kept = (self.squares.len() as f32 * self.screen.kept) as usize;
            if kept < self.squares.len() {
                let limit = *self.squares.select_nth_unstable_by(kept, f32::total_cmp).1;
                found.iter_mut().for_each(|pair| *pair = pair.filter(|it| it.squared_m <= limit));
            }
        }
    }

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Pair> {
        let (found, count) = (self.found[moved.index]?, self.source.len());
        let target = self.targets[moved.index / count].surfels[found.index];
        Some(Pair::new(target, &self.source[moved.index % count], moved))
    }
}
