//! The planes around the sensor: registering a scan to them, and adding it.

use super::Scale;
use crate::PlaneMap;
use crate::align::{Aligner, Alignment, Cauchy, PointToPlane, SourcePoint};
use fossor_core::geometry::{VoxelMeans, planar_pose, position, transformed};
use fossor_core::prelude::*;
use nalgebra::UnitQuaternion;

const ROBUST_SIGMAS: f32 = 2.0;
/// The most points that the last steps use, and that the search before them does.
const FINE_POINTS: usize = 3000;
const COARSE_POINTS: usize = 700;
/// The search is widened when the inliers fall below this share of the last scan's.
const SUSPECT_SHARE: f32 = 0.8;
/// A scan is added after so many cells of travel, or so many radians of a view all round.
const INSERT_CELLS: f64 = 3.0;
const INSERT_TURN: f64 = 0.3;

pub(super) struct LocalMap {
    planes: PlaneMap,
    radius_cells: f32,
    inserted_at: Pose,
    pruned_at: Point,
    /// The last scan's share of inliers; 1 before there is one, so that the first motion is searched for.
    inliers: f32,
}

fn thinned(points: &[SourcePoint], most: usize) -> Vec<SourcePoint> {
    let count = points.len().min(most);
    (0..count).map(|pick| points[pick * points.len() / count]).collect()
}

impl LocalMap {
    /// A map of one scan.
    pub fn new(cell_m: f32, radius_cells: f32, points: &[Point], odom_from_base: &Pose) -> Self {
        let (planes, pruned_at) = (PlaneMap::new(cell_m), position(odom_from_base));
        let mut map = Self { planes, radius_cells, inserted_at: *odom_from_base, pruned_at, inliers: 1.0 };
        map.insert(points, odom_from_base);
        map
    }

    pub fn cell_m(&self) -> f32 {
        self.planes.cell_m()
    }

    fn align(&self, source: &[SourcePoint], guess: &Pose, level: usize, tolerance_cells: f64) -> Alignment {
        let mut aligner = Aligner::new(self.planes.from_level(level), PointToPlane, Cauchy(ROBUST_SIGMAS));
        aligner.tolerance_m = tolerance_cells * f64::from(self.cell_m());
        aligner.align(source, guess)
    }

    fn coarse_to_fine(&self, few: &[SourcePoint], guess: &Pose) -> Alignment {
        let step = |pose: &Pose, level| self.align(few, pose, level, 0.03);
        step(&(1..PlaneMap::LEVELS).rev().fold(*guess, |pose, level| step(&pose, level).target_from_source), 0)
    }

    /// Registers a scan. A guess that `is_close` is refined at once, and only searched around if that fails.
    pub fn register(&self, points: &[Point], guess: &Pose, is_close: bool) -> Alignment {
        let mut means = VoxelMeans::new(self.cell_m());
        points.iter().for_each(|&point| means.add(point));
        let source = thinned(means.counted(), FINE_POINTS);
        let refine = |guess: &Pose| self.align(&source, guess, 0, 0.008);
        let direct = is_close.then(|| refine(guess));
        if let Some(found) = direct.filter(|found| found.inliers >= SUSPECT_SHARE * self.inliers) {
            return found;
        }

        let few = thinned(means.counted(), COARSE_POINTS);
        let mut best = self.coarse_to_fine(&few, guess);
        if !is_close && best.inliers < SUSPECT_SHARE * self.inliers {
            // Another guess must do clearly better: along a corridor, any would do as well.
            let mut to_beat = 1.05 * best.inliers;
            for found in self.other_guesses(guess).map(|other| self.coarse_to_fine(&few, &other)) {
                if found.inliers > to_beat {
                    (to_beat, best) = (found.inliers, found);
                }
            }
        }
        refine(&best.target_from_source)
    }

    /// Guesses beyond the reach of the coarsest level: shifted along, shifted across, or turned.
    fn other_guesses(&self, guess: &Pose) -> impl Iterator<Item = Pose> {
        let stride = f64::from(self.cell_m()) * 2.0;
        let along = [1.0, -1.0, 2.0, -2.0, 3.0].map(|steps| planar_pose(steps * stride, 0.0, 0.0));
        let across = [1.0, -1.0].map(|steps| planar_pose(0.0, steps * stride, 0.0));
        let turned = [0.3, -0.3, 0.6, -0.6, 0.9, -0.9].map(|angle| planar_pose(0.0, 0.0, angle));
        along.into_iter().chain(across).chain(turned).map(move |change| guess * change)
    }

    /// Takes in a scan that has been registered. It is added turned by `lean`, about the base.
    pub fn accept(&mut self, points: &[Point], found: &Alignment, scale: &Scale, lean: &UnitQuaternion<f64>) {
        self.inliers = found.inliers;
        // The size changes only when it is well off, so that a doorway does not make it flicker.
        match scale.cell_m / self.cell_m() {
            ..0.55 => self.planes.refine(),
            1.9.. => self.planes.coarsen(),
            _ => {}
        }
        let since = self.inserted_at.inv_mul(&found.target_from_source);
        let has_travelled = since.translation.vector.norm() > INSERT_CELLS * f64::from(self.cell_m());
        if has_travelled || since.rotation.angle() > INSERT_TURN * f64::from(scale.breadth) {
            let pose = &found.target_from_source;
            self.insert(points, &Pose::from_parts(pose.translation, lean * pose.rotation));
        }
    }

    fn insert(&mut self, points: &[Point], odom_from_base: &Pose) {
        self.planes.insert(&transformed(odom_from_base, points).collect::<Vec<_>>());
        self.inserted_at = *odom_from_base;
        let (here, radius_m) = (position(odom_from_base), self.radius_cells * self.cell_m());
        if (here - self.pruned_at).norm() > radius_m / 8.0 {
            self.planes.keep_near(&here, radius_m);
            self.pruned_at = here;
        }
    }
}
