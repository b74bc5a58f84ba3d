//! Scan-to-map odometry: each deskewed scan is registered to a [`PlaneMap`] of the scans before it.
//!
//! Wheels and gyro give the guess and the deskewing; without them the last velocity does, and the
//! search runs coarse to fine. Directions that a scan leaves open keep the guess. The cell size
//! follows the scans' median range, so the same defaults serve a gallery and a street.

use super::{Estimate, Frame, Odometry, Tracking, deskew};
use crate::PlaneMap;
use crate::align::{Aligner, Alignment, Cauchy, PointToPlane, SourcePoint};
use fossor_core::geometry::{VoxelMeans, planar_pose, transformed};
use fossor_core::prelude::*;

/// The cell size is this many metres times the median range to the power of 0.6, rounded to a power
/// of two: 0.125 m in a gallery and 0.5 m in a street.
const CELL_AT_ONE_METRE: f32 = 0.13;
const ROBUST_SIGMAS: f32 = 2.0;
/// Coarse levels use about so many points.
const COARSE_POINTS: usize = 1500;
/// A scan is lost if fewer of its points agree with the map.
const LEAST_INLIERS: f32 = 0.15;
/// Other guesses are tried when the inliers fall below this share of the last scan's.
const SUSPECT_SHARE: f32 = 0.8;
/// After so many lost scans in a row the map is begun anew.
const PATIENCE: usize = 20;
/// The first scans are all added, to give a standing robot a dense map.
const FOUNDING_SCANS: usize = 3;
/// Later ones are added after so many cells of travel, or so many radians.
const INSERT_CELLS: f64 = 2.0;
const INSERT_TURN: f64 = 0.25;

settings! {
    /// Settings of [`ScanToMap`].
    pub struct ScanToMapSettings {
        /// The finest cell of the map. Without it, the size follows the median range.
        cell_m: Option<f32> = None, 0.01..=20.0;
        /// How far around the sensor the map is kept, in cells.
        map_radius_cells: f32 = 400.0, 20.0..=1e5;
        /// Whether to undo the motion within a sweep.
        deskew: bool = true;
        /// Whether to use the wheels and the gyro, where there are any.
        prior: bool = true;
    }
}

/// The `scan-to-map` odometry.
pub struct ScanToMap {
    settings: ScanToMapSettings,
    journal: Journal,
    local: Option<LocalMap>,
    /// The velocity between the last two frames.
    velocity: Twist,
    lost_in_a_row: usize,
}

struct LocalMap {
    planes: PlaneMap,
    scans: usize,
    inserted_at: Pose,
    pruned_at: Point,
    /// The last scan's share of inliers; 1 before there is one, so that the first motion is searched for.
    inliers: f32,
}

impl ScanToMap {
    /// An odometry that has seen nothing yet.
    pub fn new(settings: ScanToMapSettings, journal: Journal) -> Self {
        Self { settings, journal, local: None, velocity: Twist::default(), lost_in_a_row: 0 }
    }

    /// The cell size that suits a scan, before rounding.
    fn ideal_cell_m(&self, scan: &Scan) -> f32 {
        self.settings.cell_m.unwrap_or_else(|| (CELL_AT_ONE_METRE * scan.median_range_m().powf(0.6)).clamp(0.01, 20.0))
    }

    fn track(&mut self, scan: &Scan, points: &[Point], guess: Pose, is_measured: bool) -> (Pose, Tracking) {
        if points.len() < 30 {
            return (guess, Tracking::Lost);
        }
        let ideal = self.ideal_cell_m(scan);
        let Some(local) = &mut self.local else {
            let cell_m = self.settings.cell_m.unwrap_or(ideal.log2().round().exp2());
            let pruned_at = guess.translation.vector.cast();
            let local =
                LocalMap { planes: PlaneMap::new(cell_m), scans: 0, inserted_at: guess, pruned_at, inliers: 1.0 };
            self.local.insert(local).grow(points, &guess, &self.settings);
            return (guess, Tracking::Good);
        };

        let found = local.register(points, &guess, is_measured);
        if found.inliers < LEAST_INLIERS {
            self.lost_in_a_row += 1;
            if self.lost_in_a_row >= PATIENCE {
                self.journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
                (self.local, self.lost_in_a_row) = (None, 0);
            }
            return (guess, Tracking::Lost);
        }
        (self.lost_in_a_row, local.inliers) = (0, found.inliers);
        // The size changes only when it is well off, so that a doorway does not make it flicker.
        match ideal / local.planes.cell_m() {
            ..0.55 => local.planes.refine(),
            1.9.. => local.planes.coarsen(),
            _ => {}
        }
        local.grow(points, &found.target_from_source, &self.settings);
        (found.target_from_source, if found.weak.is_empty() { Tracking::Good } else { Tracking::Weak })
    }
}

impl LocalMap {
    fn align(&self, source: &[SourcePoint], guess: &Pose, level: usize) -> Alignment {
        let mut aligner = Aligner::new(self.planes.from_level(level), PointToPlane, Cauchy(ROBUST_SIGMAS));
        aligner.tolerance_m = f64::from(self.planes.cell_m()) * if level == 0 { 0.004 } else { 0.04 };
        aligner.align(source, guess)
    }

    fn coarse_to_fine(&self, few: &[SourcePoint], guess: &Pose) -> Alignment {
        let coarse =
            (1..PlaneMap::LEVELS).rev().fold(*guess, |pose, level| self.align(few, &pose, level).target_from_source);
        self.align(few, &coarse, 0)
    }

    fn register(&self, points: &[Point], guess: &Pose, is_measured: bool) -> Alignment {
        let mut means = VoxelMeans::new(self.planes.cell_m());
        points.iter().for_each(|&point| means.add(point));
        let source = means.counted();
        if is_measured {
            let found = self.align(source, guess, 0);
            if self.scans < FOUNDING_SCANS || found.inliers >= SUSPECT_SHARE * self.inliers {
                return found;
            }
        }
        let few: Vec<SourcePoint> = source.iter().step_by(source.len().div_ceil(COARSE_POINTS)).copied().collect();
        let mut best = self.coarse_to_fine(&few, guess);
        if !is_measured && best.inliers < SUSPECT_SHARE * self.inliers {
            // Another guess must do clearly better: along a corridor, any would do as well.
            let mut to_beat = 1.05 * best.inliers;
            for found in self.other_guesses(guess).map(|other| self.coarse_to_fine(&few, &other)) {
                if found.inliers > to_beat {
                    (to_beat, best) = (found.inliers, found);
                }
            }
        }
        self.align(source, &best.target_from_source, 0)
    }

    /// Guesses beyond the reach of the coarsest level: shifted along each axis, or turned about it.
    fn other_guesses(&self, guess: &Pose) -> impl Iterator<Item = Pose> {
        let stride = f64::from(self.planes.cell_m()) * 2.0;
        let along = [1.0, -1.0, 2.0, -2.0, 3.0].map(|steps| planar_pose(steps * stride, 0.0, 0.0));
        let across = [1.0, -1.0].map(|steps| planar_pose(0.0, steps * stride, 0.0));
        let turned = [0.3, -0.3, 0.6, -0.6, 0.9, -0.9].map(|angle| planar_pose(0.0, 0.0, angle));
        along.into_iter().chain(across).chain(turned).map(move |change| guess * change)
    }

    fn grow(&mut self, points: &[Point], odom_from_base: &Pose, settings: &ScanToMapSettings) {
        let (since, cell_m) = (self.inserted_at.inv_mul(odom_from_base), self.planes.cell_m());
        let has_moved =
            since.translation.vector.norm() > INSERT_CELLS * f64::from(cell_m) || since.rotation.angle() > INSERT_TURN;
        if !has_moved && self.scans >= FOUNDING_SCANS {
            return;
        }
        self.planes.insert(&transformed(odom_from_base, points).collect::<Vec<_>>());
        (self.scans, self.inserted_at) = (self.scans + 1, *odom_from_base);

        let (here, radius_m) = (odom_from_base.translation.vector.cast(), settings.map_radius_cells * cell_m);
        if (here - self.pruned_at).norm() > radius_m / 8.0 {
            self.planes.keep_near(&here, radius_m);
            self.pruned_at = here;
        }
    }
}

impl Odometry for ScanToMap {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let unaided = super::DeadReckoning::default();
        let reckoning = if self.settings.prior { frame.reckoning } else { &unaided };
        let motion = reckoning.between(frame.previous.stamp, frame.stamp, &self.velocity);
        let guess = frame.previous.pose * motion.pose;
        let Some(scan) = frame.scan else { return Estimate::new(guess, Tracking::Lost) };

        let within_sweep = |seconds: f64| match self.settings.deskew {
            true => reckoning.between(frame.stamp, frame.stamp.plus_seconds(seconds), &self.velocity).pose,
            false => Pose::identity(),
        };
        let points = deskew(scan, &frame.base_from_sensor, within_sweep);
        let (odom_from_base, tracking) = self.track(scan, &points, guess, motion.has_translation);

        let (moved, seconds) =
            (frame.previous.pose.inv_mul(&odom_from_base), frame.stamp.seconds_since(frame.previous.stamp));
        if seconds > 0.0 {
            self.velocity = Twist::of(&moved, seconds);
        }
        Estimate { odom_from_base, tracking, points: Some(points) }
    }
}
