//! Many scans as one point a voxel. Together they are dense enough for normals, which one scan may not be.

use super::Oriented;
use fossor_core::geometry::{KdTree, Voxel, VoxelMap, normals::plane_around};
use fossor_core::prelude::*;
use rayon::prelude::*;

/// A normal is that of so many neighbours within so many voxels, of which there must be the first number.
const NEIGHBOURS: [usize; 2] = [6, 14];
const RADIUS: f32 = 3.5;
/// Neighbours form a surface if they spread this many voxels across their main direction.
const LEAST_SPREAD: f32 = 0.35;
/// The side of a surface that was seen at a smaller sine than this is in doubt.
const GRAZING: f32 = 0.06;

/// Running means.
#[derive(Clone, Copy, Default)]
struct Cell {
    point: Point,
    to_sensor: Point,
    color: Point,
    count: f32,
}

pub(crate) struct Gathering {
    voxel_m: f32,
    cells: VoxelMap<Cell>,
}

impl Gathering {
    pub fn new(voxel_m: f32) -> Self {
        Self { voxel_m, cells: VoxelMap::default() }
    }

    /// `to_sensor` is a unit vector, or zero if that is unknown.
    #[inline]
    pub fn add(&mut self, point: &Point, to_sensor: &Point, color: [u8; 3]) {
        let cell = self.cells.at(Voxel::of(point, self.voxel_m.recip()));
        cell.count += 1.0;
        let share = cell.count.recip();
        cell.point += (point - cell.point) * share;
        cell.to_sensor += (to_sensor - cell.to_sensor) * share;
        cell.color += (Point::from(color.map(f32::from)) - cell.color) * share;
    }

    /// The points that lie on a surface, with normals on the side of the sensor where that is known.
    pub fn oriented(&self) -> Oriented {
        let points: Vec<Point> = self.cells.values().iter().map(|cell| cell.point).collect();
        let tree = KdTree::new(&points);
        let orient = |near: &mut Vec<_>, cell: &Cell| {
            tree.k_nearest(&cell.point, NEIGHBOURS[1], RADIUS * self.voxel_m, near);
            let fit = plane_around(&cell.point, &points, near).filter(|_| near.len() >= NEIGHBOURS[0])?;
            let sine = fit.normal.dot(&cell.to_sensor);
            let is_sure = sine.abs() >= GRAZING * cell.to_sensor.norm();
            (is_sure && fit.variances[1].sqrt() > LEAST_SPREAD * self.voxel_m)
                .then(|| (cell.point, fit.normal * sine.signum(), cell.color.map(|it| (it + 0.5) as u8).into()))
        };
        let found: Vec<Option<(Point, Point, [u8; 3])>> =
            self.cells.values().par_iter().map_init(Vec::new, orient).collect();
        let (points, normals, colors) = found.into_iter().flatten().collect();
        Oriented { points, normals, colors }
    }
}
