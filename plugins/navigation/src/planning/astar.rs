//! A* on the 8-connected terrain grid, with an inflation cost that keeps paths away from edges and
//! from moving obstacles.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 2. The robot is planned as a disc of its own width: one that
//! covered its corners would not fit a 90 cm gallery. The follower checks the corners.

use super::{Drivable, GridSearch, Planner, Request};
use crate::TerrainMap;
use fossor_core::geometry::{Cell, position};
use fossor_core::prelude::*;

const SMOOTHING_ROUNDS: usize = 30;

settings! {
    /// Settings of [`AStar`].
    pub struct AStarSettings {
        /// The inflation radius: the clearance beyond the robot's turning circle at which a cell costs nothing extra.
        comfort_m: f32 = 0.2, 0.01..=2.0;
        /// The inflation cost: the extra cost of a metre in a cell with the minimum clearance.
        toll: f32 = 8.0, 0.0..=1000.0;
    }
}

/// The `astar` planner.
pub struct AStar {
    settings: AStarSettings,
    body: Body,
    search: GridSearch,
}

impl AStar {
    /// The planner for a robot of this size.
    pub fn new(settings: AStarSettings, body: &Body) -> Self {
        Self { settings, body: *body, search: GridSearch::default() }
    }

    /// The path that [`Planner::plan`] gives. The search itself cannot fail.
    pub fn find_path(&mut self, request: &Request) -> Option<Vec<Point>> {
        let Request { terrain, moving_obstacles, map_from_base, goal, .. } = request;
        let grid = terrain.grid();
        let drivable = Drivable::new(terrain, &self.body, &position(map_from_base))?;
        let target = drivable.snap(goal)?;
        let min_clearance_m = Drivable::min_clearance_m(&self.body);
        let inflation_radius_m =
            min_clearance_m.max(self.body.circumscribed_radius_m() as f32) + self.settings.comfort_m;
        let cost_per_m = |id| {
            let to_obstacles = moving_obstacles.iter().map(|obstacle| obstacle.distance_m(&grid.position(id)).max(0.0));
            let clearance_m = to_obstacles.fold(grid[id].data.clearance_m(), f32::min);
            1.0 + self.settings.toll
                * ((inflation_radius_m - clearance_m).max(0.0) / (inflation_radius_m - min_clearance_m)).powi(2)
        };
        let end = grid.position(target);

        self.search.begin(&drivable);
        while self.search.next(&drivable, cost_per_m, |id| (grid.position(id) - end).xy().norm())?.0 != target {}
        let mut path: Vec<Point> = self.search.path_to(target).into_iter().map(|id| grid.position(id)).collect();
        if (goal - end).xy().norm() < grid.cell_m() {
            path.push(Point::new(goal.x, goal.y, end.z));
        }
        smooth(&mut path, terrain, inflation_radius_m);
        Some(path)
    }
}

impl Planner for AStar {
    fn plan(&mut self, request: &Request) -> Result<Option<Vec<Point>>> {
        Ok(self.find_path(request))
    }
}

/// Rounds off the grid's corners, without taking any point more than a cell nearer to an edge.
fn smooth(path: &mut [Point], terrain: &TerrainMap, inflation_radius_m: f32) {
    let grid = terrain.grid();
    let clearance_at = |point: &Point| {
        grid.find(Cell::of(point, grid.cell_m()), point.z, 0.3).map_or(0.0, |id| grid[id].data.clearance_m())
    };
    let required: Vec<f32> =
        path.iter().map(|point| clearance_at(point).min(inflation_radius_m) - 0.6 * grid.cell_m()).collect();
    for _ in 0..SMOOTHING_ROUNDS {
        for index in 1..path.len().saturating_sub(1) {
            let between = (path[index - 1] + path[index + 1]) / 2.0;
            if clearance_at(&between) > required[index] {
                path[index] = between;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MovingObstacle;
    use fossor_core::geometry::planar_pose;

    /// The path between two rooms whose wall has a gap of this many 5 cm cells, centred at y = 0.75.
    fn through_gap(cells: usize) -> Option<Vec<Point>> {
        let row = |y: usize| {
            format!("{0}{1}{0}", ".".repeat(30), if (2 * y + 1).abs_diff(30) < cells { "..." } else { "###" })
        };
        let terrain = TerrainMap::sketch(0.05, &(0..50).rev().map(row).collect::<Vec<_>>());
        let mut planner = AStar::new(AStarSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        planner.find_path(&Request::new(&terrain, planar_pose(0.7, 1.8, 0.0), Point::new(2.5, 1.8, 0.0)))
    }

    #[test]
    fn a_path_passes_behind_someone_who_is_about_to_cross_it() {
        let terrain = TerrainMap::sketch(0.1, &vec![".".repeat(80); 80]);
        let farthest_aside = |moving_obstacles: &[MovingObstacle]| {
            let mut planner = AStar::new(AStarSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
            let path = planner
                .find_path(&Request {
                    moving_obstacles,
                    ..Request::new(&terrain, planar_pose(1.0, 4.05, 0.0), Point::new(7.0, 4.05, 0.0))
                })
                .unwrap();
            path.iter().map(|point| point.y - 4.05).fold(0.0, f32::min)
        };
        let walker = MovingObstacle::new(Point::new(4.0, 3.5, 0.0), Point::y(), 0.3);
        assert!(farthest_aside(&[]) > -0.05 && farthest_aside(&[walker]) < -1.1);
    }

    #[test]
    fn a_door_is_taken_through_its_middle_unless_it_is_too_narrow() {
        let path = through_gap(16).unwrap();
        assert!(path.iter().filter(|point| (1.5..1.65).contains(&point.x)).all(|point| (point.y - 0.75).abs() < 0.08));
        assert_eq!(path.last(), Some(&Point::new(2.5, 1.8, 0.0)));
        assert_eq!(through_gap(10), None);
    }
}
