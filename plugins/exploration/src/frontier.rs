//! Frontier exploration: go to the nearest large border between traversable and unknown ground.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The goal is the first drivable cell near a frontier, not its
//! centroid, which can lie inside a wall. A frontier that outlasts the robot's arrival, as the rim
//! of a pit does, is retired.

use crate::{Exploration, ExplorationInput};
use fossor_core::geometry::{SurfaceId, flood, position, wrap_angle, yaw};
use fossor_core::prelude::*;
use fossor_mapping::Anchored;
use fossor_navigation::planning::{Drivable, GridSearch};
use fossor_navigation::{Goal, Progress, TerrainMap};

/// A frontier is viewed from this far, plus the robot's turning radius.
const STANDOFF_M: f32 = 0.3;
const TOLERANCE_M: f32 = 0.15;
/// A longer frontier is worth no more.
const MAX_REWARDED_LENGTH_M: f32 = 3.0;
/// The turn towards a frontier is measured this far along the path.
const HEADING_LOOKAHEAD_M: f32 = 0.8;
/// A goal whose frontier is still there is kept for this many map revisions.
const KEEP_REVISIONS: u32 = 10;

settings! {
    /// Settings of [`FrontierExplorer`].
    pub struct FrontierSettings {
        /// Smaller frontiers are ignored.
        min_cells: usize = 5, 1.0..=1e4;
        /// The cost of turning by a radian, in metres of driving.
        turn_cost_m: f32 = 1.0, 0.0..=100.0;
        /// The metres of driving that a metre of frontier is worth.
        size_gain: f32 = 0.5, 0.0..=100.0;
        /// Whether to give up on frontiers that are still there when the robot has reached them.
        retire: bool = true;
    }
}

/// The 8-connected groups of at least `min_cells` traversable cells that border unknown ones, and
/// that are `wanted`.
///
/// One unknown neighbour is enough. The planner keeps away from even a single unknown cell, so a
/// row of them that were no frontier would shut a gallery for good.
pub fn frontier_clusters(
    terrain: &TerrainMap,
    min_cells: usize,
    wanted: impl Fn(SurfaceId) -> bool,
) -> Vec<Vec<SurfaceId>> {
    let grid = terrain.grid();
    let cells: Vec<SurfaceId> = grid.ids().filter(|&id| grid[id].data.unknown_neighbours() > 0 && wanted(id)).collect();
    let mut unclaimed = vec![true; cells.len()];
    let mut claim = |id| cells.binary_search(&id).is_ok_and(|index| std::mem::take(&mut unclaimed[index]));
    let groups =
        cells.iter().map(|&seed| flood([seed], |id| grid[id].data.links().iter().flatten().copied(), &mut claim));
    groups.filter(|group| group.len() >= min_cells).collect()
}

#[derive(Clone, Copy)]
struct ChosenGoal {
    goal: Goal,
    /// How many more times it may be kept without a new search.
    keeps: u32,
}

/// The `frontier` explorer.
pub struct FrontierExplorer {
    settings: FrontierSettings,
    body: Body,
    search: GridSearch,
    chosen: Option<ChosenGoal>,
    /// Frontier cells around these positions are ignored.
    retired: Vec<Anchored>,
}

impl FrontierExplorer {
    /// The explorer for a robot of this size.
    pub fn new(settings: FrontierSettings, body: &Body) -> Self {
        Self { settings, body: *body, search: GridSearch::default(), chosen: None, retired: Vec::new() }
    }

    fn standoff_m(&self) -> f32 {
        self.body.circumscribed_radius_m() as f32 + STANDOFF_M
    }

    /// For each cell, the frontier that could be viewed from it.
    ///
    /// Cells with room to turn serve from the full standoff, and tight ones only from much nearer.
    fn viewpoints(&self, terrain: &TerrainMap, frontiers: &[Vec<SurfaceId>]) -> Vec<Option<u32>> {
        let grid = terrain.grid();
        let seeds = (0..).zip(frontiers).flat_map(|(frontier, cells)| cells.iter().map(move |&id| (id, frontier, id)));
        let distance_m = |a, b| (grid.position(a) - grid.position(b)).norm();
        let mut is_reached = vec![false; grid.ids().len()];
        let near = flood(
            seeds,
            |(id, frontier, seed)| grid[id].data.links().iter().flatten().map(move |&next| (next, frontier, seed)),
            |(id, _, seed)| {
                !is_reached[id.index()]
                    && distance_m(id, seed) <= self.standoff_m()
                    && !std::mem::replace(&mut is_reached[id.index()], true)
            },
        );
        let mut viewpoints = vec![None; grid.ids().len()];
        for (id, frontier, seed) in near {
            let turning_m = self.body.circumscribed_radius_m() as f32;
            if grid[id].data.clearance_m() >= turning_m || distance_m(id, seed) <= turning_m + grid.cell_m() {
                viewpoints[id.index()] = Some(frontier);
            }
        }
        viewpoints
    }

    /// The viewpoint of least cost: metres of driving, plus turning, less the frontier's size.
    fn best(
        &mut self,
        input: &ExplorationInput,
        frontiers: &[Vec<SurfaceId>],
        viewpoints: &[Option<u32>],
    ) -> Option<Point> {
        let grid = input.terrain.grid();
        let here = position(&input.map_from_base);
        let drivable = Drivable::new(input.terrain, &self.body, &here)?;
        let gain = |cells: &Vec<SurfaceId>| {
            self.settings.size_gain * (cells.len() as f32 * grid.cell_m()).min(MAX_REWARDED_LENGTH_M)
        };
        let max_gain = frontiers.iter().map(gain).reduce(f32::max)?;
        let mut is_scored = vec![false; frontiers.len()];
        let mut best: Option<(f32, Point)> = None;

        self.search.begin(&drivable);
        while let Some((id, distance_m)) = self.search.next(&drivable, |_| 1.0, |_| 0.0) {
            if best.is_some_and(|(cost, _)| distance_m - max_gain > cost) {
                break;
            }
            let Some(frontier) = viewpoints[id.index()].map(|frontier| frontier as usize) else { continue };
            if !std::mem::replace(&mut is_scored[frontier], true) {
                let offsets = self
                    .search
                    .path_to(id)
                    .into_iter()
                    .chain([frontiers[frontier][0]])
                    .map(|id| grid.position(id) - here);
                let towards =
                    offsets.reduce(|found, next| if found.norm() < HEADING_LOOKAHEAD_M { next } else { found })?;
                let turn = wrap_angle(f64::from(towards.y.atan2(towards.x)) - yaw(&input.map_from_base)).abs() as f32;
                let cost = distance_m + self.settings.turn_cost_m * turn - gain(&frontiers[frontier]);
                if best.is_none_or(|(best_cost, _)| cost < best_cost) {
                    best = Some((cost, grid.position(id)));
                }
            }
        }
        best.map(|(_, viewpoint)| viewpoint)
    }
}

impl Exploration for FrontierExplorer {
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>> {
        let grid = input.terrain.grid();
        let keyframes = input.keyframes;
        let last = self.chosen.take();
        if self.settings.retire && matches!(input.progress, Progress::Arrived | Progress::Failed) {
            self.retired.extend(last.map(|chosen| chosen.goal.at));
        }
        let retired: Vec<Point> = self.retired.iter().map(|point| keyframes.locate(point)).collect();
        let reach_m = self.standoff_m() + TOLERANCE_M;
        let is_active = |id| retired.iter().all(|point| (grid.position(id) - point).norm_squared() > reach_m * reach_m);
        let frontiers = frontier_clusters(input.terrain, self.settings.min_cells, is_active);
        let viewpoints = self.viewpoints(input.terrain, &frontiers);

        let still_serves = |goal: &Goal| {
            input
                .terrain
                .traversable_near(&keyframes.locate(&goal.at), TOLERANCE_M)
                .any(|id| viewpoints[id.index()].is_some())
        };
        self.chosen = match last {
            Some(ChosenGoal { goal, keeps: keeps @ 1.. })
                if input.progress == Progress::Underway && still_serves(&goal) =>
            {
                Some(ChosenGoal { goal, keeps: keeps - 1 })
            }
            _ => self.best(input, &frontiers, &viewpoints).map(|point| ChosenGoal {
                goal: Goal::new(keyframes.anchor(&point), TOLERANCE_M),
                keeps: KEEP_REVISIONS,
            }),
        };
        Ok(self.chosen.map(|chosen| chosen.goal))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use fossor_mapping::Keyframes;
    use std::f64::consts::PI;

    /// A gallery 8 m long and 1.2 m wide whose ends are both unknown.
    fn open_gallery() -> TerrainMap {
        let rows: Vec<String> = (0..14).map(|y| if y % 13 == 0 { "#" } else { "." }.repeat(80)).collect();
        TerrainMap::sketch(0.1, &rows)
    }

    /// The x of each goal that a robot in the middle is given, if it arrives at each at once.
    fn goals(settings: FrontierSettings, heading: f64) -> Vec<f32> {
        let terrain = open_gallery();
        let keyframes = Keyframes::default();
        let mut explorer = FrontierExplorer::new(settings, &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let mut pose = planar_pose(4.0, 0.7, heading);
        let next = || {
            let goal = keyframes.locate(
                &explorer.choose(&ExplorationInput::new(&terrain, &keyframes, pose, Progress::Arrived)).unwrap()?.at,
            );
            pose.translation.vector = goal.cast();
            Some(goal.x)
        };
        std::iter::from_fn(next).take(20).collect()
    }

    #[test]
    fn at_equal_distance_the_frontier_ahead_beats_the_one_behind() {
        assert!(goals(FrontierSettings::default(), 0.0)[0] > 7.0);
        assert!(goals(FrontierSettings::default(), PI)[0] < 1.0);
    }

    #[test]
    fn scattered_unknown_cells_that_bar_the_way_to_a_frontier_are_looked_at() {
        let row = |y: usize| match y {
            0 | 13 => "#".repeat(80),
            _ => format!("#{}{}{}", ".".repeat(59), if y % 4 == 2 { '?' } else { '.' }, ".".repeat(19)),
        };
        let terrain = TerrainMap::sketch(0.1, &(0..14).map(row).collect::<Vec<_>>());
        let keyframes = Keyframes::default();
        let mut explorer = FrontierExplorer::new(FrontierSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let goal = explorer
            .choose(&ExplorationInput::new(&terrain, &keyframes, planar_pose(2.0, 0.7, 0.0), Progress::Idle))
            .unwrap();
        assert!((5.0..6.0).contains(&keyframes.locate(&goal.unwrap().at).x));
    }

    #[test]
    fn frontiers_that_never_resolve_end_the_exploration_only_if_they_are_retired() {
        let visited = goals(FrontierSettings::default(), 0.0);
        assert!(visited.len() <= 4 && visited.iter().any(|&x| x < 1.0), "{visited:?}");
        let stalled = goals(FrontierSettings { retire: false, ..FrontierSettings::default() }, 0.0);
        assert!(stalled.len() == 20 && stalled.iter().all(|&x| x > 7.0));
    }
}
