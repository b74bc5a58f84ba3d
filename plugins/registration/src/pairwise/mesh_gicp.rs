//! Generalised ICP whose discs come from an approximate mesh (Holz, 2016).
//!
//! The thesis minimises by BFGS; the shared loop uses Gauss-Newton.

use super::Registration;
use super::icp::{Icp, usual_gate_m};
use super::verdict::judged_on;
use crate::align::Alignment;
use crate::surface::Meshing;
use fossor_core::prelude::*;

settings! {
    /// Mesh-GICP, for scans whose lines are far apart.
    pub struct MeshGicp {
        /// How much longer than the distance between its rays an edge may be.
        stretch: f32 = 6.0, 1.0..=100.0;
        /// The rings over which a camera's mesh is smoothed.
        smoothing_rings: usize = 2, 0.0..=5.0;
        /// How far apart partners may be at first. Without it, a quarter of the source's size.
        max_distance_m: Option<f32> = None, 1e-4..=1000.0;
        /// The most steps of each of the two runs.
        iterations: usize = 50, 1.0..=1000.0;
    }
}

impl Registration for MeshGicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let meshing = Meshing { stretch: self.stretch, rings: self.smoothing_rings };
        let meshes = rayon::join(|| meshing.surface(target), || meshing.surface(source));
        let icp = Icp { iterations: self.iterations, ..Icp::generalised(&meshes.0, &meshes.1) };
        let gate_m = self.max_distance_m.unwrap_or_else(|| usual_gate_m(&meshes.1));
        judged_on(icp.fine(&icp.coarse(guess, gate_m), gate_m), target, source)
    }
}
