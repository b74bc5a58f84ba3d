//! Coverage: the fraction of the truly reachable floor that has a traversable cell of the robot's own
//! map within 0.15 m.

use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_navigation::TerrainMap;

const COVERAGE_RADIUS_M: f32 = 0.15;
/// The running estimate subsamples the floor by this stride, and tests only samples within this radius of the robot.
const RUNNING_STRIDE: usize = 7;
const RUNNING_RADIUS_M: f32 = 5.0;

fn is_covered(terrain: &TerrainMap, point: &Point) -> bool {
    let any_within = |radius| {
        terrain
            .traversable_near(point, radius)
            .any(|id| (terrain.grid().position(id) - point).norm() <= COVERAGE_RADIUS_M)
    };
    any_within(terrain.grid().cell_m()) || any_within(COVERAGE_RADIUS_M)
}

/// The coverage of a finished map.
pub(crate) fn coverage(floor: &[Point], terrain: &TerrainMap, map_from_world: &Pose) -> f64 {
    let covered = floor.iter().filter(|point| is_covered(terrain, &transform(map_from_world, point)));
    covered.count() as f64 / floor.len().max(1) as f64
}

/// A cheap estimate of the coverage while the map grows.
#[derive(Debug)]
pub(crate) struct RunningCoverage {
    uncovered: Vec<Point>,
    samples: usize,
}

impl RunningCoverage {
    pub fn new(floor: &[Point]) -> Self {
        let uncovered: Vec<Point> = floor.iter().step_by(RUNNING_STRIDE).copied().collect();
        Self { samples: uncovered.len().max(1), uncovered }
    }

    pub fn update(&mut self, terrain: &TerrainMap, map_from_world: &Pose, robot_in_world: &Point) -> f64 {
        let is_far = |point: &Point| (point - robot_in_world).norm_squared() > RUNNING_RADIUS_M * RUNNING_RADIUS_M;
        self.uncovered.retain(|point| is_far(point) || !is_covered(terrain, &transform(map_from_world, point)));
        1.0 - self.uncovered.len() as f64 / self.samples as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_traversable_cells_on_the_same_floor_cover() {
        let terrain = TerrainMap::sketch(0.1, &["..####"]);
        let covered = |x, z| coverage(&[Point::new(x, 0.05, z)], &terrain, &Pose::identity());
        assert_eq!(
            [covered(0.05, 0.0), covered(0.29, 0.0), covered(0.31, 0.0), covered(0.05, 0.2)],
            [1.0, 1.0, 0.0, 0.0]
        );
    }
}
