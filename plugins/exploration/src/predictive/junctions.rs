//! The junctions of a skeleton, and the word that describes each.

use crate::skeleton::Skeleton;
use fossor_core::prelude::*;
use std::f32::consts::TAU;

/// A branch is seen where it crosses a circle of this radius. Crossings within this angle are one branch.
const RADIUS_M: f32 = 2.0;
const SAME_BRANCH_RAD: f32 = 0.6;
/// The angles between branches are quantised in steps of this size.
const WORD_RAD: f32 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct Junction {
    pub position: Point,
    /// The bearing of each branch, ascending.
    pub bearings: Vec<f32>,
}

impl Junction {
    /// The number of branches, and the minimum and maximum angle between neighbours. All are invariant to rotation.
    pub fn word(&self) -> Word {
        let gaps = || gaps(&self.bearings).map(|gap| (gap / WORD_RAD) as u8);
        Word {
            branches: self.bearings.len() as u8,
            min_gap: gaps().min().unwrap_or(0),
            max_gap: gaps().max().unwrap_or(0),
        }
    }
}

/// The quantised shape of a junction.
#[derive(Clone, Copy)]
pub(super) struct Word {
    branches: u8,
    min_gap: u8,
    max_gap: u8,
}

impl Word {
    /// The L1 distance to another.
    pub fn distance(self, other: Self) -> i32 {
        i32::from(self.branches.abs_diff(other.branches))
            + i32::from(self.min_gap.abs_diff(other.min_gap))
            + i32::from(self.max_gap.abs_diff(other.max_gap))
    }
}

/// The angle from each bearing to the next.
fn gaps(bearings: &[f32]) -> impl Iterator<Item = f32> {
    bearings.iter().zip(bearings.iter().cycle().skip(1)).map(|(one, next)| TAU - (one - next).rem_euclid(TAU))
}

pub(super) fn junctions(skeleton: &Skeleton) -> Vec<Junction> {
    let mut found: Vec<Junction> = Vec::new();
    for (node, &point) in skeleton.positions.iter().enumerate().filter(|(node, _)| skeleton.neighbours[*node].len() > 2)
    {
        let distances_m = skeleton.distances_m(node, RADIUS_M + 0.7, |_| true);
        let crossings = skeleton
            .positions
            .iter()
            .zip(distances_m)
            .filter(|(_, along_m)| along_m.is_finite() && *along_m >= RADIUS_M);
        let mut all: Vec<f32> = crossings.map(|(other, _)| (other.y - point.y).atan2(other.x - point.x)).collect();
        all.sort_by(f32::total_cmp);
        let bearings: Vec<f32> =
            all.iter().zip(gaps(&all)).filter(|(_, gap)| *gap > SAME_BRANCH_RAD).map(|(bearing, _)| *bearing).collect();
        if bearings.len() > 2 && found.iter().all(|other| (other.position - point).norm() > RADIUS_M / 2.0) {
            found.push(Junction { position: point, bearings });
        }
    }
    found
}
