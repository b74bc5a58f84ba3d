//! The planes around the sensor: registering a scan to them, and adding it.

use super::recovery::Recovery;
use super::scale::Scale;
use crate::PlaneMap;
use crate::align::{Aligner, Alignment, Kernel, PointToPlane, Prior, SourcePoint};
use crate::rigid::Rigid;
use crate::surface::evenly;
use fossor_core::geometry::{VoxelMeans, planar_pose, position};
use fossor_core::prelude::*;
use nalgebra::UnitQuaternion;
use rayon::prelude::*;
use std::f64::consts::TAU;

/// A scan is lost if it has fewer points, or if a smaller share of them agrees with the map.
pub(super) const LEAST_POINTS: usize = 30;
pub(super) const LEAST_INLIERS: f32 = 0.15;
const ROBUST_SIGMAS: f32 = 2.0;
/// The most points that the last steps use, and that the search before them does.
const FINE_POINTS: usize = 3000;
const COARSE_POINTS: usize = 700;
/// The search is widened when the quality falls below this share of the usual. It is made global below
/// the second, or after a jump below the third.
const SUSPECT_SHARE: f32 = 0.75;
const DESPERATE_SHARE: f32 = 0.6;
const DOUBTFUL_SHARE: f32 = 0.87;
/// Below this share, a scan may be of another place.
const CONTRADICTED_SHARE: f32 = 0.5;
/// A scan is added after so many cells of travel, or so many radians of a view all round.
const INSERT_CELLS: f64 = 3.0;
const INSERT_TURN: f64 = 0.3;
/// It is added anyway if the share of its points that finds a plane is below this, as while a sparse
/// lidar fills the map, or has fallen by the second since a scan was added, as behind a door.
const MAPPED_SHARE: f32 = 0.5;
const FALLEN_SHARE: f32 = 0.15;

/// How much of the map is kept, in cells.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub radius: f32,
    /// What has not been seen for so much travel is forgotten.
    pub memory: f32,
}

impl Extent {
    pub const USUAL: Self = Self { radius: 400.0, memory: 2000.0 };
}

pub(super) struct LocalMap {
    planes: PlaneMap,
    extent: Extent,
    inserted_at: Pose,
    /// The highest share of points that has found a plane since then.
    best_matched: f32,
    pruned_at: Point,
    /// The quality of the last scans; 1 before there is one, so that the first motion is searched for.
    usual: f32,
    /// How many scans it has accepted.
    pub age: usize,
    recovery: Recovery,
}

/// The points of a scan that are registered.
pub(super) struct Source(Vec<SourcePoint>);

impl LocalMap {
    /// A map of one scan.
    pub fn new(scale: &Scale, extent: Extent, points: &[Point], odom_from_base: &Pose) -> Self {
        let cell_m = if scale.is_set { scale.cell_m } else { scale.cell_m.log2().round().exp2() };
        let (planes, pruned_at, mut recovery) = (PlaneMap::new(cell_m), position(odom_from_base), Recovery::default());
        recovery.remember(points, odom_from_base);
        let mut map = Self {
            planes,
            extent,
            inserted_at: *odom_from_base,
            best_matched: 0.0,
            pruned_at,
            usual: 1.0,
            age: 0,
            recovery,
        };
        map.insert(points, odom_from_base);
        map
    }

    pub fn cell_m(&self) -> f32 {
        self.planes.cell_m()
    }

    pub fn source(&self, points: &[Point]) -> Source {
        let mut means = VoxelMeans::new(self.cell_m());
        points.iter().for_each(|&point| _ = means.add(point));
        Source(evenly(means.counted(), FINE_POINTS))
    }

    /// The last steps, from a guess that is close.
    pub fn refine(&self, source: &Source, guess: &Pose, prior: Option<Prior>) -> Alignment {
        let mut aligner = Aligner::new(self.planes.from_level(0), PointToPlane, Kernel::cauchy(ROBUST_SIGMAS));
        aligner.prior = prior;
        aligner.until(30, 0.008 * self.cell_m()).align(&source.0, guess)
    }

    fn coarse_to_fine(&self, few: &[SourcePoint], guess: &Pose) -> Alignment {
        (0..PlaneMap::LEVELS).rev().fold(Alignment::failed(guess), |before, level| {
            let aligner = Aligner::new(self.planes.from_level(level), PointToPlane, Kernel::cauchy(ROBUST_SIGMAS));
            aligner.until(30, 0.03 * self.cell_m()).align(few, &before.target_from_source)
        })
    }

    /// Whether a result is clearly worse than the last ones.
    pub fn is_suspect(&self, found: &Alignment) -> bool {
        found.quality() < SUSPECT_SHARE * self.usual
    }

    /// Whether it is at all worse.
    pub fn is_doubtful(&self, found: &Alignment) -> bool {
        found.quality() < DOUBTFUL_SHARE * self.usual
    }

    /// Whether it can be taken. It cannot if it is far worse because its points miss the planes that they
    /// find: in another gallery, floor and roof alone would give enough inliers.
    pub fn bears_out(&self, found: &Alignment) -> bool {
        let is_far_worse = self.age > 0 && found.quality() < CONTRADICTED_SHARE * self.usual;
        found.inliers >= LEAST_INLIERS && !(is_far_worse && found.inliers < 0.65 * found.matched)
    }

    /// Counts a lost scan, and says whether it is time to begin anew. Unless wheels carry the pose
    /// meanwhile, the bar is lowered: the place may just have changed.
    pub fn gives_up(&mut self, has_wheels: bool, journal: &Journal) -> bool {
        self.usual *= if has_wheels { 1.0 } else { 0.95 };
        self.recovery.gives_up(journal)
    }

    /// Registers some points with no search for other guesses.
    pub fn nearby(&self, points: &[Point], guess: &Pose) -> Alignment {
        self.coarse_to_fine(&evenly(&self.source(points).0, 2 * COARSE_POINTS), guess)
    }

    /// Registers a scan. A guess that `is_close` is refined at once, and only searched around if that fails.
    pub fn register(&self, points: &[Point], guess: &Pose, is_close: bool) -> Alignment {
        let source = self.source(points);
        if let Some(found) = is_close.then(|| self.refine(&source, guess, None)).filter(|it| !self.is_suspect(it)) {
            return found;
        }
        let few = evenly(&source.0, COARSE_POINTS);
        let mut best = self.coarse_to_fine(&few, guess);
        let mut has_jumped = false;
        if !is_close && self.is_suspect(&best) {
            let rival = self.rival(&few, self.other_guesses(guess), &best);
            has_jumped = rival.is_some();
            best = rival.unwrap_or(best);
        }
        let expected = if self.age == 0 { 0.6 } else { self.usual };
        // After a jump, a room's mirror image fits nearly as well as the room.
        has_jumped |= best.target_from_source.rotation.angle_to(&guess.rotation) > INSERT_TURN;
        if !is_close && best.quality() < if has_jumped { DOUBTFUL_SHARE } else { DESPERATE_SHARE } * expected {
            let around = (1..16).map(|step| guess * planar_pose(0.0, 0.0, f64::from(step) * TAU / 16.0));
            let rival = self.rival(&few, around.chain(self.recovery.search(points)).collect(), &best);
            best = rival.filter(|it| it.quality() > DESPERATE_SHARE * expected).unwrap_or(best);
        }
        self.refine(&source, &best.target_from_source, None)
    }

    /// The best result from other guesses, if one clearly beats `best`.
    fn rival(&self, few: &[SourcePoint], guesses: Vec<Pose>, best: &Alignment) -> Option<Alignment> {
        let others: Vec<Alignment> = guesses.par_iter().map(|guess| self.coarse_to_fine(few, guess)).collect();
        others.into_iter().filter(|it| beats(it, best)).max_by(|a, b| a.quality().total_cmp(&b.quality()))
    }

    /// Guesses beyond the reach of the coarsest level: shifted along, shifted across, or turned.
    fn other_guesses(&self, guess: &Pose) -> Vec<Pose> {
        let stride = f64::from(self.cell_m()) * 2.0;
        let along = [1.0, -1.0, 2.0, -2.0, 3.0].map(|steps| planar_pose(steps * stride, 0.0, 0.0));
        let across = [1.0, -1.0].map(|steps| planar_pose(0.0, steps * stride, 0.0));
        let turned = [0.3, -0.3, 0.6, -0.6, 0.9, -0.9].map(|angle| planar_pose(0.0, 0.0, angle));
        along.into_iter().chain(across).chain(turned).map(|change| guess * change).collect()
    }

    /// Takes in a scan that has been registered. It is added turned by `lean`, about the base.
    pub fn accept(&mut self, points: &[Point], found: &Alignment, scale: &Scale, lean: &UnitQuaternion<f64>) {
        // One doubtful scan must not lower the bar for the next.
        self.usual = if self.age == 0 { found.quality() } else { found.quality().max(0.9 * self.usual) };
        self.age += 1;
        let pose = &found.target_from_source;
        self.recovery.remember(points, pose);
        // The size changes only when it is well off, so that a doorway does not make it flicker.
        match scale.cell_m / self.cell_m() {
            ..0.55 => self.planes.refine(),
            1.9.. => self.planes.coarsen(),
            _ => {}
        }
        let since = self.inserted_at.inv_mul(pose);
        let has_travelled = since.translation.vector.norm() > INSERT_CELLS * f64::from(self.cell_m());
        let has_turned = since.rotation.angle() > INSERT_TURN * f64::from(scale.breadth);
        self.best_matched = self.best_matched.max(found.matched);
        if has_travelled || has_turned || found.matched < MAPPED_SHARE.max(self.best_matched - FALLEN_SHARE) {
            self.insert(points, &Pose::from_parts(pose.translation, lean * pose.rotation));
        }
    }

    pub fn insert(&mut self, points: &[Point], odom_from_base: &Pose) {
        let (here, cell_m) = (position(odom_from_base), self.cell_m());
        self.planes.travel((here - position(&self.inserted_at)).norm());
        let pose = Rigid::of(odom_from_base);
        self.planes.insert_seen_from(&points.iter().map(|point| pose.carry(point)).collect::<Vec<_>>(), Some(here));
        (self.inserted_at, self.best_matched) = (*odom_from_base, 0.0);
        if (here - self.pruned_at).norm() > self.extent.radius.min(self.extent.memory) * cell_m / 8.0 {
            self.planes.keep_near(&here, self.extent.radius * cell_m, self.extent.memory * cell_m);
            self.pruned_at = here;
        }
    }
}

/// Whether one result is clearly better than another. More inliers alone do not show that: a sensor
/// that has turned to something new has more of them at any pose that looks back at the map.
pub(super) fn beats(rival: &Alignment, best: &Alignment) -> bool {
    rival.inliers > 1.05 * best.inliers && rival.inliers * best.matched >= 1.05 * best.inliers * rival.matched
}
