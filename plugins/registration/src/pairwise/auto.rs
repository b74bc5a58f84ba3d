//! The method that suits two clouds.

use super::verdict::CAMERA_RANGES_M;
use super::{Correlative, FrameToModel, Gicp, Global, Registration};
use crate::align::Alignment;
use crate::projective::Picture;
use crate::surface::{is_planar_scan, spread_m};
use fossor_core::prelude::*;

/// With less overlap, a result may be a false minimum, and is compared with a search.
const CONVINCING: f32 = 0.85;
/// The search must then do so much better: in a symmetric place, the answer near the guess stands.
const CLEARLY: f32 = 1.15;
/// With fewer inliers, a rough result is not worth refining.
const HOPELESS: f32 = 0.2;

settings! {
    /// Refines the guess, and searches without it if that is not convincing.
    pub struct Auto {
        /// The clouds are thinned to one point a voxel. Without a size, about 6,000 are left.
        voxel_m: Option<f32> = None, 1e-4..=100.0;
        /// Whether to search without the guess.
        search: bool = true;
    }
}

impl Auto {
    fn roughly(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let is_planar = is_planar_scan(&target.cloud().points) && is_planar_scan(&source.cloud().points);
        let run = |method: &dyn Registration, name| Alignment { method: name, ..method.align(target, source, guess) };
        let gicp = || run(&Gicp { voxel_m: self.voxel_m, ..Gicp::default() }, "gicp");
        let near = if is_planar { run(&Correlative::default(), "correlative") } else { gicp() };
        if !self.search || near.converged && near.overlap >= CONVINCING {
            return near;
        }
        let far = if is_planar {
            let window_m = spread_m(&target.cloud().points).1.max(1.0);
            run(&Correlative { window_m, window_deg: 180.0, ..Correlative::default() }, "correlative")
        } else {
            run(&Global { voxel_m: self.voxel_m, ..Global::default() }, "global")
        };
        if far.converged && (!near.converged || far.overlap > CLEARLY * near.overlap) { far } else { near }
    }
}

impl Registration for Auto {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let rough = self.roughly(target, source, guess);
        let is_camera =
            |scan: &Scan| Picture::camera_of(scan).is_some() && CAMERA_RANGES_M.contains(&scan.median_range_m());
        if !(rough.inliers > HOPELESS && is_camera(target) && is_camera(source)) {
            return rough;
        }
        // A camera's noise lies along its rays, and biases the means of voxels.
        let fine =
            FrameToModel { density: 1.0, ..FrameToModel::default() }.align(target, source, &rough.target_from_source);
        let is_sound = fine.converged && (!rough.converged || fine.overlap > 0.75 * rough.overlap);
        if is_sound { Alignment { method: "frame-to-model", ..fine } } else { rough }
    }
}
