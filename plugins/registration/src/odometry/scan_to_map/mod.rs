//! Scan-to-map odometry: each deskewed scan is registered to a map of planes from the scans before.
//!
//! Wheels and gyro give the guess and the deskewing; without them the last velocity does, and the
//! search runs coarse to fine. Directions that a scan leaves open keep the guess. The cell size
//! follows the scans' range and breadth, so the same defaults serve a gallery and a street.

mod local_map;
mod plumb;
mod scale;

use super::{DeadReckoning, Estimate, Frame, Motion, Odometry, Tracking, deskew};
use crate::align::Alignment;
use fossor_core::prelude::*;
use local_map::LocalMap;
use plumb::Plumb;
use scale::Scale;

/// A scan is lost if it has fewer points, or if a smaller share of them agrees with the map.
const LEAST_POINTS: usize = 30;
const LEAST_INLIERS: f32 = 0.15;
/// After so many lost scans in a row the map is begun anew.
const PATIENCE: usize = 20;
/// A scan is deskewed again if its new velocity would move the ends of its sweep by so many cells.
const SKEW_CELLS: f64 = 0.25;

settings! {
    /// Settings of [`ScanToMap`].
    pub struct ScanToMapSettings {
        /// The finest cell of the map. Without it, the size follows the scans.
        cell_m: Option<f32> = None, 0.01..=20.0;
        /// How far around the sensor the map is kept, in cells.
        map_radius_cells: f32 = 400.0, 20.0..=1e5;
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
    /// The map's only scan and its pose, until a second scan has shown how fast the sensor moved.
    founder: Option<(Scan, StampedPose)>,
    /// The base in the middle of the last sweep. That pose hardly depends on the deskewing, so a
    /// velocity taken from it cannot feed on its own error, as one from the sweep's start would.
    middle: Option<StampedPose>,
    velocity: Twist,
    plumb: Plumb,
    lost_in_a_row: usize,
}

/// How the base is thought to move during sweeps.
#[derive(Clone, Copy)]
struct Sweeps<'a> {
    reckoning: &'a DeadReckoning,
    velocity: Twist,
    base_from_sensor: Pose,
    deskew: bool,
}

impl Sweeps<'_> {
    fn motion(&self, stamp: Stamp, seconds: f64) -> Pose {
        if self.deskew {
            self.reckoning.between(stamp, stamp.plus_seconds(seconds), &self.velocity).pose
        } else {
            Pose::identity()
        }
    }

    fn points(&self, scan: &Scan, stamp: Stamp) -> Vec<Point> {
        deskew(scan, &self.base_from_sensor, |seconds| self.motion(stamp, seconds))
    }

    fn middle(&self, scan: &Scan, stamp: Stamp, odom_from_base: &Pose) -> StampedPose {
        let seconds = if self.deskew { f64::from(scan.span_s().iter().sum::<f32>()) / 2.0 } else { 0.0 };
        StampedPose::new(stamp.plus_seconds(seconds), odom_from_base * self.motion(stamp, seconds))
    }
}

fn velocity(from: &StampedPose, to: &StampedPose) -> Option<Twist> {
    (to.stamp > from.stamp).then(|| Twist::of(&from.pose.inv_mul(&to.pose), to.stamp.seconds_since(from.stamp)))
}

impl ScanToMap {
    /// An odometry that has seen nothing yet.
    pub fn new(settings: ScanToMapSettings, journal: Journal) -> Self {
        Self {
            settings,
            journal,
            map: None,
            founder: None,
            middle: None,
            velocity: Twist::default(),
            plumb: Plumb::default(),
            lost_in_a_row: 0,
        }
    }

    fn scale(&self, scan: &Scan) -> Scale {
        let scale = Scale::of(scan);
        Scale { cell_m: self.settings.cell_m.unwrap_or(scale.cell_m), ..scale }
    }

    fn found_map(&mut self, scan: &Scan, points: &[Point], odom_from_base: &Pose) {
        let cell_m = self.settings.cell_m.unwrap_or(self.scale(scan).cell_m.log2().round().exp2());
        self.map = Some(LocalMap::new(cell_m, self.settings.map_radius_cells, points, odom_from_base));
    }

    /// Deskews and registers a scan again, if its motion was only assumed and has turned out otherwise.
    fn straighten(
        &mut self,
        scan: &Scan,
        stamp: Stamp,
        sweeps: &mut Sweeps,
        found: &Alignment,
    ) -> Option<(Vec<Point>, Alignment)> {
        let middle = sweeps.middle(scan, stamp, &found.target_from_source);
        let revised = Sweeps { velocity: velocity(&self.middle?, &middle)?, ..*sweeps };
        let span_s = f64::from(scan.span_s()[1] - scan.span_s()[0]);
        let change = sweeps.motion(stamp, -span_s).inv_mul(&revised.motion(stamp, -span_s));
        let skew_m = change.translation.vector.norm() + change.rotation.angle() * f64::from(scan.median_range_m());
        if skew_m < SKEW_CELLS * f64::from(self.map.as_ref()?.cell_m()) {
            return None;
        }
        *sweeps = revised;
        let mut guess = middle.pose * sweeps.middle(scan, stamp, &Pose::identity()).pose.inverse();
        if let Some((founder, at)) = self.founder.take() {
            self.found_map(&founder, &sweeps.points(&founder, at.stamp), &at.pose);
            self.middle = Some(sweeps.middle(&founder, at.stamp, &at.pose));
            guess = found.target_from_source;
        }
        let points = sweeps.points(scan, stamp);
        let found = self.map.as_ref()?.register(&points, &guess, true);
        Some((points, found))
    }

    fn track(&mut self, scan: &Scan, stamp: Stamp, sweeps: &mut Sweeps, guess: &Motion) -> Estimate {
        let mut points = sweeps.points(scan, stamp);
        let predicted = |points, tracking| Estimate { odom_from_base: guess.pose, tracking, points: Some(points) };
        if points.len() < LEAST_POINTS {
            return predicted(points, Tracking::Lost);
        }
        let Some(map) = &self.map else {
            self.found_map(scan, &points, &guess.pose);
            self.founder = Some((Scan::new(scan.cloud().clone()), StampedPose::new(stamp, guess.pose)));
            return predicted(points, Tracking::Good);
        };

        let mut found = map.register(&points, &guess.pose, guess.has_translation);
        if found.inliers < LEAST_INLIERS {
            self.lost_in_a_row += 1;
            if self.lost_in_a_row >= PATIENCE {
                self.journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
                (self.map, self.lost_in_a_row) = (None, 0);
            }
            return predicted(points, Tracking::Lost);
        }
        if !guess.has_translation
            && let Some(straight) = self.straighten(scan, stamp, sweeps, &found)
        {
            (points, found) = straight;
        }
        (self.lost_in_a_row, self.founder) = (0, None);
        let scale = self.scale(scan);
        self.map.iter_mut().for_each(|map| map.accept(&points, &found, &scale, &self.plumb.lean()));
        let tracking = if found.weak.is_empty() { Tracking::Good } else { Tracking::Weak };
        Estimate { odom_from_base: found.target_from_source, tracking, points: Some(points) }
    }
}

impl Odometry for ScanToMap {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let unaided = DeadReckoning::default();
        let reckoning = if self.settings.prior { frame.reckoning } else { &unaided };
        let last = self.middle.unwrap_or(frame.previous);
        let mut guess = reckoning.between(last.stamp, frame.stamp, &self.velocity);
        guess.pose = last.pose * guess.pose;
        let Some(scan) = frame.scan else { return Estimate::new(guess.pose, Tracking::Lost) };

        let mut sweeps = Sweeps {
            reckoning,
            velocity: self.velocity,
            base_from_sensor: frame.base_from_sensor,
            deskew: self.settings.deskew,
        };
        let estimate = self.track(scan, frame.stamp, &mut sweeps, &guess);
        let middle = sweeps.middle(scan, frame.stamp, &estimate.odom_from_base);
        if let Some(last) = self.middle.filter(|_| self.settings.level && guess.has_translation) {
            self.plumb.update(reckoning, &last, &middle);
        }
        self.velocity = self.middle.replace(middle).and_then(|last| velocity(&last, &middle)).unwrap_or(self.velocity);
        estimate
    }
}
