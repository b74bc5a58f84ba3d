//! Next-best-view exploration: go where the views along the way tell most, for the least distance and turning.
//!
//! After E. Palazzolo, *Active 3D Reconstruction for Mobile Robots*, PhD thesis, University of Bonn, 2019,
//! chapter 4. Its weights fit its own number of rays and size of voxel, so ours are others in like proportions.
//! When the battery runs low, the thesis weighs the robot's present place, which is the same for all
//! candidates, with weights that turn negative. Here the candidate is weighed, and the weights are clamped.

mod candidates;
#[cfg(test)]
mod tests;

use crate::{Exploration, Outlook};
use candidates::Candidate;
use fossor_core::geometry::{Occupancy, Voxel, planar_pose, position, voxels_along};
use fossor_core::prelude::*;
use fossor_mapping::Anchored;
use fossor_navigation::flight::Airspace;
use fossor_navigation::volume::Volume;
use fossor_navigation::{Endurance, Goal, Progress};
use rayon::prelude::*;

/// Along a way there is a view every so many metres, but no more than so many.
const VIEW_SPACING_M: f32 = 2.0;
const MOST_VIEWS: usize = 8;
/// With a low battery, the costs of a thing beneath, of a metre from home and of a metre of height, in
/// metres of flying: at four fifths of the time, and at its end.
const HOMEWARD_M: [[f32; 2]; 3] = [[5.0, 6.0], [5.0, 12.0], [0.3, 4.0]];

settings! {
    /// Settings of [`NextBestView`].
    pub struct NextBestViewSettings {
        /// The places among which it picks.
        candidates: usize = 100, 1.0..=1e4;
        /// How far a robot that flies keeps from the box around what it scans.
        offset_m: f32 = 4.0, 0.5..=100.0;
        /// The nats that a metre of the way costs.
        distance_cost: f32 = 30.0, 0.0..=1e6;
        /// The nats that a radian of its sharpest turn costs.
        turn_cost: f32 = 900.0, 0.0..=1e6;
        /// The exploration ends after so many places.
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
    /// The direction in which the robot came.
    came: Option<Point>,
}

/// The weights of [`HOMEWARD_M`], once the critical time has passed.
fn homeward_weights(Endurance { elapsed_s, limit_s, return_s, .. }: Endurance) -> Option<[f32; 3]> {
    let share = ((elapsed_s / limit_s - 0.8) / 0.2).clamp(0.0, 1.0) as f32;
    (elapsed_s > (0.8 * limit_s).min(limit_s - 1.5 * return_s))
        .then(|| HOMEWARD_M.map(|[least, most]| least + (most - least) * share))
}

impl NextBestView {
    /// The explorer for this robot.
    pub fn new(settings: NextBestViewSettings, body: &Body, random: Random) -> Self {
        Self { settings, body: *body, random, goal: None, visited: Vec::new(), came: None }
    }

    fn flies(&self) -> bool {
        self.body.gives().contains(&Capability::FLIGHT)
    }

    /// The information along a way, less its costs. `None` if there is none.
    fn utility(&self, volume: &Volume, Candidate { way, heading }: &Candidate) -> Option<f32> {
        let legs: Vec<Point> = way.windows(2).map(|leg| leg[1] - leg[0]).collect();
        let (length_m, lift) = (legs.iter().map(Point::norm).sum::<f32>(), Point::z() * self.body.height_m as f32);
        let at = |mut along_m: f32| {
            let rest = legs.iter().map(|leg| (leg.norm(), leg)).map(|(leg_m, leg)| {
                let share = (along_m / leg_m).clamp(0.0, 1.0);
                along_m -= leg_m;
                leg * share
            });
            way[0] + rest.sum::<Point>() + lift
        };
        let count = ((length_m / VIEW_SPACING_M) as usize).clamp(1, MOST_VIEWS);
        let gains = (1..=count).map(|view| {
            let [before, place] = [view - 1, view].map(|view| at(length_m * view as f32 / count as f32));
            let [unknown, known] =
                volume.gain(&(Pose::from(place.cast::<f64>()) * planar_pose(0.0, 0.0, *heading)), &before);
            unknown + if self.settings.refine { known } else { 0.0 }
        });
        // Steps of a few voxels, as out of a tight place, are no turns.
        let courses: Vec<Point> =
            self.came.into_iter().chain(legs.iter().copied().filter(|leg| leg.norm() > 0.6)).collect();
        let turn = courses.windows(2).map(|pair| pair[0].angle(&pair[1])).fold(0.0, f32::max);
        let gain = Some(gains.sum::<f32>()).filter(|&gain| gain > 0.0)?;
        Some(gain - self.settings.distance_cost * length_m - self.settings.turn_cost * turn)
    }

    /// What ending at a place costs a robot whose battery is low.
    fn homeward_cost(&self, outlook: &Outlook, volume: &Volume, place: &Point, [below, away, up]: [f32; 3]) -> f32 {
        let (map, height_m) = (volume.map(), (place.z - outlook.home.z).max(0.0));
        let is_solid = |voxel: Voxel| map.at(voxel) == Occupancy::Occupied;
        let is_above_something = voxels_along(place, &-Point::z(), height_m - 1.0, map.voxel_m()).any(is_solid);
        self.settings.distance_cost
            * (below * f32::from(is_above_something) + away * (place - outlook.home).norm() + up * height_m)
    }

    fn best(&mut self, outlook: &Outlook, volume: &Volume) -> Option<Candidate> {
        let NextBestViewSettings { candidates: count, offset_m, .. } = self.settings;
        let mut candidates = if self.flies() {
            let mut air = Airspace::new(volume.map(), &self.body, outlook.home.z);
            candidates::on_a_hull(volume.map(), &mut air, outlook, offset_m, count, &mut self.random)
        } else {
            candidates::on_the_ground(outlook, &self.body, count, &mut self.random)
        };
        // What a place did not show the first time, it never will.
        let visited: Vec<Point> = self
            .visited
            .iter()
            .map(|it| outlook.keyframes.locate(it))
            .chain([position(&outlook.map_from_base)])
            .collect();
        candidates.retain(|it| {
            visited.iter().all(|other| (other - it.way[it.way.len() - 1]).norm() > 4.0 * volume.map().voxel_m())
        });
        let weights = outlook.endurance.and_then(homeward_weights);
        let worth = |it: &Candidate| {
            Some(
                self.utility(volume, it)?
                    - weights.map_or(0.0, |weights| {
                        self.homeward_cost(outlook, volume, it.way.last().unwrap_or(&outlook.home), weights)
                    }),
            )
        };
        let worths: Vec<Option<f32>> = candidates.par_iter().map(worth).collect();
        let (best, candidate) = worths
            .into_iter()
            .zip(candidates)
            .filter_map(|(worth, it)| worth.zip(Some(it)))
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        let straight_home_m = (position(&outlook.map_from_base) - outlook.home).norm();
        (weights.is_none() || best > -self.settings.distance_cost * straight_home_m).then_some(candidate)
    }
}

impl Exploration for NextBestView {
    fn choose(&mut self, outlook: &Outlook) -> Option<Goal> {
        if self.goal.is_some() && outlook.progress == Progress::Underway {
            return self.goal;
        }
        self.visited.extend(self.goal.take().map(|goal| goal.at));
        let Candidate { way, heading } =
            self.best(outlook, outlook.volume.filter(|_| self.visited.len() < self.settings.views)?)?;
        let end = way[way.len() - 1];
        self.came = way.iter().rev().map(|corner| end - corner).find(|leg| leg.norm() > 0.6);
        self.goal =
            Some(Goal::new(outlook.keyframes.anchor(&end), if self.flies() { 0.6 } else { 0.25 }).facing(heading));
        self.goal
    }
}
