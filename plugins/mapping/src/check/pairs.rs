//! Chooses the pairs of keyframes to compare, and compares them a few at a time.

use super::comparison::Comparison;
use crate::Atlas;
use crate::view::View;
use fossor_core::geometry::{KdTree, transform};
use fossor_core::prelude::*;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

/// Two visits of a place are at least this many keyframes apart.
pub(super) const MIN_REVISIT_GAP: usize = 8;
/// The earlier visit is sought among this many of the nearest keyframes.
const NEAREST_KEYFRAMES: usize = 48;
/// The views of this many pairs are in memory at once.
const BATCH_PAIRS: usize = 48;

/// The middle of what a keyframe saw, in the map, and the points' root mean square distance from it.
struct Extent {
    keyframe: usize,
    centre: Point,
    radius_m: f32,
}

fn extents(atlas: &Atlas) -> Result<Vec<Extent>> {
    let mut extents = Vec::new();
    for keyframe in 0..atlas.keyframes().len() {
        let Some(map) = atlas.local_map(keyframe)? else { continue };
        let points = &map.cloud.points;
        if points.is_empty() {
            continue;
        }
        let centre = points.iter().sum::<Point>() / points.len() as f32;
        let variance = points.iter().map(|point| (point - centre).norm_squared()).sum::<f32>() / points.len() as f32;
        extents.push(Extent { keyframe, centre: transform(atlas.pose(keyframe), &centre), radius_m: variance.sqrt() });
    }
    Ok(extents)
}

/// Each keyframe of this run with the two before it, and with the earlier visit that saw most nearly the same.
///
/// An error may fall within a local map. The keyframes on either side of that one then show it best.
fn pairs(atlas: &Atlas) -> Result<Vec<[usize; 2]>> {
    let extents = extents(atlas)?;
    let tree = KdTree::new(&extents.iter().map(|extent| extent.centre).collect::<Vec<_>>());
    let first = extents.partition_point(|extent| extent.keyframe < atlas.stored());
    let mut near = Vec::new();
    let mut pairs = Vec::new();
    for (index, extent) in extents.iter().enumerate().skip(first) {
        for before in &extents[index.saturating_sub(2).max(first)..index] {
            pairs.push([before.keyframe, extent.keyframe]);
        }
        tree.k_nearest(&extent.centre, NEAREST_KEYFRAMES, extent.radius_m, &mut near);
        if let Some(earlier) = near.iter().find(|it| it.index < first || it.index + MIN_REVISIT_GAP <= index) {
            pairs.push([extents[earlier.index].keyframe, extent.keyframe]);
        }
    }
    Ok(pairs)
}

/// Compares the pairs that have a keyframe for which `is_wanted` holds.
pub(super) fn compare(atlas: &Atlas, is_wanted: impl Fn(usize) -> bool) -> Result<Vec<Comparison>> {
    let mut pairs = pairs(atlas)?;
    pairs.retain(|&[a, b]| is_wanted(a) || is_wanted(b));
    let mut views = BTreeMap::<usize, View>::new();
    let mut comparisons = Vec::new();
    for batch in pairs.chunks(BATCH_PAIRS) {
        let needed: BTreeSet<usize> = batch.as_flattened().iter().copied().collect();
        views.retain(|keyframe, _| needed.contains(keyframe));
        let mut maps = Vec::new();
        for &keyframe in needed.iter().filter(|keyframe| !views.contains_key(keyframe)) {
            maps.extend(atlas.local_map(keyframe)?.map(|map| (keyframe, map)));
        }
        views.extend(maps.par_iter().map(|(keyframe, map)| (*keyframe, View::of(map))).collect::<Vec<_>>());
        let compare = |&[a, b]: &[usize; 2]| Comparison::of([a, b], [&views[&a], &views[&b]], &atlas.relative([a, b]));
        comparisons.par_extend(batch.par_iter().map(compare));
    }
    Ok(comparisons)
}
