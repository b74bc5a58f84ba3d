//! Registration without a guess: local descriptors are matched, the matches that agree with each other propose poses,
//! and the proposal under which the clouds overlap best is refined.

mod consensus;
mod descriptors;

use super::Registration;
use super::icp::{DEFAULT_VOXELS, Icp};
use super::validation::FitMetrics;
use crate::align::Alignment;
use crate::surface::Surface;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// Descriptors are computed for about this many points.
const DESCRIPTOR_POINTS: usize = 3000;

settings! {
    /// Global registration. It ignores the guess.
    pub struct Global {
        /// The clouds are downsampled to one point per voxel. Without a size, 3,000 are matched and 6,000 refined.
        voxel_m: Option<f32> = None, 1e-4..=100.0;
        /// How many pose hypotheses are refined and scored.
        proposals: usize = 8, 1.0..=200.0;
    }
}

impl Global {
    /// The best pose, roughly, and the surfaces that it was found on.
    pub(crate) fn search(&self, clouds: [&[Point]; 2]) -> Option<(Pose, [Surface; 2])> {
        let mut surfaces = Surface::downsampled_pair(clouds, self.voxel_m, DESCRIPTOR_POINTS, 12);
        // Matching takes time by the square of the count.
        if surfaces.iter().any(|surface| surface.surfels.len() > 4 * DESCRIPTOR_POINTS) && self.voxel_m.is_some() {
            surfaces = Surface::downsampled_pair(clouds, None, DESCRIPTOR_POINTS, 12);
        }
        let [target, source] = &surfaces;
        let proposals = consensus::proposals(&descriptors::matches(target, source), source.spacing_m, self.proposals);
        let icp = Icp { iterations: 12, ..Icp::generalised(target, source) };
        let scored = |proposal: &Pose| {
            let pose = icp.coarse(&icp.coarse(proposal, 5.0 * source.spacing_m), 1.5 * source.spacing_m);
            (FitMetrics::of(target, source, &pose).score(), pose)
        };
        let scored: Vec<(f32, Pose)> = proposals.par_iter().map(scored).collect();
        Some((scored.into_iter().max_by(|(a, _), (b, _)| a.total_cmp(b))?.1, surfaces))
    }
}

impl Registration for Global {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let clouds = [target, source].map(|scan| &scan.cloud().points[..]);
        let Some((pose, coarse)) = self.search(clouds) else { return Alignment::failed(guess) };
        let is_as_set = self.voxel_m == Some(coarse[0].spacing_m);
        let [target, source] =
            &if is_as_set { coarse } else { Surface::downsampled_pair(clouds, self.voxel_m, DEFAULT_VOXELS, 10) };
        let found = Icp::generalised(target, source).run(&pose, Some(3.0 * source.spacing_m));
        // With no guess to hold it, a degenerate direction is simply unknown.
        Alignment { converged: found.converged && found.degenerate_directions.is_empty(), ..found }
    }
}
