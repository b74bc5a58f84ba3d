//! The method that suits two clouds.

use super::validation::CAMERA_RANGES_M;
use super::{Correlative, FrameToModel, Gicp, Global, Registration};
use crate::align::Alignment;
use crate::projective::PointImage;
use crate::surface::{is_planar_scan, spread};
use fossor_core::prelude::*;

/// With less overlap, a result may be a local minimum, and is compared with a global search.
const MIN_TRUSTED_OVERLAP: f32 = 0.85;
/// The search must then do better by this factor: in a symmetric place, the result near the guess stands.
const MIN_OVERLAP_GAIN: f32 = 1.15;
/// With fewer inliers, a rough result is not worth refining.
const MIN_INLIERS_TO_REFINE: f32 = 0.2;

settings! {
    /// Refines the guess, and searches globally if the overlap is then low.
    pub struct Auto {
        /// The clouds are downsampled to one point per voxel. Without a size, about 6,000 are left.
        voxel_m: Option<f32> = None, 1e-4..=100.0;
        /// Whether to search globally, without the guess.
        search: bool = true;
    }
}

impl Auto {
    fn align_coarsely(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let is_planar = is_planar_scan(&target.cloud().points) && is_planar_scan(&source.cloud().points);
        let run = |method: &dyn Registration, name| Alignment { method: name, ..method.align(target, source, guess) };
        let gicp = || run(&Gicp { voxel_m: self.voxel_m, ..Gicp::default() }, "gicp");
        let local = if is_planar { run(&Correlative::default(), "correlative") } else { gicp() };
        if !self.search || local.converged && local.overlap >= MIN_TRUSTED_OVERLAP {
            return local;
        }
        let global = if is_planar {
            let window_m = spread(&target.cloud().points).radius_m.max(1.0);
            run(&Correlative { window_m, window_deg: 180.0, ..Correlative::default() }, "correlative")
        } else {
            run(&Global { voxel_m: self.voxel_m, ..Global::default() }, "global")
        };
        if global.converged && (!local.converged || global.overlap > MIN_OVERLAP_GAIN * local.overlap) {
            global
        } else {
            local
        }
    }
}

impl Registration for Auto {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let coarse = self.align_coarsely(target, source, guess);
        let is_camera =
            |scan: &Scan| PointImage::camera_of(scan).is_some() && CAMERA_RANGES_M.contains(&scan.median_range_m());
        if !(coarse.inliers > MIN_INLIERS_TO_REFINE && is_camera(target) && is_camera(source)) {
            return coarse;
        }
        // A camera's noise lies along its rays, and biases the means of voxels.
        let fine =
            FrameToModel { density: 1.0, ..FrameToModel::default() }.align(target, source, &coarse.target_from_source);
        let is_valid = fine.converged && (!coarse.converged || fine.overlap > 0.75 * coarse.overlap);
        if is_valid { Alignment { method: "frame-to-model", ..fine } } else { coarse }
    }
}
