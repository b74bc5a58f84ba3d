//! Predictive exploration: go to the frontier that is likeliest to close a loop, by what other sites look like.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The thesis retrieves grids with FAB-MAP 2, and aligns their Voronoi
//! graphs by RANSAC on junctions. This one keeps only skeletons. Their words are the shapes of junctions,
//! and a pair of junctions has so few alignments that all are tried.

mod database;
mod junctions;

pub use database::Sites;

use crate::skeleton::Skeleton;
use crate::{Exploration, ExplorationInput, FrontierExplorer, FrontierSettings};
use database::{Database, INLIER_DISTANCE_M, Match};
use fossor_core::geometry::{KdTree, position, transform};
use fossor_core::prelude::*;
use fossor_formats::models::TrainedModel;
use fossor_navigation::planning::{Frontier, ReachableSet};
use fossor_navigation::{Goal, Progress};

const SHIPPED: &str = include_str!("../../models/catacombs.ron");
/// A predicted gallery is followed this far, and closes a loop where it comes this near to another frontier.
const PREDICTION_RANGE_M: f32 = 30.0;
const CLOSURE_DISTANCE_M: f32 = 1.5;
/// Frontiers that are fewer metres apart by the known ground make no loop.
const MIN_LOOP_M: f32 = 8.0;
/// The prediction is repeated after this many map revisions.
const REPLAN_REVISIONS: u32 = 6;
const TOLERANCE_M: f32 = 0.35;

settings! {
    /// Settings of [`Predictive`].
    pub struct PredictiveSettings {
        /// What `fossor train predictive` wrote. Without it, the built-in catacombs.
        model: Option<String> = None;
        /// A certain loop that is 1 m from closing is worth this many metres of driving.
        weight_m2: f32 = 300.0, 0.0..=1e6;
    }
}

/// The `predictive` explorer. Where nothing predicts a loop, it is `frontier`.
pub struct Predictive {
    weight_m2: f32,
    body: Body,
    database: Database,
    fallback: FrontierExplorer,
    reach: ReachableSet,
    predicted: Option<Goal>,
    revisions: u32,
    /// Predicted goals that the robot has been to.
    visited: Vec<Goal>,
}

impl Predictive {
    /// The explorer for a robot of this size.
    pub fn new(settings: &PredictiveSettings, body: &Body) -> Result<Self> {
        let sites =
            settings.model.as_ref().map_or_else(|| Sites::parse(SHIPPED, "predictive".as_ref()), Sites::read)?;
        Ok(Self::with_sites(sites, settings.weight_m2, body))
    }

    fn with_sites(sites: Sites, weight_m2: f32, body: &Body) -> Self {
        let database = Database::new(sites);
        let fallback = FrontierExplorer::new(FrontierSettings::default(), body);
        Self {
            weight_m2,
            body: *body,
            database,
            fallback,
            reach: ReachableSet::default(),
            predicted: None,
            revisions: 0,
            visited: Vec::new(),
        }
    }

    fn predict(&mut self, input: &ExplorationInput) -> Option<Goal> {
        self.reach.expand(input.terrain, &self.body, &position(&input.map_from_base), f32::INFINITY);
        let is_unvisited =
            |point: &Point| self.visited.iter().all(|goal| (input.keyframes.locate(&goal.at) - point).norm() > 1.0);
        let frontiers = self.reach.frontiers(input.terrain, &self.body, f32::INFINITY, is_unvisited);
        let known = Skeleton::of(input.terrain, &self.reach);
        let junctions = junctions::junctions(&known);
        let tree = KdTree::new(&known.positions);
        let loop_score = |frontier: &Frontier| -> f32 {
            let distances_m = known.distances_m(known.node_of(frontier.cell), MIN_LOOP_M, |_| true);
            let others = frontiers.iter().filter(|other| distances_m[known.node_of(other.cell)].is_infinite());
            let matches = self.database.matches(&known, &junctions, &frontier.position);
            matches.iter().map(|found| closure_score(found, &tree, frontier, others.clone())).sum()
        };
        let scored = frontiers.iter().map(|frontier| (frontier, self.weight_m2 * loop_score(frontier)));
        let utility = |(frontier, reward_m): &(&Frontier, f32)| reward_m - frontier.distance_m;
        let (best, reward_m) = scored.max_by(|a, b| utility(a).total_cmp(&utility(b)))?;
        if reward_m > 0.0 {
            let viewpoint = self.reach.viewpoint(input.terrain, &self.body, best);
            Some(Goal::new(input.keyframes.anchor(&viewpoint), TOLERANCE_M))
        } else {
            None
        }
    }
}

/// A match's likelihood, times the sum of the inverse lengths of the galleries that it predicts from one frontier to
/// the `others`. Those galleries keep off the `known` skeleton.
fn closure_score<'a>(
    found: &Match,
    known: &KdTree,
    from: &Frontier,
    others: impl Iterator<Item = &'a Frontier>,
) -> f32 {
    let in_map = |node: usize| transform(&found.site_from_map.inverse(), &found.skeleton.positions[node]);
    let is_unknown = |node| {
        (in_map(node) - from.position).norm() < INLIER_DISTANCE_M
            || known.nearest(&in_map(node), INLIER_DISTANCE_M).is_none()
    };
    let lengths = found.skeleton.distances_m(found.node, PREDICTION_RANGE_M, is_unknown);
    let length_to = |other: &Frontier| {
        let reached = (0..lengths.len())
            .filter(|&node| lengths[node].is_finite() && (in_map(node) - other.position).norm() < CLOSURE_DISTANCE_M);
        reached.map(|node| lengths[node] + CLOSURE_DISTANCE_M).fold(f32::INFINITY, f32::min)
    };
    found.likelihood * others.map(|other| length_to(other).recip()).sum::<f32>()
}

impl Exploration for Predictive {
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>> {
        let was_predicted = self.predicted.is_some();
        let is_underway = input.progress == Progress::Underway;
        if !is_underway && let Some(goal) = self.predicted {
            self.visited.push(goal);
        }
        if self.revisions.is_multiple_of(REPLAN_REVISIONS) || !is_underway {
            self.predicted = self.predict(input);
        }
        self.revisions += 1;
        if self.predicted.is_some() {
            return Ok(self.predicted);
        }
        // The progress towards a predicted goal says nothing about the fallback's.
        let progress = if was_predicted { Progress::Idle } else { input.progress };
        self.fallback.choose(&ExplorationInput { progress, ..*input })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::galleries;
    use fossor_core::geometry::planar_pose;
    use fossor_mapping::Keyframes;

    /// Whether the explorer takes a ring that is open by a few metres, although a dead end is nearer.
    fn takes_the_ring(explorer: &mut dyn Exploration, seed: u64) -> bool {
        let mut random = Random::new(seed);
        let [gap, side, reach] = [3.0..5.0, 6.0..8.0, 8.0..10.0].map(|range| random.between(range) as f32);
        let ends = [[reach, 0.0], [reach + gap, 0.0], [-3.0, 0.0]];
        let far = reach + gap + 4.0;
        let corner = [4.0, 0.0];
        let lines = [
            [ends[2], ends[0]],
            [corner, [4.0, side]],
            [[4.0, side], [far, side]],
            [[far, side], [far, -4.0]],
            [[far, 0.0], ends[1]],
        ];
        let terrain = galleries(&lines, &ends);
        let keyframes = Keyframes::default();
        let goal = explorer
            .choose(&ExplorationInput::new(&terrain, &keyframes, planar_pose(1.0, 0.0, 1.5), Progress::Idle))
            .unwrap();
        keyframes.locate(&goal.unwrap().at).x > 4.0
    }

    #[test]
    fn other_catacombs_tell_which_branch_closes_a_loop_and_none_leave_it_to_frontier() {
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let count = |explorer: &dyn Fn() -> Box<dyn Exploration>| {
            (1..=20).filter(|&seed| takes_the_ring(&mut *explorer(), seed)).count()
        };
        let shipped = count(&|| Box::new(Predictive::new(&PredictiveSettings::default(), &body).unwrap()));
        let empty = count(&|| Box::new(Predictive::with_sites(Sites::default(), 300.0, &body)));
        assert!(
            shipped >= 14 && empty == 0 && count(&|| Box::new(FrontierExplorer::new(Default::default(), &body))) == 0,
            "{shipped} {empty}"
        );
    }
}
