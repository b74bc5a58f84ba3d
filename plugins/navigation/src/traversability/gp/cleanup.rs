//! Filters the labels of single voxels by majority vote, and finds the borders of the ground that was seen.
//!
//! The thesis calls a voxel a border if its neighbours lie to one side by two deviations more than is usual,
//! which fails where borders are common, as on a walkway. The limits here are fixed. A border is left
//! unknown and not blocked: the planner keeps away from both, but an explorer goes on to the unknown.

use super::surface::Sample;
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;
use std::f32::consts::{FRAC_PI_2, TAU};

/// A voxel with fewer neighbours is noise.
const MIN_NEIGHBOURS: usize = 2;
/// The neighbours of a border lie this many voxels to one side, on average.
const BORDER_OFFSET: f32 = 0.3;

fn is_border(sample: &Sample, voxel_m: f32) -> bool {
    let offsets = sample.around.iter().map(|(_, offset)| offset.xy()).filter(|offset| offset.norm() > 0.3 * voxel_m);
    let mut bearings: Vec<f32> = offsets.clone().map(|offset| offset.y.atan2(offset.x)).collect();
    if offsets.sum::<nalgebra::Vector2<f32>>().norm() < BORDER_OFFSET * voxel_m * bearings.len() as f32 {
        return false;
    }
    bearings.sort_by(f32::total_cmp);
    bearings.extend(bearings.first().map(|first| first + TAU));
    bearings.is_empty() || bearings.windows(2).any(|pair| pair[1] - pair[0] > 1.1 * FRAC_PI_2)
}

/// Each sample's centre with the class of most of its neighbours, without outliers, and if asked without borders.
pub(super) fn cleaned(samples: &[(Sample, bool)], voxel_m: f32, drops_borders: bool) -> Vec<(Point, bool)> {
    let classes: FxHashMap<Voxel, bool> =
        samples.iter().map(|(sample, is_ground)| (sample.voxel, *is_ground)).collect();
    let vote = |(sample, own): &(Sample, bool)| {
        let votes = sample.around.iter().filter_map(|(voxel, _)| classes.get(voxel)).chain([own]);
        let is_ground = votes.map(|&is_ground| if is_ground { 1 } else { -1 }).sum::<i32>() > 0;
        let is_dropped =
            sample.around.len() < MIN_NEIGHBOURS || is_ground && drops_borders && is_border(sample, voxel_m);
        (!is_dropped).then_some((sample.centre, is_ground))
    };
    samples.iter().filter_map(vote).collect()
}
