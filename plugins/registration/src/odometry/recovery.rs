//! Relocalisation after tracking is lost.

use crate::pairwise::Global;
use crate::surface::subsample;
use fossor_core::prelude::*;

const MAX_POINTS: usize = 12_000;
/// After this many lost frames in a row, the map is reset.
const MAX_LOST_FRAMES: usize = 20;

struct TrackedFrame {
    /// In the base frame.
    points: Vec<Point>,
    odom_from_base: Pose,
}

/// The last frame that was tracked, and how many have been lost since.
#[derive(Default)]
pub(super) struct Recovery {
    last: Option<TrackedFrame>,
    lost_in_a_row: usize,
}

impl Recovery {
    /// Takes in a tracked frame's points, in the base frame.
    pub fn remember(&mut self, points: &[Point], odom_from_base: &Pose) {
        self.last = Some(TrackedFrame { points: subsample(points, MAX_POINTS), odom_from_base: *odom_from_base });
        self.lost_in_a_row = 0;
    }

    /// Where global registration to the last tracked frame puts these points. While the track stays
    /// lost, it is tried only for every third frame, as it takes far longer than tracking.
    pub fn search(&self, points: &[Point]) -> Option<Pose> {
        if !self.lost_in_a_row.is_multiple_of(3) {
            return None;
        }
        let last = self.last.as_ref()?;
        let (last_from_base, _) = Global::default().search([&last.points, &subsample(points, MAX_POINTS)])?;
        Some(last.odom_from_base * last_from_base)
    }

    /// Counts a lost frame, and says whether it is time to reset the map.
    pub fn count_lost_frame(&mut self, journal: &Journal) -> bool {
        self.lost_in_a_row += 1;
        let must_reset = self.lost_in_a_row >= MAX_LOST_FRAMES;
        if must_reset {
            journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
            *self = Self::default();
        }
        must_reset
    }
}
