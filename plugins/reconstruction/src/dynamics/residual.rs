//! ReFusion (Palazzolo, 2019): what is measured where the model has free space has moved there, whatever it is.
//!
//! It keeps a coarse volume of all that has been in view, and places each frame in that to find the residuals.
//! Departures from the thesis: the fill stops at the known surface, or it would run through feet into the
//! floor; thresholds grow with the depth noise; invalid depths are repaired from the model so far, which needs
//! no delay; and what stays for long enough becomes part of the model.

use super::{DILATION_PX, Dynamics, EROSION_PX, MAX_DEPTH_STEP, WIDTH_PX};
use crate::frames::{point, reduced};
use crate::tracking::{TrackingParams, settled_weight, track};
use crate::tsdf::FieldSample;
use crate::{ColorChannels, DepthIntegration, Mask, Tsdf};
use fossor_core::geometry::{DepthNoise, position};
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use rayon::prelude::*;
use std::collections::VecDeque;

/// The truncation, in voxels. A floor that is seen at a slant needs that much.
const TRUNCATION_VOXELS: f32 = 5.0;
/// A direction that a smaller fraction of the points constrains is left to the prediction: those points may be moving.
const FACING_FRACTION: f32 = 0.15;
/// The fill enters what is this far from the known surface, and goes this far from where it began.
const OFF_SURFACE_M: f32 = 0.02;
const FILL_RADIUS_M: f32 = 1.0;
/// Invalid pixels count as out of range once the model has had this many frames to explain them, if no valid one is
/// this near.
const REPAIR_FRAMES: usize = 10;
const HOLE_PX: usize = 3;
/// One frame in this many is fused without its mask.
const SETTLING_FRAMES: usize = 32;

settings! {
    /// Settings of [`Residual`].
    pub struct ResidualSettings {
        /// A point this far into free space, beyond its noise, has moved there.
        threshold_m: f32 = 0.07, 0.01..=0.5;
        /// The size of the model's voxels.
        voxel_m: f32 = 0.05, 0.02..=0.5;
        /// Greater depths are left out.
        max_range_m: f32 = 6.0, 0.3..=12.0;
        /// Whether to flood-fill from such points over the surface that they lie on.
        fill: bool = true;
        /// Whether to remember free space. Without it, only what is near a known surface is noticed.
        free_space: bool = true;
        /// Whether to fill in invalid depths from the model, and take large holes that are left as out of range.
        repair: bool = true;
    }
}

/// The `residual` method.
pub struct Residual {
    settings: ResidualSettings,
    volume: Tsdf,
    frames: usize,
    /// Where odometry last placed the camera.
    placed_at: Option<Pose>,
    /// The pose of the last frame, placed or not.
    last_pose: Pose,
    last_motion: Pose,
    /// Downsampled frames, until they are placed.
    waiting: VecDeque<MaskedFrame>,
}

struct MaskedFrame {
    frame: DepthFrame,
    mask: Mask,
}

impl Residual {
    /// The method before its first frame.
    pub fn new(settings: ResidualSettings) -> Self {
        let volume = Tsdf::new(
            settings.voxel_m,
            (TRUNCATION_VOXELS * settings.voxel_m).max(2.0 * settings.threshold_m),
            ColorChannels::None,
        );
        Self {
            settings,
            volume,
            frames: 0,
            placed_at: None,
            last_pose: Pose::identity(),
            last_motion: Pose::identity(),
            waiting: VecDeque::new(),
        }
    }

    /// For each pixel, how far it lies in front of the known surface, beyond its noise. `None` where nothing is
    /// known, or only a surface that has not settled.
    fn residuals(&self, frame: &DepthFrame, pose: &Pose) -> Vec<Option<f32>> {
        let min_weight = settled_weight(&self.volume, frame, pose);
        let pose = pose.cast::<f32>();
        let residual = |pixel: usize| {
            let depth = Some(frame.depths[pixel]).filter(|&it| it > 0.0 && it < self.settings.max_range_m)?;
            let FieldSample { distance, weight, .. } =
                self.volume.sample(&(pose.rotation * point(frame, pixel) + pose.translation.vector))?;
            // Distances are measured along the rays, and so are too long on a slanted surface.
            let residual_m = (distance.value - DepthNoise::Nguyen.sigma_m(depth)) / distance.gradient.norm().max(1.0);
            (weight >= min_weight || residual_m > self.settings.threshold_m).then_some(residual_m)
        };
        (0..frame.depths.len()).into_par_iter().with_min_len(2048).map(residual).collect()
    }

    /// Fills in a frame's invalid depths from the model, or else with one that is out of range.
    pub fn repair(&self, frame: &mut DepthFrame, odom_from_camera: &Pose) {
        let camera = frame.camera;
        let range_m = self.settings.max_range_m;
        let pose = odom_from_camera.cast::<f32>();
        let holes = Mask::of(camera.size, |pixel| frame.depths[pixel] == 0.0).eroded(HOLE_PX);
        let invalid = frame.depths.par_iter_mut().enumerate().with_min_len(2048).filter(|(_, depth)| **depth == 0.0);
        invalid.for_each(|(pixel, depth)| {
            let [column, row] = [pixel % camera.size[0], pixel / camera.size[0]].map(|it| it as f32);
            let ray = pose.rotation * Point::new(camera.slope(0, column), camera.slope(1, row), 1.0);
            let is_out_of_range = self.frames >= REPAIR_FRAMES && holes.pixels[pixel];
            *depth = self
                .volume
                .cast(&pose.translation.vector, &ray, range_m)
                .unwrap_or(f32::from(is_out_of_range) * 2.0 * range_m);
        });
    }
}

impl Dynamics for Residual {
    fn mask(&mut self, frame: &DepthFrame) -> Result<Mask> {
        let small = reduced(frame, WIDTH_PX, false);
        let predicted = self.last_pose * self.last_motion;
        let params = TrackingParams {
            range_m: self.settings.max_range_m,
            distance_weight: 1.0,
            color_weight: 0.0,
            facing_fraction: FACING_FRACTION,
        };
        let found = track(&self.volume, &small, &predicted, params);
        let pose = found.map_or(predicted, |found| found.target_from_source);
        self.last_pose = pose;

        let residuals = self.residuals(&small, &pose);
        let mut mask =
            Mask::of(small.camera.size, |pixel| residuals[pixel] > Some(self.settings.threshold_m)).eroded(EROSION_PX);
        if self.settings.fill {
            let is_in_range = |pixel: usize| small.depths[pixel] < self.settings.max_range_m;
            let may_enter = |pixel: usize| residuals[pixel].map_or(is_in_range(pixel), |it| it > OFF_SURFACE_M);
            mask = mask.flooded(&small, MAX_DEPTH_STEP, FILL_RADIUS_M, may_enter);
        }
        let mask = mask.dilated(DILATION_PX);
        let whole = mask.resized(frame.camera.size);
        self.waiting.push_back(MaskedFrame { frame: small, mask });
        Ok(whole)
    }

    fn placed(&mut self, odom_from_camera: Option<&Pose>) -> Result<()> {
        let Some(MaskedFrame { mut frame, mask }) = self.waiting.pop_front() else { return Ok(()) };
        let Some(pose) = odom_from_camera else { return Ok(()) };
        self.last_motion = self.placed_at.replace(*pose).map_or_else(Pose::identity, |before| before.inv_mul(pose));
        self.last_pose = *pose;
        if self.settings.repair {
            self.repair(&mut frame, pose);
        }
        self.frames += 1;
        let ResidualSettings { max_range_m: range_m, free_space: keeps_free_space, .. } = self.settings;
        let without = (!self.frames.is_multiple_of(SETTLING_FRAMES)).then_some(&mask);
        self.volume.add_depth(
            &frame,
            pose,
            &DepthIntegration {
                range_m,
                keeps_free_space,
                carves: keeps_free_space,
                without,
                ..DepthIntegration::default()
            },
        );
        self.volume.keep_near(&position(pose), 2.0 * range_m);
        Ok(())
    }
}
