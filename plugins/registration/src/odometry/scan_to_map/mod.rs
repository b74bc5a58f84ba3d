//! Scan-to-map odometry: each deskewed scan is registered to a map of planes from the scans before.
//!
//! Wheels and gyro give the guess and the deskewing; without them the last velocity does, and the
//! search runs coarse to fine. Directions that a scan leaves open keep the guess. The cell size
//! follows the scans' range and breadth, so the same defaults serve a gallery and a street. Several
//! sensors of one kind are registered as one.

mod plumb;

use super::local_map::{Extent, LEAST_INLIERS, LEAST_POINTS, LocalMap};
use super::scale::Scale;
use super::sweeps::{Coasting, Sparse, Sweeps, velocity};
use super::{DeadReckoning, Estimate, Frame, Motion, Odometry, Tracking};
use crate::align::Alignment;
use fossor_core::prelude::*;
use plumb::Plumb;

/// A scan is deskewed again if its new velocity would move the ends of its sweep by so many cells.
const SKEW_CELLS: f64 = 0.25;

settings! {
    /// Settings of [`ScanToMap`].
    pub struct ScanToMapSettings {
        /// The finest cell of the map. Without it, the size follows the scans.
        cell_m: Option<f32> = None, 0.01..=20.0;
        /// How far around the sensor the map is kept, in cells.
        map_radius_cells: f32 = Extent::USUAL.radius, 20.0..=1e5;
        /// After how much travel, in cells, a place is forgotten. Closing longer loops is left to mapping.
        map_memory_cells: f32 = Extent::USUAL.memory, 20.0..=1e9;
        /// Whether to undo the motion within a sweep.
        deskew: bool = true;
        /// Whether to use the wheels and the gyro, where there are any.
        prior: bool = true;
        /// Whether a robot with wheels and an IMU keeps its map level by gravity.
        level: bool = true;
    }
}

/// The `scan-to-map` odometry.
pub struct ScanToMap {
    settings: ScanToMapSettings,
    journal: Journal,
    map: Option<LocalMap>,
    /// The map's only frame and its pose, until a second has shown how fast the sensor moved.
    founder: Option<(Sparse, Pose)>,
    coasting: Coasting,
    plumb: Plumb,
}

fn straight(scans: &Sparse, sweeps: &Sweeps) -> Vec<Point> {
    scans.points(|seconds| sweeps.motion(scans.stamp, seconds))
}

fn middle(scans: &Sparse, sweeps: &Sweeps, odom_from_base: &Pose) -> StampedPose {
    let seconds = if sweeps.deskew { scans.sweep_s()[0] } else { 0.0 };
    StampedPose::new(scans.stamp.plus_seconds(seconds), odom_from_base * sweeps.motion(scans.stamp, seconds))
}

impl ScanToMap {
    /// An odometry that has seen nothing yet.
    pub fn new(settings: ScanToMapSettings, journal: Journal) -> Self {
        Self { settings, journal, map: None, founder: None, coasting: Coasting::default(), plumb: Plumb::default() }
    }

    fn found_map(&mut self, scale: &Scale, points: &[Point], odom_from_base: &Pose) {
        let extent = Extent { radius: self.settings.map_radius_cells, memory: self.settings.map_memory_cells };
        self.map = Some(LocalMap::new(scale, extent, points, odom_from_base));
    }

    /// Deskews and registers a frame again, if its motion was only assumed and has turned out otherwise.
    fn straighten(
        &mut self,
        scans: &Sparse,
        scale: &Scale,
        sweeps: &mut Sweeps,
        found: &Alignment,
    ) -> Option<(Vec<Point>, Alignment)> {
        let halfway = middle(scans, sweeps, &found.target_from_source);
        let revised = Sweeps { velocity: velocity(&self.coasting.middle?, &halfway)?, ..*sweeps };
        let [before, after] = [&*sweeps, &revised].map(|sweeps| sweeps.motion(scans.stamp, -scans.sweep_s()[1]));
        let change = before.inv_mul(&after);
        let skew_m = change.translation.vector.norm() + change.rotation.angle() * f64::from(scale.range_m);
        if skew_m < SKEW_CELLS * f64::from(self.map.as_ref()?.cell_m()) {
            return None;
        }
        *sweeps = revised;
        let mut guess = halfway.pose * middle(scans, sweeps, &Pose::identity()).pose.inverse();
        if let Some((founder, at)) = self.founder.take() {
            self.found_map(scale, &straight(&founder, sweeps), &at);
            self.coasting.middle = Some(middle(&founder, sweeps, &at));
            guess = found.target_from_source;
        }
        let points = straight(scans, sweeps);
        let found = self.map.as_ref()?.register(&points, &guess, true);
        Some((points, found))
    }

    fn track(&mut self, scans: &Sparse, sweeps: &mut Sweeps, guess: &Motion) -> (Pose, Tracking) {
        let (mut points, scale) = (straight(scans, sweeps), Scale::of(&scans.rays(), self.settings.cell_m));
        if points.len() < LEAST_POINTS {
            return (guess.pose, Tracking::Lost);
        }
        let Some(map) = &mut self.map else {
            self.found_map(&scale, &points, &guess.pose);
            return (guess.pose, Tracking::Good);
        };
        let mut found = map.register(&points, &guess.pose, guess.has_translation);
        if found.inliers < LEAST_INLIERS {
            if map.recovery.gives_up(&self.journal) {
                (self.map, self.founder) = (None, None);
            }
            return (guess.pose, Tracking::Lost);
        }
        if !guess.has_translation
            && let Some(straightened) = self.straighten(scans, &scale, sweeps, &found)
        {
            (points, found) = straightened;
        }
        self.founder = None;
        self.map.iter_mut().for_each(|map| map.accept(&points, &found, &scale, &self.plumb.lean()));
        (found.target_from_source, Tracking::of(&found))
    }
}

impl Odometry for ScanToMap {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let unaided = DeadReckoning::default();
        let frame = &Frame { reckoning: if self.settings.prior { frame.reckoning } else { &unaided }, ..*frame };
        let (guess, mut sweeps) = self.coasting.expect(frame);
        sweeps.deskew = self.settings.deskew;
        let Some(scan) = frame.scan else { return Estimate::new(guess.pose, Tracking::Lost) };

        let (scans, had_map) = (Sparse::of(frame), self.map.is_some());
        let (odom_from_base, tracking) = self.track(&scans, &mut sweeps, &guess);
        let halfway = middle(&scans, &sweeps, &odom_from_base);
        if let Some(last) = self.coasting.middle.filter(|_| self.settings.level && guess.has_translation) {
            self.plumb.update(frame.reckoning, &last, &halfway);
        }
        self.coasting.advance(halfway);
        if !had_map && self.map.is_some() {
            self.founder = Some((scans, odom_from_base));
        }
        Estimate { odom_from_base, tracking, points: Some(sweeps.points(scan, frame.stamp, &frame.base_from_sensor)) }
    }
}
