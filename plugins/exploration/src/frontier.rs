//! Frontier exploration: go to the nearest large border between traversable and unknown ground.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The goal is the first drivable cell near a frontier, not its
//! centroid, which can lie inside a wall. A frontier that outlasts the robot's arrival, as the rim
//! of a pit does, is retired.

use crate::{Exploration, Outlook};
use fossor_core::geometry::{SurfaceId, flood, position, wrap_angle, yaw};
use fossor_core::prelude::*;
use fossor_mapping::Anchored;
use fossor_navigation::planning::{Drivable, Search};
use fossor_navigation::{Goal, Progress, TerrainMap};

/// A frontier is looked at from this far, plus the robot's turning radius.
const STANDOFF_M: f32 = 0.3;
const TOLERANCE_M: f32 = 0.15;
/// A longer frontier is worth no more.
const LONGEST_M: f32 = 3.0;
/// The turn towards a frontier is judged this far along the way.
const HEADING_M: f32 = 0.8;
/// A goal whose frontier is still there is kept for so many changes of the map.
const PERSISTENCE: u32 = 10;

settings! {
    /// Settings of [`Frontier`].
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
/// that `counts`.
///
/// One unknown neighbour is enough. The planner keeps away from even a single unknown cell, so a
/// row of them that were no frontier would shut a gallery for good.
pub fn frontiers(terrain: &TerrainMap, min_cells: usize, counts: impl Fn(SurfaceId) -> bool) -> Vec<Vec<SurfaceId>> {
    let grid = terrain.grid();
    let cells: Vec<SurfaceId> = grid.ids().filter(|&id| grid[id].data.unknown_neighbours() > 0 && counts(id)).collect();
    let mut unclaimed = vec![true; cells.len()];
    let mut claim = |id| cells.binary_search(&id).is_ok_and(|index| std::mem::take(&mut unclaimed[index]));
    let groups =
        cells.iter().map(|&seed| flood([seed], |id| grid[id].data.links().iter().flatten().copied(), &mut claim));
    groups.filter(|group| group.len() >= min_cells).collect()
}

/// The `frontier` explorer.
pub struct Frontier {
    settings: FrontierSettings,
    body: Body,
    search: Search,
    /// The goal, and how many more times it may be kept without a new search.
    chosen: Option<(Goal, u32)>,
    /// Frontier cells around these spots are ignored.
    retired: Vec<Anchored>,
}

impl Frontier {
    /// The explorer for a robot of this size.
    pub fn new(settings: FrontierSettings, body: &Body) -> Self {
        Self { settings, body: *body, search: Search::default(), chosen: None, retired: Vec::new() }
    }

    fn standoff_m(&self) -> f32 {
        self.body.turning_radius_m() as f32 + STANDOFF_M
    }

    /// For each cell, the frontier that could be looked at from it.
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
            let turning_m = self.body.turning_radius_m() as f32;
            if grid[id].data.clearance_m() >= turning_m || distance_m(id, seed) <= turning_m + grid.cell_m() {
                viewpoints[id.index()] = Some(frontier);
            }
        }
        viewpoints
    }

    /// The viewpoint of least cost: metres of driving, plus turning, less the frontier's size.
    fn best(&mut self, outlook: &Outlook, frontiers: &[Vec<SurfaceId>], viewpoints: &[Option<u32>]) -> Option<Point> {
        let (grid, here) = (outlook.terrain.grid(), position(&outlook.map_from_base));
        let drivable = Drivable::new(outlook.terrain, &self.body, &here)?;
        let gain =
            |cells: &Vec<SurfaceId>| self.settings.size_gain * (cells.len() as f32 * grid.cell_m()).min(LONGEST_M);
        let greatest_gain = frontiers.iter().map(gain).reduce(f32::max)?;
        let mut is_judged = vec![false; frontiers.len()];
        let mut best: Option<(f32, Point)> = None;

        self.search.begin(&drivable);
        while let Some((id, distance_m)) = self.search.next(&drivable, |_| 1.0, |_| 0.0) {
            if best.is_some_and(|(cost, _)| distance_m - greatest_gain > cost) {
                break;
            }
            let Some(frontier) = viewpoints[id.index()].map(|frontier| frontier as usize) else { continue };
            if !std::mem::replace(&mut is_judged[frontier], true) {
                let way = self
                    .search
                    .path_to(id)
                    .into_iter()
                    .chain([frontiers[frontier][0]])
                    .map(|id| grid.position(id) - here);
                let towards = way.reduce(|found, next| if found.norm() < HEADING_M { next } else { found })?;
                let turn = wrap_angle(f64::from(towards.y.atan2(towards.x)) - yaw(&outlook.map_from_base)).abs() as f32;
                let cost = distance_m + self.settings.turn_cost_m * turn - gain(&frontiers[frontier]);
                if best.is_none_or(|(least, _)| cost < least) {
                    best = Some((cost, grid.position(id)));
                }
            }
        }
        best.map(|(_, viewpoint)| viewpoint)
    }
}

impl Exploration for Frontier {
    fn choose(&mut self, outlook: &Outlook) -> Option<Goal> {
        let (grid, keyframes) = (outlook.terrain.grid(), outlook.keyframes);
        let last = self.chosen.take();
        if self.settings.retire && matches!(outlook.progress, Progress::Arrived | Progress::Failed) {
            self.retired.extend(last.map(|(goal, _)| goal.at));
        }
        let retired: Vec<Point> = self.retired.iter().map(|spot| keyframes.locate(spot)).collect();
        let reach_m = self.standoff_m() + TOLERANCE_M;
        let is_open = |id| retired.iter().all(|spot| (grid.position(id) - spot).norm_squared() > reach_m * reach_m);
        let frontiers = frontiers(outlook.terrain, self.settings.min_cells, is_open);
        let viewpoints = self.viewpoints(outlook.terrain, &frontiers);

        let still_serves = |goal: &Goal| {
            outlook
                .terrain
                .traversable_near(&keyframes.locate(&goal.at), TOLERANCE_M)
                .any(|id| viewpoints[id.index()].is_some())
        };
        self.chosen = match last {
            Some((goal, keeps @ 1..)) if outlook.progress == Progress::Underway && still_serves(&goal) => {
                Some((goal, keeps - 1))
            }
            _ => self
                .best(outlook, &frontiers, &viewpoints)
                .map(|spot| (Goal::new(keyframes.anchor(&spot), TOLERANCE_M), PERSISTENCE)),
        };
        self.chosen.map(|(goal, _)| goal)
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
        let (terrain, keyframes) = (open_gallery(), Keyframes::default());
        let mut explorer = Frontier::new(settings, &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let mut pose = planar_pose(4.0, 0.7, heading);
        let next = || {
            let goal =
                keyframes.locate(&explorer.choose(&Outlook::new(&terrain, &keyframes, pose, Progress::Arrived))?.at);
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
        let (terrain, keyframes) =
            (TerrainMap::sketch(0.1, &(0..14).map(row).collect::<Vec<_>>()), Keyframes::default());
        let mut explorer = Frontier::new(FrontierSettings::default(), &Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let goal = explorer.choose(&Outlook::new(&terrain, &keyframes, planar_pose(2.0, 0.7, 0.0), Progress::Idle));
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
