//! Many scans as one point a voxel. Together they are dense enough for normals, which one scan may not be.

use super::OrientedPoints;
use fossor_core::geometry::{KdTree, Voxel, VoxelMap, normals::plane_around};
use fossor_core::prelude::*;
use rayon::prelude::*;

/// The neighbourhood from which a normal is estimated.
const MIN_NEIGHBOURS: usize = 6;
const MAX_NEIGHBOURS: usize = 14;
const RADIUS_VOXELS: f32 = 3.5;
/// Neighbours form a surface if they spread this many voxels across their main direction.
const MIN_SPREAD_VOXELS: f32 = 0.35;
/// Below this sine of the grazing angle, the sign of a normal is ambiguous.
const MIN_GRAZING_SINE: f32 = 0.06;

/// Running means.
#[derive(Clone, Copy, Default)]
struct VoxelMean {
    point: Point,
    to_sensor: Point,
    color: Point,
    count: f32,
}

pub(crate) struct NormalAccumulator {
    voxel_m: f32,
    cells: VoxelMap<VoxelMean>,
}

impl NormalAccumulator {
    pub fn new(voxel_m: f32) -> Self {
        Self { voxel_m, cells: VoxelMap::default() }
    }

    /// `to_sensor` is a unit vector, or zero if that is unknown.
    #[inline]
    pub fn add(&mut self, point: &Point, to_sensor: &Point, color: [u8; 3]) {
        let cell = self.cells.at(Voxel::of(point, self.voxel_m.recip()));
        cell.count += 1.0;
        let weight = cell.count.recip();
        cell.point += (point - cell.point) * weight;
        cell.to_sensor += (to_sensor - cell.to_sensor) * weight;
        cell.color += (Point::from(color.map(f32::from)) - cell.color) * weight;
    }

    /// The points that lie on a surface, with normals on the side of the sensor where that is known.
    pub fn oriented(&self) -> OrientedPoints {
        let points: Vec<Point> = self.cells.values().iter().map(|cell| cell.point).collect();
        let tree = KdTree::new(&points);
        let orient = |near: &mut Vec<_>, cell: &VoxelMean| {
            tree.k_nearest(&cell.point, MAX_NEIGHBOURS, RADIUS_VOXELS * self.voxel_m, near);
            if near.len() < MIN_NEIGHBOURS {
                return None;
            }
            let fit = plane_around(&cell.point, &points, near)?;
            let sine = fit.normal.dot(&cell.to_sensor);
            let is_sure = sine.abs() >= MIN_GRAZING_SINE * cell.to_sensor.norm();
            (is_sure && fit.variances[1].sqrt() > MIN_SPREAD_VOXELS * self.voxel_m)
                .then(|| (cell.point, fit.normal * sine.signum(), cell.color.map(|it| (it + 0.5) as u8).into()))
        };
        let found: Vec<Option<(Point, Point, [u8; 3])>> =
            self.cells.values().par_iter().map_init(Vec::new, orient).collect();
        let (points, normals, colors) = found.into_iter().flatten().collect();
        OrientedPoints { points, normals, colors }
    }
}
