//! Generalised ICP whose covariances come from an approximate mesh (Holz, 2016).
//!
//! The thesis minimises by BFGS; the shared loop uses Gauss-Newton.

use super::Registration;
use super::icp::{Icp, default_gate_m};
use super::validation::validated_on_scans;
use crate::align::Alignment;
use crate::surface::Meshing;
use fossor_core::prelude::*;

settings! {
    /// Mesh-GICP, for scans whose lines are far apart.
    pub struct MeshGicp {
        /// The maximum ratio of an edge's length to the distance between its rays.
        stretch: f32 = 6.0, 1.0..=100.0;
        /// The rings over which a camera's mesh is smoothed.
        smoothing_rings: usize = 2, 0.0..=5.0;
        /// The initial maximum correspondence distance. Without it, a quarter of the source's size.
        max_distance_m: Option<f32> = None, 1e-4..=1000.0;
        /// The maximum number of iterations of each of the two runs.
        iterations: usize = 50, 1.0..=1000.0;
    }
}

impl Registration for MeshGicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let meshing = Meshing { stretch: self.stretch, rings: self.smoothing_rings };
        let (target_mesh, source_mesh) = rayon::join(|| meshing.surface(target), || meshing.surface(source));
        let icp = Icp { iterations: self.iterations, ..Icp::generalised(&target_mesh, &source_mesh) };
        let gate_m = self.max_distance_m.unwrap_or_else(|| default_gate_m(&source_mesh));
        validated_on_scans(icp.fine(&icp.coarse(guess, gate_m), gate_m), target, source)
    }
}
