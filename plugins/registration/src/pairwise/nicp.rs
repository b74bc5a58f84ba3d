//! NICP and its faster form (Serafin, 2017): correspondences share a pixel and have similar normals and
//! curvatures, and the residual holds the difference of their normals too.
//!
//! SNICP renders its model once, and moves the frame. Here the model moves in both, and SNICP settles
//! once a level which of its points are hidden, which saves the same work. Neither damps its steps:
//! the loop holds degenerate directions instead.

use super::Registration;
use super::validation::validated_on_scans;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{
    LEVELS, ModelSurfel, PixelHit, PointImage, ProjectiveAssociation, ProjectiveMatcher, Pyramid, SensorView,
};
use crate::surface::Augmented;
use fossor_core::geometry::normals;
use fossor_core::prelude::*;

/// The squared Mahalanobis distance beyond which a pair's cost stops growing.
const MAX_SQUARED_RESIDUAL: f32 = 10.0;

settings! {
    /// NICP.
    pub struct Nicp {
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// The weight of the normals' residual.
        normal_weight: f32 = 1.0, 0.0..=100.0;
        /// Whether the sideways difference of normals has a high weight. That converges faster in rotation, but
        /// follows their bias.
        firm_normals: bool = false;
        /// The maximum number of iterations.
        iterations: usize = 50, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = true;
    }
}

settings! {
    /// SNICP.
    pub struct Snicp {
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// How many resolutions are used, each half the one before.
        levels: usize = 3, 1.0..=3.0;
        /// The maximum number of iterations at each level.
        iterations: usize = 10, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = true;
    }
}

impl Cost<PixelHit<'_>> for Augmented {
    #[inline]
    fn rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.rows(&hit.pair, moved, emit);
    }

    fn constraint_rows(&self, hit: &PixelHit, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.constraint_rows(&hit.pair, moved, emit);
    }
}

/// The association with the thesis's gates.
fn gated_association<'a>(
    rig: &'a [Pyramid],
    level: usize,
    model_surfels: &'a [ModelSurfel],
) -> ProjectiveAssociation<'a> {
    let (gate_m, min_cosine) = if rig[0][0].is_camera() { (0.5, 0.95) } else { (1.5, 0.9) };
    ProjectiveAssociation::new(rig, level, model_surfels, gate_m, min_cosine)
}

impl ProjectiveMatcher for Nicp {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn views(&self, image: PointImage, base_from_sensor: &Pose) -> Pyramid {
        let radius_m = if image.grid.wraps { 0.25 } else { 0.06 };
        vec![SensorView::new(&image, normals::of_windows(&image.grid, radius_m, [1, 15]), base_from_sensor)]
    }

    fn align_model(&self, rig: &[Pyramid], model: &[ModelSurfel], guess: &Pose, calibrate: bool) -> Alignment {
        let (model_surfels, source) = ProjectiveAssociation::sample(rig, 0, model, 1.0);
        let mut association = gated_association(rig, 0, &model_surfels);
        association.curvature_gate = 1.3;
        association.occlusion_passes = usize::MAX;
        let cost = Augmented { normal_weight: self.normal_weight, firm_normals: self.firm_normals };
        let mut aligner =
            Aligner::new(association, cost, Kernel::Capped(MAX_SQUARED_RESIDUAL)).until(self.iterations, 5e-4);
        aligner.calibrate = calibrate;
        aligner.align(&source, guess)
    }
}

impl ProjectiveMatcher for Snicp {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn views(&self, image: PointImage, base_from_sensor: &Pose) -> Pyramid {
        let view = |image: &PointImage| {
            let radius_px = if image.grid.size[1] >= 100 { 2 } else { 1 };
            SensorView::new(image, normals::of_differences(&image.grid, 1, radius_px), base_from_sensor)
        };
        SensorView::pyramid(image, self.levels.min(LEVELS), view)
    }

    fn align_model(&self, rig: &[Pyramid], model: &[ModelSurfel], guess: &Pose, calibrate: bool) -> Alignment {
        (0..rig[0].len()).rev().fold(Alignment::failed(guess), |before, level| {
            let (model_surfels, source) = ProjectiveAssociation::sample(rig, level, model, 1.0);
            let mut association = gated_association(rig, level, &model_surfels);
            association.occlusion_passes = 1;
            let cost = Augmented { normal_weight: 1.0, firm_normals: false };
            let mut aligner = Aligner::new(association, cost, Kernel::Capped(MAX_SQUARED_RESIDUAL))
                .until(self.iterations, 1e-3 * (1 << level) as f32);
            aligner.calibrate = calibrate && level == 0;
            aligner.align(&source, &before.target_from_source)
        })
    }
}

impl Registration for Nicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        validated_on_scans(self.pair(target, source, guess), target, source)
    }
}

impl Registration for Snicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        validated_on_scans(self.pair(target, source, guess), target, source)
    }
}
