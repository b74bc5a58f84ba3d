//! The three classic kinds of ICP. They differ only in their cost.
//!
//! Each runs twice: on a sample, with a wide gate and nearly plain least squares, to come close; then
//! on all points, with a narrow gate and robust weights.

use super::Registration;
use super::validation::validated;
use crate::align::{Aligner, Alignment, Cost, Kernel};
use crate::surface::{
    NearestNeighbour, Pair, PlaneToPlane, Surface, Surfel, ToPlane, ToPoint, source_points, spread, subsample,
};
use fossor_core::prelude::*;

/// About this many points are left of a cloud, unless a voxel size is set.
pub(crate) const DEFAULT_VOXELS: usize = 6000;
const COARSE_POINTS: usize = 800;
const MAX_POINTS: usize = 50_000;
/// The standard deviation of a residual, in spacings.
pub(crate) const SIGMA_SPACINGS: f32 = 0.1;

/// The two runs of the loop.
pub(crate) struct Icp<'a, C> {
    pub target: &'a Surface,
    pub source: &'a Surface,
    /// The cost, given its standard deviation.
    pub cost: fn(f32) -> C,
    /// The standard deviation in the last run, in spacings.
    pub sigma: f32,
    pub iterations: usize,
}

impl<'a> Icp<'a, PlaneToPlane> {
    pub fn generalised(target: &'a Surface, source: &'a Surface) -> Self {
        Self { target, source, cost: PlaneToPlane, sigma: SIGMA_SPACINGS, iterations: 50 }
    }
}

/// The default for the initial maximum correspondence distance.
pub(crate) fn default_gate_m(source: &Surface) -> f32 {
    let points: Vec<Point> = subsample(&source.surfels, 500).iter().map(|surfel| surfel.point).collect();
    (6.0 * source.spacing_m).max(0.25 * spread(&points).radius_m)
}

impl<C: Cost<Pair>> Icp<'_, C> {
    fn aligner<'s>(&'s self, source: &'s [Surfel], gate_m: f32, sigma_m: f32) -> Aligner<NearestNeighbour<'s>, C> {
        let mut aligner = Aligner::new(
            NearestNeighbour { target: self.target, source, gate_m },
            (self.cost)(sigma_m),
            Kernel::cauchy(2.0),
        );
        aligner.min_facing = (source.len() / 40).clamp(2, 10);
        aligner
    }

    pub fn coarse(&self, guess: &Pose, gate_m: f32) -> Pose {
        let sample = subsample(&self.source.surfels, COARSE_POINTS);
        let spacing_m = self.source.spacing_m;
        let aligner = self.aligner(&sample, gate_m, (gate_m / 8.0).max(self.sigma * spacing_m));
        aligner.until(self.iterations, 0.02 * spacing_m).align(&source_points(&sample), guess).target_from_source
    }

    pub fn fine(&self, guess: &Pose, gate_m: f32) -> Alignment {
        let all = subsample(&self.source.surfels, MAX_POINTS);
        let spacing_m = self.source.spacing_m;
        let mut aligner = self.aligner(&all, gate_m.min(3.0 * spacing_m), self.sigma * spacing_m);
        aligner.calibrate = true;
        aligner.until(self.iterations, 0.003 * spacing_m).align(&source_points(&all), guess)
    }

    /// Both runs, and the validation.
    pub fn run(&self, guess: &Pose, gate_m: Option<f32>) -> Alignment {
        let gate_m = gate_m.unwrap_or_else(|| default_gate_m(self.source));
        validated(self.fine(&self.coarse(guess, gate_m), gate_m), self.target, self.source)
    }
}

macro_rules! classic {
    ($(#[$meta:meta])* $name:ident, $cost:expr, $sigma:expr, $iterations:expr) => {
        settings! {
            $(#[$meta])*
            pub struct $name {
                /// The clouds are downsampled to one point per voxel. Without a size, about 6,000 are left.
                voxel_m: Option<f32> = None, 1e-4..=100.0;
                /// The initial maximum correspondence distance. Without it, a quarter of the source's size.
                max_distance_m: Option<f32> = None, 1e-4..=1000.0;
                /// How many points a normal is fitted to.
                neighbours: usize = 10, 3.0..=200.0;
                /// The maximum number of iterations of each of the two runs.
                iterations: usize = $iterations, 1.0..=1000.0;
            }
        }

        impl Registration for $name {
            fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
                let clouds = [target, source].map(|scan| &scan.cloud().points[..]);
                let [target, source] = &Surface::downsampled_pair(clouds, self.voxel_m, DEFAULT_VOXELS, self.neighbours);
                Icp { target, source, cost: $cost, sigma: $sigma, iterations: self.iterations }.run(guess, self.max_distance_m)
            }
        }
    };
}

classic!(
    /// ICP on the distances between nearest points (Besl and McKay, 1992).
    PointToPoint, ToPoint, 0.4, 100
);
classic!(
    /// ICP on the distances to the nearest points' planes (Chen and Medioni, 1992).
    PointToPlane, ToPlane, SIGMA_SPACINGS, 50
);
classic!(
    /// Generalised ICP (Segal, Haehnel and Thrun, 2009).
    Gicp, PlaneToPlane, SIGMA_SPACINGS, 50
);
