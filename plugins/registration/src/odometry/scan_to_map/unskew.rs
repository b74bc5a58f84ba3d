//! Finding the motion within a sweep when no sensor measures it.

use crate::align::Alignment;
use crate::odometry::local_map::LocalMap;
use crate::odometry::sweeps::{Sparse, Sweeps, velocity};
use fossor_core::prelude::*;

/// A frame as one belief about its motion makes it, and where the map puts it then.
pub(super) struct Attempt<'a> {
    pub sweeps: Sweeps<'a>,
    pub points: Vec<Point>,
    pub found: Alignment,
}

/// The base so many seconds after a frame's stamp, if it was at `odom_from_base` then.
pub(super) fn later(scans: &Sparse, sweeps: &Sweeps, odom_from_base: &Pose, seconds: f64) -> StampedPose {
    let seconds = if sweeps.deskew { seconds } else { 0.0 };
    StampedPose::new(scans.stamp.plus_seconds(seconds), odom_from_base * sweeps.motion(scans.stamp, seconds))
}

impl<'a> Attempt<'a> {
    pub fn new(map: &LocalMap, scans: &Sparse, sweeps: Sweeps<'a>, guess: &Pose, is_close: bool) -> Self {
        let points = sweeps.all_points(scans);
        Self { found: map.register(&points, guess, is_close), sweeps, points }
    }

    /// The attempt with another velocity, under which the base passes through `known`.
    pub fn through(&self, map: &LocalMap, scans: &Sparse, velocity: Twist, known: &StampedPose) -> Self {
        let sweeps = Sweeps { velocity, ..self.sweeps };
        let guess = known.pose * sweeps.motion(scans.stamp, known.stamp.seconds_since(scans.stamp)).inverse();
        Self::new(map, scans, sweeps, &guess, true)
    }

    /// Takes the velocity from the sweep itself, by registering its two halves apart. A hand changes
    /// its pace faster than the frames before can tell.
    pub fn by_halves(&self, map: &LocalMap, scans: &Sparse) -> Option<Self> {
        let [middle_s, length_s] = scans.sweep_s();
        let place = |is_late: bool| {
            let half =
                self.points.iter().zip(scans.times()).filter(|(_, time)| (f64::from(**time) > middle_s) == is_late);
            let found = map.nearby(&half.map(|(point, _)| *point).collect::<Vec<_>>(), &self.found.target_from_source);
            let seconds = middle_s + length_s * if is_late { 0.25 } else { -0.25 };
            found.weak.is_empty().then(|| later(scans, &self.sweeps, &found.target_from_source, seconds))
        };
        let (early, late) = rayon::join(|| place(false), || place(true));
        let attempt = self.through(map, scans, velocity(&early?, &late?)?, &early?);
        (attempt.found.quality() > 1.03 * self.found.quality()).then_some(attempt)
    }
}
