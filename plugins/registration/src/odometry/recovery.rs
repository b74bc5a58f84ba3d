//! Finding the way back after a motion that no guess foresaw.

use crate::pairwise::Global;
use crate::surface::evenly;
use fossor_core::prelude::*;

const POINTS: usize = 12_000;
/// After so many lost frames in a row, a map is begun anew.
const PATIENCE: usize = 20;

/// The last frame that was tracked, and how many have been lost since.
#[derive(Default)]
pub(super) struct Recovery {
    last: Option<(Vec<Point>, Pose)>,
    lost_in_a_row: usize,
}

impl Recovery {
    /// Takes in a tracked frame's points, in the base frame.
    pub fn remember(&mut self, points: &[Point], odom_from_base: &Pose) {
        (self.last, self.lost_in_a_row) = (Some((evenly(points, POINTS), *odom_from_base)), 0);
    }

    /// Where global registration to the last tracked frame puts these points. While the track stays
    /// lost, it is tried only for every third frame, as it takes far longer than tracking.
    pub fn search(&self, points: &[Point]) -> Option<Pose> {
        let (last, odom_from_last) = self.last.as_ref().filter(|_| self.lost_in_a_row.is_multiple_of(3))?;
        Some(odom_from_last * Global::default().search([last, &evenly(points, POINTS)])?.0)
    }

    /// Counts a lost frame, and says whether it is time to begin anew.
    pub fn gives_up(&mut self, journal: &Journal) -> bool {
        self.lost_in_a_row += 1;
        let is_over = self.lost_in_a_row >= PATIENCE;
        if is_over {
            journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
            *self = Self::default();
        }
        is_over
    }
}
