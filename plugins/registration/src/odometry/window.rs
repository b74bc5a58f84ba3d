//! Odometry in a local window (Holz, 2016): a new frame's mesh is registered to several earlier ones
//! at once, with every pair of points an edge and only the new pose free.
//!
//! The thesis drops the farther half of the pairs, which are often the only ones that know of a slide
//! along a wall; a tenth is dropped here, and none before the frames are close.

use super::sweeps::Coasting;
use super::{Estimate, Frame, Odometry, Tracking};
use crate::align::{Aligner, Alignment, Kernel};
use crate::pairwise::icp::{SIGMA, usual_gate_m};
use crate::surface::{Meshing, PlaneToPlane, Screen, Screened, Surface, Surfel, bare, evenly};
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use std::collections::{BTreeMap, VecDeque};

/// A frame becomes a keyframe after so many spacings of travel, or this turn. So many are kept.
const KEY_SPACINGS: f64 = 3.0;
const KEY_TURN_DEG: f64 = 8.0;
const KEYFRAMES: usize = 40;
/// A keyframe that faces elsewhere joins the window only for a lidar.
const ALIKE_DEG: f64 = 45.0;
const LEAST_INLIERS: f32 = 0.02;

settings! {
    /// Settings of the `window` odometry.
    pub struct WindowSettings {
        /// How many earlier frames a new one is registered to.
        frames: usize = 5, 1.0..=40.0;
        /// How many points are drawn evenly from the image, and as many again evenly from all normals.
        samples: usize = 1000, 20.0..=1e5;
        /// How much longer than the distance between its rays an edge may be.
        stretch: f32 = 6.0, 1.0..=100.0;
        /// The rings over which a camera's mesh is smoothed.
        smoothing_rings: usize = 2, 0.0..=5.0;
    }
}

/// A frame's mesh in `odom`, and its sensor there.
type Placed = (Surface, Pose);

pub(super) struct Window {
    settings: WindowSettings,
    /// Oldest first. The last frame comes last, whether it is a keyframe or not.
    frames: VecDeque<Placed>,
    coasting: Coasting,
}

/// Half of the points evenly from all, and half evenly from the directions that they face.
fn queries(surface: &Surface, count: usize) -> Vec<Surfel> {
    let inner: Vec<Surfel> = surface.surfels.iter().filter(|surfel| !surfel.is_boundary).copied().collect();
    let mut by_normal = BTreeMap::<Voxel, Vec<Surfel>>::new();
    inner.iter().for_each(|surfel| by_normal.entry(Voxel::of(&surfel.normal, 2.0)).or_default().push(*surfel));
    let from_each = count / by_normal.len().max(1);
    evenly(&inner, count).into_iter().chain(by_normal.values().flat_map(|alike| evenly(alike, from_each))).collect()
}

impl Window {
    pub fn new(settings: WindowSettings) -> Self {
        Self { settings, frames: VecDeque::new(), coasting: Coasting::default() }
    }

    /// The last frame, the last keyframe, and the nearest of the others.
    fn window(&self, odom_from_sensor: &Pose, is_camera: bool) -> Vec<&Surface> {
        let mut others: Vec<&Placed> = self.frames.iter().rev().skip(2).collect();
        others
            .retain(|(_, at)| !is_camera || at.rotation.angle_to(&odom_from_sensor.rotation) < ALIKE_DEG.to_radians());
        let distance = |at: &Pose| {
            at.inv_mul(odom_from_sensor).translation.vector.norm() + at.rotation.angle_to(&odom_from_sensor.rotation)
        };
        others.sort_by(|a, b| distance(&a.1).total_cmp(&distance(&b.1)));
        self.frames.iter().rev().take(2).chain(others).take(self.settings.frames).map(|(surface, _)| surface).collect()
    }

    fn register(&self, surface: &Surface, guess: &Pose, is_camera: bool) -> Alignment {
        let (window, spacing_m) = (self.window(guess, is_camera), surface.spacing_m);
        let (sample, wide_m) = (queries(surface, self.settings.samples), usual_gate_m(surface));
        let run = |targets: &[&Surface], guess: &Pose, gate_m: f32, sigma_m: f32, kept: f32| {
            let screen = Screen { gate_m, least_cosine: ALIKE_DEG.to_radians().cos() as f32, kept };
            let aligner =
                Aligner::new(Screened::new(targets, &sample, screen), PlaneToPlane(sigma_m), Kernel::cauchy(2.0));
            aligner.until(20, 0.05 * sigma_m).align(&bare(&sample).repeat(targets.len()), guess)
        };
        let near = run(&window[..1], guess, wide_m, wide_m / 8.0, 1.0).target_from_source;
        run(&window, &near, 3.0 * spacing_m, SIGMA * spacing_m, 0.9)
    }

    fn add(&mut self, surface: &Surface, odom_from_sensor: &Pose) {
        let is_no_keyframe = |[before, last]: [&Placed; 2]| {
            let between = before.1.inv_mul(&last.1);
            between.translation.vector.norm() < KEY_SPACINGS * f64::from(surface.spacing_m)
                && between.rotation.angle() < KEY_TURN_DEG.to_radians()
        };
        if self.frames.len().checked_sub(2).is_some_and(|at| is_no_keyframe([&self.frames[at], &self.frames[at + 1]])) {
            self.frames.pop_back();
        } else if self.frames.len() > KEYFRAMES {
            self.frames.pop_front();
        }
        self.frames.push_back((surface.moved(odom_from_sensor), *odom_from_sensor));
    }
}

impl Odometry for Window {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let ((guess, sweeps), mount) = (self.coasting.expect(frame), &frame.base_from_sensor);
        let Some(raw) = frame.scan.filter(|scan| !scan.cloud().is_empty()) else {
            return Estimate::new(guess.pose, Tracking::Lost);
        };
        let meshing = Meshing { stretch: self.settings.stretch, rings: self.settings.smoothing_rings };
        let surface = meshing.surface(&sweeps.copy(raw, frame.stamp, mount, true));
        let mut estimate = Estimate::new(guess.pose, Tracking::Good);
        if !self.frames.is_empty() {
            let found = self.register(&surface, &(guess.pose * mount), raw.depth().is_some());
            estimate = if found.inliers >= LEAST_INLIERS {
                Estimate::new(found.target_from_source * mount.inverse(), crate::odometry::tracking_of(&found))
            } else {
                Estimate::new(guess.pose, Tracking::Lost)
            };
        }
        self.add(&surface, &(estimate.odom_from_base * mount));
        self.coasting.advance(sweeps.middle(raw, frame.stamp, &estimate.odom_from_base));
        Estimate { points: Some(sweeps.points(raw, frame.stamp, mount)), ..estimate }
    }
}
