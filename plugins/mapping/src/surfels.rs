//! A local map as surfels, and the registration of two such maps.
//!
//! Normals face the sensor, and correspondences are found by position and normal together, as in
//! J. Serafin's thesis (Sapienza University of Rome, 2017). So the two faces of a thin wall never pair.
//! A planar map is flattened to z = 0, with level normals.

use crate::LocalMap;
use fossor_core::geometry::{KdTree, Neighbour, normals, transformed, voxel_sample};
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Alignment, Association, Kernel, Moved, Plane, PointToPlane};
use rayon::prelude::*;

/// Surfels lie this many voxels apart; in a planar map, whose voxels are finer, more.
const SPACING_VOXELS: f32 = 2.5;
const PLANAR_SPACING_VOXELS: f32 = 4.0;
/// The normals of corresponding surfels have at least this cosine.
const MIN_COSINE: f32 = 0.7;

/// Surfels in a keyframe's frame.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SurfelMap {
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
    let angle = f32::atan2(2.0 * xy, xx - yy) / 2.0;
    let (sine, cosine) = angle.sin_cos();
    let is_line = neighbours.len() >= 3 && (xx - yy).hypot(2.0 * xy) > 0.6 * (xx + yy);
    is_line.then(|| (centre, Point::new(-sine, cosine, 0.0)))
}

/// The centre and normal of the plane through the neighbours of a point, if they form one.
fn plane_through(point: &Point, points: &[Point], neighbours: &[Neighbour], voxel_m: f32) -> Option<(Point, Point)> {
    let fit = normals::plane_around(point, points, neighbours)?;
    let [across, along, _] = fit.variances;
    // One ring of a lidar spans no plane, and a corner or a bush is none.
    let is_plane = neighbours.len() >= 6 && along > (0.3 * voxel_m).powi(2) && across < 0.3 * along;
    is_plane.then_some((fit.centre, fit.normal))
}

impl SurfelMap {
    /// The surfaces of a local map.
    pub fn of(map: &LocalMap) -> Self {
        let flattened = |point: &Point| if map.is_planar { Point::new(point.x, point.y, 0.0) } else { *point };
        let points: Vec<Point> = map.cloud.points.iter().map(flattened).collect();
        let spacing_m = map.voxel_m * if map.is_planar { PLANAR_SPACING_VOXELS } else { SPACING_VOXELS };
        let tree = KdTree::new(&points);
        let surfel = |neighbours: &mut Vec<Neighbour>, &index: &u32| {
            let point = &points[index as usize];
            tree.k_nearest(point, 16, 3.0 * spacing_m, neighbours);
            let (centre, normal) = if map.is_planar {
                line_through(&points, neighbours)?
            } else {
                plane_through(point, &points, neighbours, map.voxel_m)?
            };
            Some((centre, normal * normal.dot(&(map.viewpoint_of(index as usize) - centre)).signum()))
        };
        let surfels: Vec<_> = voxel_sample(&points, spacing_m).par_iter().map_init(Vec::new, surfel).collect();
        let (points, normals) = surfels.into_iter().flatten().unzip();
        Self { points, normals, spacing_m, is_planar: map.is_planar }
    }

    /// Adds the surfels of another map.
    pub fn extend(&mut self, other: &Self, self_from_other: &Pose) {
        let flattened = |it: Point| if other.is_planar { Point::new(it.x, it.y, 0.0) } else { it };
        let rotation = Pose::from_parts([0.0; 3].into(), self_from_other.rotation);
        self.points.extend(transformed(self_from_other, &other.points).map(flattened));
        self.normals.extend(transformed(&rotation, &other.normals).map(flattened));
        self.spacing_m = self.spacing_m.max(other.spacing_m);
        self.is_planar = other.is_planar;
    }

    /// How much a rotation changes what is in view: about 10 for a camera, and under 1 for a view all round.
    pub(crate) fn rotation_sensitivity(&self) -> f64 {
        let sample = self.points.iter().step_by(self.points.len() / 64 + 1);
        let mean =
            sample.clone().filter_map(|point| point.try_normalize(0.0)).sum::<Point>() / sample.len().max(1) as f32;
        12.0 * f64::from(mean.norm()).powi(4)
    }

    /// The mean distance of its surfels from its origin.
    pub fn mean_range_m(&self) -> f32 {
        (self.points.iter().map(Point::norm).sum::<f32>() / self.points.len().max(1) as f32).max(self.spacing_m)
    }
}

/// A surfel map with a k-d tree, as the target of a registration.
pub(crate) struct IndexedSurfels {
    pub surfels: SurfelMap,
    pub tree: KdTree,
}

/// A target, and the normals of a source.
struct SurfelAssociation<'a> {
    target: &'a IndexedSurfels,
    normals: Vec<Point>,
    gate_m: f32,
}

impl Association for SurfelAssociation<'_> {
    type Partner = Plane;

    fn partner(&self, moved: &Moved) -> Option<Plane> {
        let surfels = &self.target.surfels;
        let source_normal = moved.rotation * self.normals[moved.index];
        let found = self.target.partner(&moved.point, &source_normal, self.gate_m)?;
        // With the mean of both normals, two points of one curved surface have no error.
        let normal = (surfels.normals[found] + source_normal).normalize();
        Some(Plane { centre: surfels.points[found], normal, variance: (self.gate_m / 10.0).powi(2) })
    }
}

impl IndexedSurfels {
    pub fn new(surfels: SurfelMap) -> Self {
        Self { tree: KdTree::new(&surfels.points), surfels }
    }

    /// The nearest surfel within `gate_m` that faces about the same way.
    pub fn partner(&self, point: &Point, normal: &Point, gate_m: f32) -> Option<usize> {
        let is_compatible = |found: &Neighbour| self.surfels.normals[found.index].dot(normal) > MIN_COSINE;
        let nearest = self.tree.nearest(point, gate_m)?;
        if is_compatible(&nearest) {
            return Some(nearest.index);
        }
        let mut others = Vec::with_capacity(6);
        self.tree.k_nearest(point, 6, gate_m, &mut others);
        others.into_iter().find(is_compatible).map(|found| found.index)
    }

    /// Registers `source` with correspondence gates given in spacings, widest first.
    pub fn align(&self, source: &SurfelMap, guess: &Pose, gates: &[f32]) -> Alignment {
        let spacing_m = self.surfels.spacing_m;
        let mut alignment = Alignment::failed(guess);
        for (stage, gate) in gates.iter().enumerate() {
            let is_last = stage + 1 == gates.len();
            let stride = (source.points.len() / if is_last { 2000 } else { 400 }).max(1);
            let normals = source.normals.iter().step_by(stride).copied().collect();
            let points: Vec<_> = source.points.iter().step_by(stride).map(|&point| (point, 1.0)).collect();
            let pairing = SurfelAssociation { target: self, normals, gate_m: gate * spacing_m };
            let mut aligner = Aligner::new(pairing, PointToPlane, Kernel::cauchy(if is_last { 1.0 } else { 3.0 }));
            aligner.iterations = 10;
            aligner.tolerance_m = f64::from(spacing_m * if is_last { 0.005 } else { 0.02 * gate });
            alignment = aligner.align(&points, &alignment.target_from_source);
        }
        alignment
    }
}
