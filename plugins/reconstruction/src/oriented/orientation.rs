//! Consistent orientation of normals, for a cloud without viewpoints.
//!
//! Neighbours are joined from the most confident pair down (Hoppe et al., 1992). One normal is mirrored in the plane
//! between the two points (Xie et al., 2003), which carries a side round edges and across thin walls. Whole
//! patches vote on how they fit each other, so that one bad pair cannot flip half a site.

use super::OrientedPoints;
use fossor_core::geometry::{KdTree, Voxel};
use fossor_core::prelude::*;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

const NEIGHBOURS: usize = 10;
/// In voxels: how far a neighbour may be, and the width of the columns whose lowest point is floor.
const RADIUS_VOXELS: f32 = 5.0;
const COLUMN_VOXELS: f32 = 3.0;

/// A union-find of points into patches, which also tracks the relative signs of their normals.
struct SignedPatches(Vec<Parent>);

#[derive(Clone, Copy)]
struct Parent {
    index: u32,
    /// 1 if the point's normal agrees with its parent's, and -1 if not.
    sign: f32,
}

impl SignedPatches {
    /// A point's patch, and the sign of its normal relative to that patch.
    fn find(&mut self, point: u32) -> (u32, f32) {
        let mut at = point;
        let mut sign = 1.0;
        while self.0[at as usize].index != at {
            let parent = self.0[at as usize];
            let grandparent = self.0[parent.index as usize];
            self.0[at as usize] = Parent { index: grandparent.index, sign: parent.sign * grandparent.sign };
            at = grandparent.index;
            sign = sign * parent.sign * grandparent.sign;
        }
        (at, sign)
    }

    /// Joins each patch to the one that it has the clearest vote with. Returns the votes that are left.
    fn join(&mut self, votes: Vec<([u32; 2], f32)>) -> Vec<([u32; 2], f32)> {
        let mut sums: FxHashMap<[u32; 2], [f32; 2]> = FxHashMap::default();
        let mut left = Vec::new();
        for ([a, b], vote) in votes {
            let (a, a_sign) = self.find(a);
            let (b, b_sign) = self.find(b);
            if a != b {
                let pair = [a.min(b), a.max(b)];
                let vote = vote * a_sign * b_sign;
                let [sum, count] = sums.entry(pair).or_default();
                *sum += vote;
                *count += 1.0;
                left.push((pair, vote));
            }
        }
        let mut ranked: Vec<_> =
            sums.into_iter().map(|(pair, [sum, count])| (sum.abs() / count.sqrt(), pair, sum)).collect();
        ranked.par_sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        let mut has_chosen = vec![false; self.0.len()];
        // The more ambiguous half waits until its patches have grown.
        for &(_, pair, sum) in &ranked[..ranked.len().div_ceil(2)] {
            let was_free = pair.map(|patch| !std::mem::replace(&mut has_chosen[patch as usize], true));
            let (a, a_sign) = self.find(pair[0]);
            let (b, b_sign) = self.find(pair[1]);
            if was_free.contains(&true) && a != b {
                self.0[b as usize] = Parent { index: a, sign: sum.signum() * a_sign * b_sign };
            }
        }
        left
    }
}

/// For each pair of neighbours, how well their normals agree, from -1 to 1.
fn neighbour_votes(points: &[Point], normals: &[Point], voxel_m: f32) -> Vec<([u32; 2], f32)> {
    let tree = KdTree::new(points);
    let votes_of = |(own, point): (usize, &Point)| {
        let mut near = Vec::new();
        tree.k_nearest(point, NEIGHBOURS, RADIUS_VOXELS * voxel_m, &mut near);
        let vote = |other: usize| {
            let along = (points[other] - point).try_normalize(1e-9)?;
            let [a, b] = [own, other].map(|it| normals[it].dot(&along));
            // Two layers of one noisy wall lie along their normals too, so that says least.
            let agreement = (normals[own].dot(&normals[other]) - 2.0 * a * b) * (1.0 - (a * b).abs()).powi(4);
            Some(([own as u32, other as u32], agreement))
        };
        near.iter().filter_map(|it| vote(it.index)).collect::<Vec<_>>()
    };
    points.par_iter().enumerate().flat_map_iter(votes_of).collect()
}

/// For each patch, by its root, a score that is positive if its lowest surface faces up.
fn upward_scores(points: &[Point], normals: &[Point], patches: &mut SignedPatches, voxel_m: f32) -> Vec<f32> {
    let mut lowest: FxHashMap<Voxel, usize> = FxHashMap::default();
    for (index, point) in points.iter().enumerate() {
        let known = lowest.entry(Voxel::of(&point.xy().push(0.0), (COLUMN_VOXELS * voxel_m).recip())).or_insert(index);
        *known = if point.z < points[*known].z { index } else { *known };
    }
    // A component with nothing at the bottom of a column, such as a lone piece of roof, faces down.
    let mut ups = vec![0.0; points.len()];
    for (index, point) in points.iter().enumerate() {
        let floor = lowest[&Voxel::of(&point.xy().push(0.0), (COLUMN_VOXELS * voxel_m).recip())];
        let (patch, sign) = patches.find(index as u32);
        let is_floor = point.z < points[floor].z + voxel_m;
        ups[patch as usize] += sign * normals[index].z * if is_floor { 1.0 } else { -0.1 };
    }
    ups
}

/// Flips the normals so that neighbours agree, and so that the lowest surface of each component faces up.
pub(super) fn orient_normals(surface: &mut OrientedPoints, voxel_m: f32, inside_out: bool) {
    let OrientedPoints { points, normals, .. } = surface;
    let mut votes = neighbour_votes(points, normals, voxel_m);
    let mut patches = SignedPatches((0..points.len() as u32).map(|index| Parent { index, sign: 1.0 }).collect());
    while !votes.is_empty() {
        votes = patches.join(votes);
    }
    let ups = upward_scores(points, normals, &mut patches, voxel_m);
    for (index, normal) in normals.iter_mut().enumerate() {
        let (patch, sign) = patches.find(index as u32);
        *normal *= sign * ups[patch as usize].signum() * if inside_out { -1.0 } else { 1.0 };
    }
}
