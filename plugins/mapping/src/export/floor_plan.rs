//! A floor plan from local maps, for runs that judge no terrain.
//!
//! Each local map is cut to the band between the ground and a little above its sensor. Columns with
//! some height to them are obstacles; space is free from the sensor out to the first obstacle on
//! each bearing, or else to the last ground seen. Local maps vote in log-odds.

use crate::{Atlas, LocalMap};
use fossor_core::geometry::{Cell, Occupancy, OccupancyGrid, SparseGrid, transform, transformed};
use fossor_core::prelude::*;
use std::collections::BTreeMap;
use std::f32::consts::TAU;

const BEARINGS: usize = 1440;
/// The log-odds of a hit (0.7) and of a miss (0.4).
const HIT: f32 = 0.85;
const MISS: f32 = -0.4;
/// A cell beside one with this many times its evidence is not part of the wall.
const STRAY_RATIO: f32 = 3.5;
/// The band reaches this far above the sensor.
const ABOVE_SENSOR_M: f32 = 0.3;
/// Points farther than this many cells are too sparse to judge.
const MAX_RANGE_CELLS: f32 = 300.0;

impl Atlas {
    /// The occupancy of all that the local maps saw, from above. `None` if they are empty.
    pub fn floor_plan(&self) -> Result<Option<OccupancyGrid>> {
        let Some(voxel_m) = self.voxel_m() else { return Ok(None) };
        let cell_m = if self.is_planar() { 2.0 * voxel_m } else { voxel_m.max(0.05) };
        let mut log_odds = SparseGrid::<f32>::default();
        for read in self.local_maps() {
            let (pose, map) = read?;
            let votes = if map.is_planar { planar_votes(pose, &map, cell_m) } else { votes(pose, &map, cell_m) };
            for (cell, vote) in votes.iter() {
                if vote != 0.0 {
                    *log_odds.get_mut(cell) += vote;
                }
            }
        }
        // No ray ever clears the far side of a wall, so the few returns that noise puts there would thicken it.
        let is_stray = |cell: Cell, odds: f32| {
            Cell::NEIGHBOURS[..4].iter().any(|&step| log_odds.get(cell.step(step)) > STRAY_RATIO * odds)
        };
        let judged = log_odds
            .iter()
            .filter(|&(cell, odds)| odds < 0.0 || (odds > 0.0 && !(self.is_planar() && is_stray(cell, odds))));
        let cells = judged.map(|(cell, odds)| (cell, if odds > 0.0 { Occupancy::Occupied } else { Occupancy::Free }));
        Ok(OccupancyGrid::from_cells(cell_m, &cells.collect::<Vec<_>>()))
    }
}

/// A scanner that sees one plane has no ground in view: all that it hits is an obstacle.
fn planar_votes(map_from_keyframe: &Pose, map: &LocalMap, cell_m: f32) -> SparseGrid<f32> {
    let mut votes = SparseGrid::<f32>::default();
    for (index, point) in transformed(map_from_keyframe, &map.cloud.points).enumerate() {
        let sensor = transform(map_from_keyframe, &map.viewpoint_of(index));
        let cells = (point - sensor).xy().norm() / cell_m;
        if cells < 2.0 * MAX_RANGE_CELLS {
            for step in 0..cells as usize {
                let vote = votes.get_mut(Cell::of(&sensor.lerp(&point, step as f32 / cells), cell_m));
                *vote = if *vote == HIT { HIT } else { MISS };
            }
            *votes.get_mut(Cell::of(&point, cell_m)) = HIT;
        }
    }
    votes
}

/// The minimum and maximum height in each cell, of the points that are in range and below the top of the band.
fn height_spans(map_from_keyframe: &Pose, map: &LocalMap, sensor: &Point, cell_m: f32) -> BTreeMap<Cell, [f32; 2]> {
    let mut spans = BTreeMap::<Cell, [f32; 2]>::new();
    for point in transformed(map_from_keyframe, &map.cloud.points) {
        if point.z < sensor.z + ABOVE_SENSOR_M && (point - sensor).xy().norm() < MAX_RANGE_CELLS * cell_m {
            let [low, high] = spans.entry(Cell::of(&point, cell_m)).or_insert([point.z; 2]);
            *low = low.min(point.z);
            *high = high.max(point.z);
        }
    }
    spans
}

/// The log-odds updates of a 3D local map.
fn votes(map_from_keyframe: &Pose, map: &LocalMap, cell_m: f32) -> SparseGrid<f32> {
    let sensor = transform(map_from_keyframe, &map.viewpoints[0]);
    let spans = height_spans(map_from_keyframe, map, &sensor, cell_m);
    let obstacle_m = 0.15 + cell_m;

    let mut first_obstacle = [f32::INFINITY; BEARINGS];
    let mut last_seen = [0.0f32; BEARINGS];
    let mut votes = SparseGrid::<f32>::default();
    for (&cell, [low, high]) in &spans {
        let offset = (cell.centre(cell_m, 0.0) - sensor).xy();
        let range = offset.norm();
        let middle = offset.y.atan2(offset.x) / TAU * BEARINGS as f32;
        let half_width = (0.7 * cell_m).atan2(range) / TAU * BEARINGS as f32;
        for bearing in (middle - half_width).round() as i32..=(middle + half_width).round() as i32 {
            let bearing = bearing.rem_euclid(BEARINGS as i32) as usize;
            last_seen[bearing] = last_seen[bearing].max(range);
            if high - low >= obstacle_m {
                first_obstacle[bearing] = first_obstacle[bearing].min(range);
                *votes.get_mut(cell) = HIT;
            }
        }
    }
    for (bearing, (obstacle, seen)) in first_obstacle.iter().zip(last_seen).enumerate() {
        let angle = bearing as f32 / BEARINGS as f32 * TAU;
        let (sin, cos) = angle.sin_cos();
        for step in 0..(obstacle.min(seen) / cell_m) as usize {
            let vote = votes.get_mut(Cell::of(&(sensor + Point::new(cos, sin, 0.0) * (step as f32 * cell_m)), cell_m));
            *vote = if *vote == HIT { HIT } else { MISS };
        }
    }
    votes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ground_is_free_up_to_a_wall_and_a_roof_blocks_nothing() {
        let grid_of = |point: fn(f32, f32) -> Point| {
            (0..1600).map(move |i| point((i / 40) as f32 * 0.05, (i % 40) as f32 * 0.05))
        };
        let points = grid_of(|a, b| Point::new(a, b - 1.0, 0.0))
            .chain(grid_of(|a, b| Point::new(a, b - 1.0, 2.0)))
            .chain(grid_of(|a, b| Point::new(2.02, b - 1.0, a)));
        let map = LocalMap::new(Cloud::from_points(points.collect()), 0.05, Point::z() * 0.5);
        let mut atlas = Atlas::new(Default::default());
        atlas.extend(StampedPose::new(Stamp(0), Pose::identity()), None);
        atlas.set_local_map(0, &map).unwrap();
        let grid = atlas.floor_plan().unwrap().unwrap();
        let along_x = [1.0, 2.02, 2.5].map(|x| grid.at(Cell::of(&Point::new(x, 0.1, 0.0), 0.05)));
        assert_eq!(along_x, [Occupancy::Free, Occupancy::Occupied, Occupancy::Unknown]);
    }
}
