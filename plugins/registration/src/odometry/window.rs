//! Odometry in a local window (Holz, 2016): a new frame's mesh is registered to several earlier ones
//! at once, with every pair of points an edge and only the new pose free.
//!
//! The thesis drops the farther half of the pairs, which are often the only ones that know of a slide
//! along a wall; a tenth is dropped here, and none before the frames are close.

use super::motion_model::MotionModel;
use super::{Estimate, Frame, Odometry, Tracking};
use crate::align::{Aligner, Alignment, Kernel};
use crate::pairwise::icp::{SIGMA_SPACINGS, default_gate_m};
use crate::surface::{
    Meshing, NearestWithRejection, PlaneToPlane, RejectionRules, Surface, Surfel, source_points, subsample,
};
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use std::collections::{BTreeMap, VecDeque};

/// A frame becomes a keyframe after this translation or this rotation.
const KEYFRAME_TRANSLATION_SPACINGS: f64 = 3.0;
const KEYFRAME_ROTATION_DEG: f64 = 8.0;
const MAX_KEYFRAMES: usize = 40;
/// The maximum angle between corresponding normals, and between a camera and a keyframe of its window.
const MAX_ANGLE_DEG: f64 = 45.0;
const MIN_INLIERS: f32 = 0.02;

settings! {
    /// Settings of the `window` odometry.
    pub struct WindowSettings {
        /// How many earlier frames a new one is registered to.
        frames: usize = 5, 1.0..=40.0;
        /// How many points are sampled uniformly from the image, and as many again by normal-space sampling.
        samples: usize = 1000, 20.0..=1e5;
        /// The maximum ratio of an edge's length to the distance between its rays.
        stretch: f32 = 6.0, 1.0..=100.0;
        /// The rings over which a camera's mesh is smoothed.
        smoothing_rings: usize = 2, 0.0..=5.0;
    }
}

/// A frame's mesh in `odom`, and its sensor there.
struct PosedMesh {
    surface: Surface,
    odom_from_sensor: Pose,
}

pub(super) struct WindowOdometry {
    settings: WindowSettings,
    /// Oldest first. The last frame comes last, whether it is a keyframe or not.
    frames: VecDeque<PosedMesh>,
    motion_model: MotionModel,
}

/// `count` surfels by uniform sampling, and as many again by normal-space sampling.
fn sample_surfels(surface: &Surface, count: usize) -> Vec<Surfel> {
    let inner: Vec<Surfel> = surface.surfels.iter().filter(|surfel| !surfel.is_boundary).copied().collect();
    let mut by_normal = BTreeMap::<Voxel, Vec<Surfel>>::new();
    for surfel in &inner {
        by_normal.entry(Voxel::of(&surfel.normal, 2.0)).or_default().push(*surfel);
    }
    let from_each = count / by_normal.len().max(1);
    subsample(&inner, count)
        .into_iter()
        .chain(by_normal.values().flat_map(|alike| subsample(alike, from_each)))
        .collect()
}

impl WindowOdometry {
    pub fn new(settings: WindowSettings) -> Self {
        Self { settings, frames: VecDeque::new(), motion_model: MotionModel::default() }
    }

    /// The last frame, the last keyframe, and the nearest of the others.
    fn window(&self, odom_from_sensor: &Pose, is_camera: bool) -> Vec<&Surface> {
        let angle = |frame: &PosedMesh| frame.odom_from_sensor.rotation.angle_to(&odom_from_sensor.rotation);
        let distance = |frame: &PosedMesh| {
            frame.odom_from_sensor.inv_mul(odom_from_sensor).translation.vector.norm() + angle(frame)
        };
        let mut others: Vec<&PosedMesh> = self.frames.iter().rev().skip(2).collect();
        if is_camera {
            others.retain(|frame| angle(frame) < MAX_ANGLE_DEG.to_radians());
        }
        others.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        self.frames.iter().rev().take(2).chain(others).take(self.settings.frames).map(|frame| &frame.surface).collect()
    }

    fn register(&self, surface: &Surface, guess: &Pose, is_camera: bool) -> Alignment {
        let window = self.window(guess, is_camera);
        let spacing_m = surface.spacing_m;
        let sample = sample_surfels(surface, self.settings.samples);
        let wide_m = default_gate_m(surface);
        let run = |targets: &[&Surface], guess: &Pose, gate_m: f32, sigma_m: f32, kept_fraction: f32| {
            let rejection =
                RejectionRules { gate_m, min_cosine: MAX_ANGLE_DEG.to_radians().cos() as f32, kept_fraction };
            let aligner = Aligner::new(
                NearestWithRejection::new(targets, &sample, rejection),
                PlaneToPlane(sigma_m),
                Kernel::cauchy(2.0),
            );
            aligner.until(20, 0.05 * sigma_m).align(&source_points(&sample).repeat(targets.len()), guess)
        };
        let coarse = run(&window[..1], guess, wide_m, wide_m / 8.0, 1.0).target_from_source;
        run(&window, &coarse, 3.0 * spacing_m, SIGMA_SPACINGS * spacing_m, 0.9)
    }

    fn add(&mut self, surface: &Surface, odom_from_sensor: &Pose) {
        let is_no_keyframe = |[before, last]: [&PosedMesh; 2]| {
            let between = before.odom_from_sensor.inv_mul(&last.odom_from_sensor);
            between.translation.vector.norm() < KEYFRAME_TRANSLATION_SPACINGS * f64::from(surface.spacing_m)
                && between.rotation.angle() < KEYFRAME_ROTATION_DEG.to_radians()
        };
        if self.frames.len().checked_sub(2).is_some_and(|at| is_no_keyframe([&self.frames[at], &self.frames[at + 1]])) {
            self.frames.pop_back();
        } else if self.frames.len() > MAX_KEYFRAMES {
            self.frames.pop_front();
        }
        self.frames
            .push_back(PosedMesh { surface: surface.moved(odom_from_sensor), odom_from_sensor: *odom_from_sensor });
    }
}

impl Odometry for WindowOdometry {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (guess, sweep) = self.motion_model.predict(frame);
        let mount = &frame.base_from_sensor;
        let Some(raw) = frame.scan.filter(|scan| !scan.cloud().is_empty()) else {
            return Estimate::new(guess.pose, Tracking::Lost);
        };
        let meshing = Meshing { stretch: self.settings.stretch, rings: self.settings.smoothing_rings };
        let surface = meshing.surface(&sweep.deskewed_scan(raw, frame.stamp, mount, true));
        let mut estimate = Estimate::new(guess.pose, Tracking::Good);
        if !self.frames.is_empty() {
            let found = self.register(&surface, &(guess.pose * mount), raw.depth().is_some());
            estimate = if found.inliers >= MIN_INLIERS {
                Estimate::new(found.target_from_source * mount.inverse(), crate::odometry::tracking_of(&found))
            } else {
                Estimate::new(guess.pose, Tracking::Lost)
            };
        }
        self.add(&surface, &(estimate.odom_from_base * mount));
        self.motion_model.advance(sweep.middle(raw, frame.stamp, &estimate.odom_from_base));
        Estimate { points: Some(sweep.points(raw, frame.stamp, mount)), ..estimate }
    }
}
