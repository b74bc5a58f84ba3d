//! Next-best-view exploration: go where the views along the path gain the most information, for the least
//! distance and turning.
//!
//! After E. Palazzolo, *Active 3D Reconstruction for Mobile Robots*, PhD thesis, University of Bonn, 2019,
//! chapter 4. Its weights fit its own number of rays and size of voxel, so these differ, in similar proportions.
//! When the battery runs low, the thesis weighs the robot's present place, which is the same for all
//! candidates, with weights that turn negative. Here the candidate is weighed, and the weights are clamped.

mod candidates;
#[cfg(test)]
mod tests;

use crate::{Exploration, ExplorationInput};
use candidates::Candidate;
use fossor_core::geometry::{Occupancy, Voxel, planar_pose, position, voxels_along};
use fossor_core::prelude::*;
use fossor_mapping::Anchored;
use fossor_navigation::flight::Airspace;
use fossor_navigation::volume::Volume;
use fossor_navigation::{Endurance, Goal, Progress};
use rayon::prelude::*;

/// Views along a path are this far apart, up to a maximum number.
const VIEW_SPACING_M: f32 = 2.0;
const MAX_VIEWS: usize = 8;

/// What a viewpoint costs when the battery is low, in metres of flying.
#[derive(Clone, Copy, Debug, PartialEq)]
struct ReturnWeights {
    /// For an obstacle beneath it.
    obstacle_below: f32,
    /// For each metre from home.
    distance: f32,
    /// For each metre of height.
    height: f32,
}

impl ReturnWeights {
    /// At four fifths of the battery's time, and at its end.
    const EARLY: Self = Self { obstacle_below: 5.0, distance: 5.0, height: 0.3 };
    const LATE: Self = Self { obstacle_below: 6.0, distance: 12.0, height: 4.0 };

    /// `None` until the critical time has passed.
    fn of(Endurance { elapsed_s, limit_s, return_s, .. }: Endurance) -> Option<Self> {
        let is_critical = elapsed_s > (0.8 * limit_s).min(limit_s - 1.5 * return_s);
        let fraction = ((elapsed_s / limit_s - 0.8) / 0.2).clamp(0.0, 1.0) as f32;
        let lerp = |early: f32, late: f32| early + (late - early) * fraction;
        is_critical.then_some(Self {
            obstacle_below: lerp(Self::EARLY.obstacle_below, Self::LATE.obstacle_below),
            distance: lerp(Self::EARLY.distance, Self::LATE.distance),
            height: lerp(Self::EARLY.height, Self::LATE.height),
        })
    }
}

settings! {
    /// Settings of [`NextBestView`].
    pub struct NextBestViewSettings {
        /// The number of candidate viewpoints.
        candidates: usize = 100, 1.0..=1e4;
        /// How far a robot that flies keeps from the box around what it scans.
        offset_m: f32 = 4.0, 0.5..=100.0;
        /// The cost of a metre of the path, in nats.
        distance_cost: f32 = 30.0, 0.0..=1e6;
        /// The cost of a radian of its sharpest turn, in nats.
        turn_cost: f32 = 900.0, 0.0..=1e6;
        /// The exploration ends after this many viewpoints.
        views: usize = 40, 1.0..=1e5;
        /// Whether better views of known surfaces count. If not, only unknown voxels do.
        refine: bool = true;
    }
}

/// The `next-best-view` explorer.
pub struct NextBestView {
    settings: NextBestViewSettings,
    body: Body,
    random: Random,
    goal: Option<Goal>,
    visited: Vec<Anchored>,
    /// The direction in which the robot arrived.
    arrival_direction: Option<Point>,
}

impl NextBestView {
    /// The explorer for this robot.
    pub fn new(settings: NextBestViewSettings, body: &Body, random: Random) -> Self {
        Self { settings, body: *body, random, goal: None, visited: Vec::new(), arrival_direction: None }
    }

    fn flies(&self) -> bool {
        self.body.gives().contains(&Capability::FLIGHT)
    }

    /// The information gain along a path, less its costs. `None` if there is no gain.
    fn utility(&self, volume: &Volume, Candidate { path, heading }: &Candidate) -> Option<f32> {
        let legs: Vec<Point> = path.windows(2).map(|leg| leg[1] - leg[0]).collect();
        let length_m = legs.iter().map(Point::norm).sum::<f32>();
        let lift = Point::z() * self.body.height_m as f32;
        let at = |mut along_m: f32| {
            let rest = legs.iter().map(|leg| (leg.norm(), leg)).map(|(leg_m, leg)| {
                let fraction = (along_m / leg_m).clamp(0.0, 1.0);
                along_m -= leg_m;
                leg * fraction
            });
            path[0] + rest.sum::<Point>() + lift
        };
        let count = ((length_m / VIEW_SPACING_M) as usize).clamp(1, MAX_VIEWS);
        let gains = (1..=count).map(|view| {
            let [before, place] = [view - 1, view].map(|view| at(length_m * view as f32 / count as f32));
            let gain = volume.gain(&(Pose::from(place.cast::<f64>()) * planar_pose(0.0, 0.0, *heading)), &before);
            gain.unknown + if self.settings.refine { gain.occupied } else { 0.0 }
        });
        // Steps of a few voxels, as out of a tight place, are no turns.
        let directions: Vec<Point> =
            self.arrival_direction.into_iter().chain(legs.iter().copied().filter(|leg| leg.norm() > 0.6)).collect();
        let turn = directions.windows(2).map(|pair| pair[0].angle(&pair[1])).fold(0.0, f32::max);
        let gain: f32 = gains.sum();
        (gain > 0.0).then_some(gain - self.settings.distance_cost * length_m - self.settings.turn_cost * turn)
    }

    /// What ending at a place costs a robot whose battery is low.
    fn return_cost(&self, input: &ExplorationInput, volume: &Volume, place: &Point, weights: ReturnWeights) -> f32 {
        let map = volume.map();
        let height_m = (place.z - input.home.z).max(0.0);
        let is_solid = |voxel: Voxel| map.at(voxel) == Occupancy::Occupied;
        let is_above_something = voxels_along(place, &-Point::z(), height_m - 1.0, map.voxel_m()).any(is_solid);
        self.settings.distance_cost
            * (weights.obstacle_below * f32::from(is_above_something)
                + weights.distance * (place - input.home).norm()
                + weights.height * height_m)
    }

    /// Samples candidates, and drops those near an earlier viewpoint: a second visit would show nothing new.
    fn candidates(&mut self, input: &ExplorationInput, volume: &Volume) -> Vec<Candidate> {
        let NextBestViewSettings { candidates: count, offset_m, .. } = self.settings;
        let mut candidates = if self.flies() {
            let mut air = Airspace::new(volume.map(), &self.body, input.home.z);
            candidates::on_a_hull(volume.map(), &mut air, input, offset_m, count, &mut self.random)
        } else {
            candidates::on_the_ground(input, &self.body, count, &mut self.random)
        };
        let mut visited: Vec<Point> = self.visited.iter().map(|it| input.keyframes.locate(it)).collect();
        visited.push(position(&input.map_from_base));
        candidates.retain(|Candidate { path, .. }| {
            visited.iter().all(|other| (other - path[path.len() - 1]).norm() > 4.0 * volume.map().voxel_m())
        });
        candidates
    }

    /// The candidate of the highest utility. `None` if none has any gain, or if going home is better.
    fn best(&mut self, input: &ExplorationInput, volume: &Volume) -> Option<Candidate> {
        let candidates = self.candidates(input, volume);
        let weights = input.endurance.and_then(ReturnWeights::of);
        let score = |candidate: &Candidate| {
            let utility = self.utility(volume, candidate)?;
            let end = candidate.path.last().unwrap_or(&input.home);
            Some(utility - weights.map_or(0.0, |weights| self.return_cost(input, volume, end, weights)))
        };
        let scores: Vec<Option<f32>> = candidates.par_iter().map(score).collect();
        let scored = scores.into_iter().zip(candidates).filter_map(|(score, candidate)| Some((score?, candidate)));
        let (best, candidate) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let straight_home_m = (position(&input.map_from_base) - input.home).norm();
        (weights.is_none() || best > -self.settings.distance_cost * straight_home_m).then_some(candidate)
    }
}

impl Exploration for NextBestView {
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>> {
        if self.goal.is_some() && input.progress == Progress::Underway {
            return Ok(self.goal);
        }
        if let Some(goal) = self.goal.take() {
            self.visited.push(goal.at);
        }
        if self.visited.len() < self.settings.views
            && let Some(volume) = input.volume
            && let Some(Candidate { path, heading }) = self.best(input, volume)
        {
            let end = path[path.len() - 1];
            self.arrival_direction = path.iter().rev().map(|corner| end - corner).find(|leg| leg.norm() > 0.6);
            let tolerance_m = if self.flies() { 0.6 } else { 0.25 };
            self.goal = Some(Goal::new(input.keyframes.anchor(&end), tolerance_m).facing(heading));
        }
        Ok(self.goal)
    }
}
