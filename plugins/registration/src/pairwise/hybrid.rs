//! Hybrid ICP (Teniente, 2015): to the partner's plane where the target is flat, and to the partner
//! itself where it is not, by a metric that knows that a small rotation moves far points far.
//!
//! The thesis fits planes to 12 raw neighbours and calls them flat up to 12 cm, which in today's dense
//! scans are one scan line, and flat everywhere. So the planes are fitted to a cloud of half the voxel
//! size, and the limit follows that size. It stops on the size of a step, because the thesis's test
//! on the mean error stops long before the pose has settled.

use super::Registration;
use super::icp::{DEFAULT_VOXELS, SIGMA_SPACINGS, default_gate_m};
use super::validation::validated_on_scans;
use crate::align::{Aligner, Alignment, Kernel};
use crate::surface::{
    NearestWithRejection, RejectionRules, RotationAware, Surface, Surfel, source_points, subsample, voxel_for,
    voxel_means,
};
use fossor_core::geometry::{KdTree, Normal, PointGrid, Voxel, normals};
use fossor_core::prelude::*;
use rayon::prelude::*;

settings! {
    /// Hybrid ICP, for scenes of walls and clutter.
    pub struct HybridIcp {
        /// The clouds are downsampled to the median point of each voxel. Without a size, about 6,000 are left.
        voxel_m: Option<f32> = None, 1e-4..=100.0;
        /// The initial maximum correspondence distance. Without it, a quarter of the source's size.
        max_distance_m: Option<f32> = None, 1e-4..=1000.0;
        /// How many points a plane is fitted to.
        neighbours: usize = 12, 3.0..=200.0;
        /// The mean distance from their plane up to which they are flat. Without it, 8% of a voxel.
        flat_m: Option<f32> = None, 0.0..=100.0;
        /// How many metres of translation a radian counts as.
        length_m: f32 = 50.0, 0.01..=1e6;
        /// The maximum angle between the normals of a correspondence.
        max_angle_deg: f32 = 35.0, 1.0..=90.0;
        /// The fraction of the correspondences that is kept, the closest first.
        kept: f32 = 0.92, 0.1..=1.0;
        /// The maximum number of iterations of each of the two runs.
        iterations: usize = 100, 1.0..=1000.0;
    }
}

/// The parameters of one of the two runs.
#[derive(Clone, Copy)]
struct IcpPass {
    max_points: usize,
    sigma_m: f32,
    tolerance_voxels: f32,
    kept_fraction: f32,
    calibrate: bool,
}

/// A cloud's points, with the spikes taken out of its lines if it is organised.
fn median_filtered(cloud: &Cloud) -> Vec<Point> {
    let Some(mut grid) = PointGrid::as_stored(cloud, [1, 1]) else { return cloud.points.clone() };
    grid.median_filter(2);
    (0..grid.points.len()).filter_map(|pixel| grid.get(pixel)).collect()
}

/// For each voxel, the median of its points on each axis.
fn voxel_medians(points: &[Point], voxel_m: f32) -> Vec<Point> {
    let mut keyed: Vec<(Voxel, Point)> =
        points.iter().map(|point| (Voxel::of(point, voxel_m.recip()), *point)).collect();
    keyed.sort_unstable_by_key(|(voxel, _)| *voxel);
    let median = |members: &mut [(Voxel, Point)]| {
        let middle = members.len() / 2;
        Point::from_fn(|axis, _| {
            let (_, (_, median), _) = members.select_nth_unstable_by(middle, |a, b| a.1[axis].total_cmp(&b.1[axis]));
            median[axis]
        })
    };
    keyed.chunk_by_mut(|a, b| a.0 == b.0).map(median).collect()
}

impl HybridIcp {
    /// Flat surfels lie on their planes, and have no curvature. Points with no plane around them are dropped.
    pub(crate) fn surface(&self, cloud: &Cloud, voxel_m: f32) -> Surface {
        let fine = voxel_means(&median_filtered(cloud), voxel_m / 2.0);
        let tree = KdTree::new(&fine);
        let flat_m = self.flat_m.unwrap_or(0.08 * voxel_m);
        let surfel = |found: &mut Vec<_>, point: Point| {
            tree.k_nearest(&point, self.neighbours, 4.0 * voxel_m, found);
            let plane = normals::plane_around(&point, &fine, found)?;
            let residual = |point: &Point| plane.normal.dot(&(point - plane.centre));
            let is_flat =
                found.iter().map(|it| residual(&fine[it.index]).abs()).sum::<f32>() < flat_m * found.len() as f32;
            let (point, curvature) =
                if is_flat { (point - plane.normal * residual(&point), 0.0) } else { (point, 1.0 / 3.0) };
            Some(Surfel::new(point, Some(Normal::new(&point, plane.normal, curvature))))
        };
        Surface::new(
            voxel_medians(&fine, voxel_m).into_par_iter().map_init(Vec::new, surfel).flatten().collect(),
            voxel_m,
        )
    }
}

impl Registration for HybridIcp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let voxel_m = self.voxel_m.unwrap_or_else(|| voxel_for(&source.cloud().points, DEFAULT_VOXELS));
        let (target_surface, source_surface) =
            rayon::join(|| self.surface(target.cloud(), voxel_m), || self.surface(source.cloud(), voxel_m));
        let targets = [&target_surface];
        let gate_m = self.max_distance_m.unwrap_or_else(|| default_gate_m(&source_surface));
        let min_cosine = self.max_angle_deg.to_radians().cos();
        let run = |pass: IcpPass, guess: &Pose| {
            let sample = subsample(&source_surface.surfels, pass.max_points);
            let rejection = RejectionRules { gate_m, min_cosine, kept_fraction: pass.kept_fraction };
            let cost = RotationAware { length_m: self.length_m, sigma_m: pass.sigma_m };
            let mut aligner =
                Aligner::new(NearestWithRejection::new(&targets, &sample, rejection), cost, Kernel::cauchy(2.0));
            aligner.calibrate = pass.calibrate;
            aligner.until(self.iterations, pass.tolerance_voxels * voxel_m).align(&source_points(&sample), guess)
        };
        // The farthest correspondences are those that reveal a large offset, so all are kept at first.
        let coarse = IcpPass {
            max_points: 1500,
            sigma_m: gate_m / 8.0,
            tolerance_voxels: 0.02,
            kept_fraction: 1.0,
            calibrate: false,
        };
        let fine = IcpPass {
            max_points: 50_000,
            sigma_m: SIGMA_SPACINGS * voxel_m,
            tolerance_voxels: 0.003,
            kept_fraction: self.kept,
            calibrate: true,
        };
        validated_on_scans(run(fine, &run(coarse, guess).target_from_source), target, source)
    }
}
