//! Predictive exploration: go to the frontier that is likeliest to close a loop, by what other sites look like.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. The thesis retrieves grids with FAB-MAP 2, and aligns their Voronoi
//! graphs by RANSAC on junctions. Ours keeps only skeletons. Their words are the shapes of junctions,
//! and a pair of junctions has so few alignments that all are tried.

mod database;
mod junctions;

pub use database::Sites;

use crate::skeleton::Skeleton;
use crate::{Exploration, Frontier, FrontierSettings, Outlook};
use database::{AGREES_M, Database, Match};
use fossor_core::geometry::{KdTree, position, transform};
use fossor_core::prelude::*;
use fossor_formats::models::Model;
use fossor_navigation::planning::{Opening, Reach};
use fossor_navigation::{Goal, Progress};

const SHIPPED: &str = include_str!("../../models/catacombs.ron");
/// A predicted gallery is followed this far, and closes a loop where it comes this near to another frontier.
const FORESIGHT_M: f32 = 30.0;
const CLOSES_M: f32 = 1.5;
/// Frontiers that are fewer metres apart by the known ground make no loop.
const LEAST_LOOP_M: f32 = 8.0;
/// It predicts anew after so many changes of the map.
const PERSISTENCE: u32 = 6;
const TOLERANCE_M: f32 = 0.35;

settings! {
    /// Settings of [`Predictive`].
    pub struct PredictiveSettings {
        /// What `fossor train predictive` wrote. Without it, the built-in catacombs.
        model: Option<String> = None;
        /// A certain loop that is 1 m from closing is worth so many metres of driving.
        weight_m2: f32 = 300.0, 0.0..=1e6;
    }
}

/// The `predictive` explorer. Where nothing predicts a loop, it is `frontier`.
pub struct Predictive {
    weight_m2: f32,
    body: Body,
    database: Database,
    fallback: Frontier,
    reach: Reach,
    predicted: Option<Goal>,
    changes: u32,
    /// Predicted goals that the robot has been to.
    spent: Vec<Goal>,
}

impl Predictive {
    /// The explorer for a robot of this size.
    pub fn new(settings: &PredictiveSettings, body: &Body) -> Result<Self> {
        let sites =
            settings.model.as_ref().map_or_else(|| Sites::parse(SHIPPED, "predictive".as_ref()), Sites::read)?;
        Ok(Self::knowing(sites, settings.weight_m2, body))
    }

    fn knowing(sites: Sites, weight_m2: f32, body: &Body) -> Self {
        let (database, fallback) = (Database::new(sites), Frontier::new(FrontierSettings::default(), body));
        Self {
            weight_m2,
            body: *body,
            database,
            fallback,
            reach: Reach::default(),
            predicted: None,
            changes: 0,
            spent: Vec::new(),
        }
    }

    fn predict(&mut self, outlook: &Outlook) -> Option<Goal> {
        self.reach.spread(outlook.terrain, &self.body, &position(&outlook.map_from_base), f32::INFINITY);
        let is_fresh =
            |spot: &Point| self.spent.iter().all(|goal| (outlook.keyframes.locate(&goal.at) - spot).norm() > 1.0);
        let (openings, known) = (
            self.reach.openings(outlook.terrain, &self.body, f32::INFINITY, is_fresh),
            Skeleton::of(outlook.terrain, &self.reach),
        );
        let (junctions, tree) = (junctions::junctions(&known), KdTree::new(&known.spots));
        let promise = |opening: &Opening| -> f32 {
            let ways = known.distances_m(known.node_of(opening.cell), LEAST_LOOP_M, |_| true);
            let closures = |Match { skeleton, site_from_map, node, likelihood }: Match| {
                let in_map = |node: usize| transform(&site_from_map.inverse(), &skeleton.spots[node]);
                let is_unknown = |node| {
                    (in_map(node) - opening.spot).norm() < AGREES_M || tree.nearest(&in_map(node), AGREES_M).is_none()
                };
                let lengths = skeleton.distances_m(node, FORESIGHT_M, is_unknown);
                let length_to = |other: &Opening| {
                    let reached = (0..lengths.len())
                        .filter(|&node| lengths[node].is_finite() && (in_map(node) - other.spot).norm() < CLOSES_M);
                    reached.map(|node| lengths[node] + CLOSES_M).fold(f32::INFINITY, f32::min)
                };
                let others = openings.iter().filter(|other| ways[known.node_of(other.cell)].is_infinite());
                likelihood * others.map(|other| length_to(other).recip()).sum::<f32>()
            };
            self.database.matches(&known, &junctions, &opening.spot).into_iter().map(closures).sum()
        };
        let judged = openings.iter().map(|opening| (opening, self.weight_m2 * promise(opening)));
        let (best, worth_m) = judged.max_by(|a, b| (a.1 - a.0.distance_m).total_cmp(&(b.1 - b.0.distance_m)))?;
        (worth_m > 0.0).then(|| {
            Goal::new(outlook.keyframes.anchor(&self.reach.lookout(outlook.terrain, &self.body, best)), TOLERANCE_M)
        })
    }
}

impl Exploration for Predictive {
    fn choose(&mut self, outlook: &Outlook) -> Option<Goal> {
        let (was_predicted, is_underway) = (self.predicted.is_some(), outlook.progress == Progress::Underway);
        self.spent.extend(self.predicted.filter(|_| !is_underway));
        if self.changes.is_multiple_of(PERSISTENCE) || !is_underway {
            self.predicted = self.predict(outlook);
        }
        self.changes += 1;
        // How things stand with a predicted goal is no news about one of the fallback's.
        let mut outlook = *outlook;
        outlook.progress = if was_predicted { Progress::Idle } else { outlook.progress };
        self.predicted.or_else(|| self.fallback.choose(&outlook))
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
        let (far, corner) = (reach + gap + 4.0, [4.0, 0.0]);
        let lines = [
            [ends[2], ends[0]],
            [corner, [4.0, side]],
            [[4.0, side], [far, side]],
            [[far, side], [far, -4.0]],
            [[far, 0.0], ends[1]],
        ];
        let (terrain, keyframes) = (galleries(&lines, &ends), Keyframes::default());
        let goal = explorer.choose(&Outlook::new(&terrain, &keyframes, planar_pose(1.0, 0.0, 1.5), Progress::Idle));
        keyframes.locate(&goal.unwrap().at).x > 4.0
    }

    #[test]
    fn other_catacombs_tell_which_branch_closes_a_loop_and_none_leave_it_to_frontier() {
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let count = |explorer: &dyn Fn() -> Box<dyn Exploration>| {
            (1..=20).filter(|&seed| takes_the_ring(&mut *explorer(), seed)).count()
        };
        let shipped = count(&|| Box::new(Predictive::new(&PredictiveSettings::default(), &body).unwrap()));
        let empty = count(&|| Box::new(Predictive::knowing(Sites::default(), 300.0, &body)));
        assert!(
            shipped >= 14 && empty == 0 && count(&|| Box::new(Frontier::new(Default::default(), &body))) == 0,
            "{shipped} {empty}"
        );
    }
}
