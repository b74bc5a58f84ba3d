//! The junctions of a skeleton, and the word that describes each.

use crate::skeleton::Skeleton;
use fossor_core::prelude::*;
use std::f32::consts::TAU;

/// A branch is seen where it crosses a circle of this radius. Crossings within this angle are one branch.
const RADIUS_M: f32 = 2.0;
const SAME_BRANCH_RAD: f32 = 0.6;
/// The angles between branches are told apart in steps of this size.
const WORD_RAD: f32 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct Junction {
    pub spot: Point,
    /// The bearing of each branch, ascending.
    pub bearings: Vec<f32>,
}

impl Junction {
    /// The number of branches, and the least and the greatest angle between neighbours. Turning changes none.
    pub fn word(&self) -> [u8; 3] {
        let gaps = || gaps(&self.bearings).map(|gap| (gap / WORD_RAD) as u8);
        [self.bearings.len() as u8, gaps().min().unwrap_or(0), gaps().max().unwrap_or(0)]
    }
}

/// The angle from each bearing to the next.
fn gaps(bearings: &[f32]) -> impl Iterator<Item = f32> {
    bearings.iter().zip(bearings.iter().cycle().skip(1)).map(|(one, next)| TAU - (one - next).rem_euclid(TAU))
}

pub(super) fn junctions(skeleton: &Skeleton) -> Vec<Junction> {
    let mut found: Vec<Junction> = Vec::new();
    for (node, &spot) in skeleton.spots.iter().enumerate().filter(|(node, _)| skeleton.neighbours[*node].len() > 2) {
        let ways = skeleton.distances_m(node, RADIUS_M + 0.7, |_| true);
        let crossings = skeleton.spots.iter().zip(ways).filter(|(_, way_m)| way_m.is_finite() && *way_m >= RADIUS_M);
        let mut all: Vec<f32> = crossings.map(|(other, _)| (other.y - spot.y).atan2(other.x - spot.x)).collect();
        all.sort_by(f32::total_cmp);
        let bearings: Vec<f32> =
            all.iter().zip(gaps(&all)).filter(|(_, gap)| *gap > SAME_BRANCH_RAD).map(|it| *it.0).collect();
        if bearings.len() > 2 && found.iter().all(|other| (other.spot - spot).norm() > RADIUS_M / 2.0) {
            found.push(Junction { spot, bearings });
        }
    }
    found
}
