//! A local map as small oriented pieces of surface, and matching two of them.
//!
//! Normals face the sensor, and partners are sought by position and normal together, as in
//! J. Serafin's thesis (Sapienza University of Rome, 2017). So the two faces of a thin wall never pair.
//! A planar map is flattened to z = 0, with level normals.

use crate::LocalMap;
use fossor_core::geometry::{KdTree, Neighbour, normals, transformed, voxel_sample};
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Alignment, Association, Kernel, Moved, Plane, PointToPlane};
use rayon::prelude::*;

/// Pieces lie so many voxels apart; in a planar map, whose voxels are finer, more.
const SPACING_VOXELS: f32 = 2.5;
const PLANAR_SPACING_VOXELS: f32 = 4.0;
/// Partners' normals have at least this cosine.
const LEAST_COSINE: f32 = 0.7;

/// Pieces of surface in a keyframe's frame.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Patch {
    /// Their centres.
    pub points: Vec<Point>,
    /// Their unit normals.
    pub normals: Vec<Point>,
    /// About how far apart they lie. Tolerances are stated in this.
    pub spacing_m: f32,
    /// Whether they lie in a plane.
    pub is_planar: bool,
}

/// The centre and level normal of the line through some points, if they form one.
fn line_through(points: &[Point], neighbours: &[Neighbour]) -> Option<(Point, Point)> {
    let centre = neighbours.iter().map(|it| points[it.index]).sum::<Point>() / neighbours.len() as f32;
    let offsets = neighbours.iter().map(|it| points[it.index] - centre);
    let [xx, xy, yy] =
        offsets.fold([0.0; 3], |[xx, xy, yy], it| [xx + it.x * it.x, xy + it.x * it.y, yy + it.y * it.y]);
    let (sine, cosine) = (f32::atan2(2.0 * xy, xx - yy) / 2.0).sin_cos();
    let is_line = neighbours.len() >= 3 && (xx - yy).hypot(2.0 * xy) > 0.6 * (xx + yy);
    is_line.then(|| (centre, Point::new(-sine, cosine, 0.0)))
}

impl Patch {
    /// The surfaces of a local map.
    pub fn of(map: &LocalMap) -> Self {
        let flattened = |point: &Point| if map.is_planar { Point::new(point.x, point.y, 0.0) } else { *point };
        let points: Vec<Point> = map.cloud.points.iter().map(flattened).collect();
        let spacing_m = map.voxel_m * if map.is_planar { PLANAR_SPACING_VOXELS } else { SPACING_VOXELS };
        let tree = KdTree::new(&points);
        let piece = |neighbours: &mut Vec<Neighbour>, &index: &u32| {
            let point = &points[index as usize];
            tree.k_nearest(point, 16, 3.0 * spacing_m, neighbours);
            let (centre, normal) = if map.is_planar {
                line_through(&points, neighbours)?
            } else {
                let fit = normals::plane_around(point, &points, neighbours).filter(|_| neighbours.len() >= 6)?;
                let [across, along, _] = fit.variances;
                // One ring of a lidar spans no plane, and a corner or a bush is none.
                (along > (0.3 * map.voxel_m).powi(2) && across < 0.3 * along).then_some((fit.centre, fit.normal))?
            };
            Some((centre, normal * normal.dot(&(map.viewpoint_of(index as usize) - centre)).signum()))
        };
        let pieces: Vec<_> = voxel_sample(&points, spacing_m).par_iter().map_init(Vec::new, piece).collect();
        let (points, normals) = pieces.into_iter().flatten().unzip();
        Self { points, normals, spacing_m, is_planar: map.is_planar }
    }

    /// Adds the pieces of another patch.
    pub fn extend(&mut self, other: &Self, self_from_other: &Pose) {
        let flattened = |it: Point| if other.is_planar { Point::new(it.x, it.y, 0.0) } else { it };
        let turn = Pose::from_parts([0.0; 3].into(), self_from_other.rotation);
        self.points.extend(transformed(self_from_other, &other.points).map(flattened));
        self.normals.extend(transformed(&turn, &other.normals).map(flattened));
        (self.spacing_m, self.is_planar) = (self.spacing_m.max(other.spacing_m), other.is_planar);
    }

    /// How much a turn changes what is in view: about 10 for a camera, and under 1 for a view all round.
    pub(crate) fn narrowness(&self) -> f64 {
        let sample = self.points.iter().step_by(self.points.len() / 64 + 1);
        let mean =
            sample.clone().filter_map(|point| point.try_normalize(0.0)).sum::<Point>() / sample.len().max(1) as f32;
        12.0 * f64::from(mean.norm()).powi(4)
    }

    /// The mean distance of its pieces from its origin.
    pub fn reach_m(&self) -> f32 {
        (self.points.iter().map(Point::norm).sum::<f32>() / self.points.len().max(1) as f32).max(self.spacing_m)
    }
}

/// A patch that can be searched.
pub(crate) struct Target {
    pub patch: Patch,
    pub tree: KdTree,
}

/// A target, and the normals of a source.
struct Pairing<'a> {
    target: &'a Target,
    normals: Vec<Point>,
    gate_m: f32,
}

impl Association for Pairing<'_> {
    type Partner = Plane;

    fn partner(&self, moved: &Moved) -> Option<Plane> {
        let (patch, own) = (&self.target.patch, moved.rotation * self.normals[moved.index]);
        let found = self.target.partner(&moved.point, &own, self.gate_m)?;
        // With the mean of both normals, two points of one curved surface have no error.
        let normal = (patch.normals[found] + own).normalize();
        Some(Plane { centre: patch.points[found], normal, variance: (self.gate_m / 10.0).powi(2) })
    }
}

impl Target {
    pub fn new(patch: Patch) -> Self {
        Self { tree: KdTree::new(&patch.points), patch }
    }

    /// The nearest piece within `gate_m` that faces about the same way.
    pub fn partner(&self, point: &Point, normal: &Point, gate_m: f32) -> Option<usize> {
        let is_alike = |found: &Neighbour| self.patch.normals[found.index].dot(normal) > LEAST_COSINE;
        let nearest = self.tree.nearest(point, gate_m)?;
        if is_alike(&nearest) {
            return Some(nearest.index);
        }
        let mut others = Vec::with_capacity(6);
        self.tree.k_nearest(point, 6, gate_m, &mut others);
        others.into_iter().find(is_alike).map(|found| found.index)
    }

    /// Registers `source` through gates of so many spacings, widest first.
    pub fn align(&self, source: &Patch, guess: &Pose, gates: &[f32]) -> Alignment {
        let spacing_m = self.patch.spacing_m;
        gates.iter().enumerate().fold(Alignment::failed(guess), |so_far, (stage, gate)| {
            let is_last = stage + 1 == gates.len();
            let stride = (source.points.len() / if is_last { 2000 } else { 400 }).max(1);
            let normals = source.normals.iter().step_by(stride).copied().collect();
            let points: Vec<_> = source.points.iter().step_by(stride).map(|&point| (point, 1.0)).collect();
            let pairing = Pairing { target: self, normals, gate_m: gate * spacing_m };
            let mut aligner = Aligner::new(pairing, PointToPlane, Kernel::cauchy(if is_last { 1.0 } else { 3.0 }));
            (aligner.iterations, aligner.tolerance_m) =
                (10, f64::from(spacing_m * if is_last { 0.005 } else { 0.02 * gate }));
            aligner.align(&points, &so_far.target_from_source)
        })
    }
}
