//! Scan-to-map odometry: each deskewed scan is registered to a map of planes from the scans before.
//!
//! Wheels and gyro give the guess and the deskewing; without them the last velocity does, and the
//! search runs coarse to fine. Directions that a scan leaves open keep the guess. The cell size
//! follows the scans' range and breadth, so the same defaults serve a gallery and a street. Several
//! sensors of one kind are registered as one.

mod plumb;
mod steady;
mod unskew;

use super::local_map::{Extent, LEAST_INLIERS, LEAST_POINTS, LocalMap, beats};
use super::scale::Scale;
use super::sweeps::{Coasting, Sparse, Sweeps, velocity};
use super::{DeadReckoning, Estimate, Frame, Motion, Odometry, Tracking};
use fossor_core::prelude::*;
use plumb::Plumb;
use steady::steadied;
use unskew::{Attempt, later};

/// A scan is deskewed again if its new velocity would move the ends of its sweep by so many cells.
const SKEW_CELLS: f64 = 0.25;
/// How often a sweep's velocity is improved from its halves.
const HALVINGS: usize = 3;
/// A slower turn, in radians a second, is not worth a second guess.
const SLOW_TURN: f64 = 0.2;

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

fn middle(scans: &Sparse, sweeps: &Sweeps, odom_from_base: &Pose) -> StampedPose {
    later(scans, sweeps, odom_from_base, scans.sweep_s()[0])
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

    /// Deskews and registers a frame again, if the way from the last one shows another velocity than was assumed.
    fn straighten<'a>(&mut self, scans: &Sparse, scale: &Scale, first: &Attempt<'a>) -> Option<Attempt<'a>> {
        let (last, length_s) = (self.coasting.middle?, scans.sweep_s()[1]);
        let halfway = middle(scans, &first.sweeps, &first.found.target_from_source);
        let revised = Sweeps { velocity: velocity(&last, &halfway)?, ..first.sweeps };
        let [before, after] = [&first.sweeps, &revised].map(|sweeps| sweeps.motion(scans.stamp, -length_s));
        let change = before.inv_mul(&after);
        let skew_m = change.translation.vector.norm() + change.rotation.angle() * f64::from(scale.range_m);
        if skew_m < SKEW_CELLS * f64::from(self.map.as_ref()?.cell_m()) {
            return None;
        }
        if let Some((founder, at)) = self.founder.take() {
            self.found_map(scale, &revised.all_points(&founder), &at);
            self.coasting.middle = Some(middle(&founder, &revised, &at));
            return Some(Attempt::new(self.map.as_ref()?, scans, revised, &first.found.target_from_source, true));
        }
        // After a gap, the mean velocity may say little about the sweep's.
        let is_next = halfway.stamp.seconds_since(last.stamp) < 1.5 * length_s;
        let second = first.through(self.map.as_ref()?, scans, revised.velocity, &halfway);
        (is_next || second.found.quality() > first.found.quality()).then_some(second)
    }

    /// Tries other motions for a frame that no wheels have measured.
    fn reconsider<'a>(&mut self, scans: &Sparse, scale: &Scale, mut best: Attempt<'a>) -> Option<Attempt<'a>> {
        let (map, velocity) = (self.map.as_ref()?, best.sweeps.velocity);
        if let Some(last) =
            self.coasting.middle.filter(|_| map.is_suspect(&best.found) && velocity.angular.norm() > SLOW_TURN)
        {
            // The turn may have ended.
            let sweeps = Sweeps { velocity: Twist { linear: velocity.linear, ..Twist::default() }, ..best.sweeps };
            let guess = last.pose * sweeps.reckoning.between(last.stamp, scans.stamp, &sweeps.velocity).pose;
            best = Some(Attempt::new(map, scans, sweeps, &guess, false))
                .filter(|it| beats(&it.found, &best.found))
                .unwrap_or(best);
        }
        if best.found.inliers >= LEAST_INLIERS {
            best = self.straighten(scans, scale, &best).unwrap_or(best);
        }
        let map = self.map.as_ref()?;
        for _ in 0..HALVINGS {
            let may_be_skewed = best.sweeps.deskew && scans.sweep_s()[1] > 0.0 && map.is_doubtful(&best.found);
            let Some(better) = may_be_skewed.then(|| best.by_halves(map, scans)).flatten() else { break };
            best = better;
        }
        Some(best)
    }

    fn track(&mut self, scans: &Sparse, sweeps: &mut Sweeps, guess: &Motion) -> (Pose, Tracking) {
        let scale = Scale::of(&scans.rays(), self.settings.cell_m);
        if scans.len() < LEAST_POINTS {
            return (guess.pose, Tracking::Lost);
        }
        let Some(map) = &self.map else {
            self.found_map(&scale, &sweeps.all_points(scans), &guess.pose);
            return (guess.pose, Tracking::Good);
        };
        let mut first = Attempt::new(map, scans, *sweeps, &guess.pose, guess.has_translation);
        if guess.has_translation && guess.has_gyro {
            first.found = steadied(map, &first, &guess.pose).unwrap_or(first.found);
        }
        let best = if guess.has_translation { Some(first) } else { self.reconsider(scans, &scale, first) };
        let Some(Attempt { sweeps: revised, points, found }) =
            best.filter(|it| self.map.as_ref().is_some_and(|map| map.bears_out(&it.found)))
        else {
            if self.map.as_mut().is_some_and(|map| map.gives_up(guess.has_translation, &self.journal)) {
                (self.map, self.founder) = (None, None);
            }
            return (guess.pose, Tracking::Lost);
        };
        (*sweeps, self.founder) = (revised, None);
        self.map.iter_mut().for_each(|map| map.accept(&points, &found, &scale, &self.plumb.lean()));
        (found.target_from_source, crate::odometry::tracking_of(&found))
    }
}

impl Odometry for ScanToMap {
    fn up(&self) -> Option<nalgebra::Vector3<f64>> {
        self.plumb.up()
    }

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
        let points = Some(sweeps.points(scan, frame.stamp, &frame.base_from_sensor));
        Estimate { points, ..Estimate::new(odom_from_base, tracking) }
    }
}
