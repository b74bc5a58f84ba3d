//! Registration without a guess: local shapes are matched, the matches that agree with each other
//! propose poses, and the proposal under which the clouds overlap best is refined.

mod consensus;
mod shapes;

use super::Registration;
use super::icp::{Icp, VOXELS};
use super::verdict::Agreement;
use crate::align::Alignment;
use crate::surface::Surface;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// Shapes are described on about so many points.
const SHAPE_VOXELS: usize = 3000;

settings! {
    /// Global registration. It ignores the guess.
    pub struct Global {
        /// The clouds are thinned to one point a voxel. Without a size, 3,000 are matched and 6,000 refined.
        voxel_m: Option<f32> = None, 1e-4..=100.0;
        /// How many different poses are tried.
        proposals: usize = 8, 1.0..=200.0;
    }
}

impl Global {
    /// The best pose, roughly, and the surfaces that it was found on.
    pub(crate) fn search(&self, clouds: [&[Point]; 2]) -> Option<(Pose, [Surface; 2])> {
        let mut surfaces = Surface::both(clouds, self.voxel_m, SHAPE_VOXELS, 12);
        // Matching takes time by the square of the count.
        if surfaces.iter().any(|surface| surface.surfels.len() > 4 * SHAPE_VOXELS) && self.voxel_m.is_some() {
            surfaces = Surface::both(clouds, None, SHAPE_VOXELS, 12);
        }
        let [target, source] = &surfaces;
        let proposals = consensus::proposals(&shapes::matches(target, source), source.spacing_m, self.proposals);
        let icp = Icp { iterations: 12, ..Icp::generalised(target, source) };
        let tried = |proposal: &Pose| {
            let pose = icp.coarse(&icp.coarse(proposal, 5.0 * source.spacing_m), 1.5 * source.spacing_m);
            (Agreement::of(target, source, &pose).score(), pose)
        };
        let tried: Vec<(f32, Pose)> = proposals.par_iter().map(tried).collect();
        Some((tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?.1, surfaces))
    }
}

impl Registration for Global {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let clouds = [target, source].map(|scan| &scan.cloud().points[..]);
        let Some((pose, rough)) = self.search(clouds) else { return Alignment::failed(guess) };
        let is_as_set = self.voxel_m == Some(rough[0].spacing_m);
        let [target, source] = &if is_as_set { rough } else { Surface::both(clouds, self.voxel_m, VOXELS, 10) };
        let found = Icp::generalised(target, source).run(&pose, Some(3.0 * source.spacing_m));
        // With no guess to hold it, a weak direction is simply unknown.
        Alignment { converged: found.converged && found.weak.is_empty(), ..found }
    }
}
