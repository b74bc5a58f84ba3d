//! Mends the labels of single voxels, and finds the borders of the ground that was seen.
//!
//! The thesis calls a voxel a border if its neighbours lie to one side by two deviations more than is usual,
//! which fails where borders are common, as on a walkway. The limits here are fixed. A border is left
//! unknown and not blocked: the planner keeps away from both, but an explorer goes on to the unknown.

use super::relief::Sample;
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;
use std::f32::consts::{FRAC_PI_2, TAU};

/// A voxel with fewer neighbours is noise.
const LEAST_NEIGHBOURS: usize = 2;
/// The neighbours of a border lie this many voxels to one side, on average.
const OFFSET: f32 = 0.3;

fn is_border(sample: &Sample, voxel_m: f32) -> bool {
    let ways = sample.around.iter().map(|(_, way)| way.xy()).filter(|way| way.norm() > 0.3 * voxel_m);
    let mut bearings: Vec<f32> = ways.clone().map(|way| way.y.atan2(way.x)).collect();
    if ways.sum::<nalgebra::Vector2<f32>>().norm() < OFFSET * voxel_m * bearings.len() as f32 {
        return false;
    }
    bearings.sort_by(f32::total_cmp);
    bearings.extend(bearings.first().map(|first| first + TAU));
    bearings.is_empty() || bearings.windows(2).any(|pair| pair[1] - pair[0] > 1.1 * FRAC_PI_2)
}

/// Each sample's centre with the class of most of its neighbours, without strays, and if asked without borders.
pub(super) fn cleaned(samples: &[(Sample, bool)], voxel_m: f32, drops_borders: bool) -> Vec<(Point, bool)> {
    let classes: FxHashMap<Voxel, bool> =
        samples.iter().map(|(sample, is_ground)| (sample.voxel, *is_ground)).collect();
    let mend = |(sample, own): &(Sample, bool)| {
        let votes = sample.around.iter().filter_map(|(voxel, _)| classes.get(voxel)).chain([own]);
        let is_ground = votes.map(|&is_ground| if is_ground { 1 } else { -1 }).sum::<i32>() > 0;
        let is_doubtful =
            sample.around.len() < LEAST_NEIGHBOURS || is_ground && drops_borders && is_border(sample, voxel_m);
        (!is_doubtful).then_some((sample.centre, is_ground))
    };
    samples.iter().filter_map(mend).collect()
}
