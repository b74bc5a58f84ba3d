//! Place recognition that needs no pose: each local map as a polar image from above.
//!
//! Rings and sectors, a key that does not change with heading, and the search over rotations follow Scan
//! Context (G. Kim and A. Kim, IROS 2018). Its cells hold the greatest height, which under a roof is
//! the same everywhere. These hold the amounts of upright and of level surface.

use super::proximity::nearby;
use super::{LoopCandidate, LoopQuery, LoopRules, Loops, SearchWindow};
use crate::{Atlas, SurfelMap};
use fossor_core::geometry::{planar_pose, yaw};
use fossor_core::prelude::*;
use nalgebra::{UnitQuaternion, Vector3};
use std::f32::consts::TAU;

const RINGS: usize = 8;
const SECTORS: usize = 48;
/// Two amounts for each ring.
const BANDS: usize = 2 * RINGS;
/// The outer ring ends at this many spacings of the surfel map.
const RADIUS_SPACINGS: f32 = 80.0;
/// This many of the nearest keys are compared in full.
const SHORTLIST: usize = 40;
/// Images with a lesser cosine show different places, and those with the greater deserve a global registration.
const MIN_SIMILARITY: f32 = 0.7;
const GLOBAL_REGISTRATION_SIMILARITY: f32 = 0.85;

struct ScanContext {
    /// Of unit length, sector by sector.
    cells: Vec<[f32; BANDS]>,
    key: [f32; BANDS],
    /// Rotates the keyframe's axes level.
    level_from_keyframe: Pose,
}

impl ScanContext {
    fn of(surfels: &SurfelMap, odom_from_keyframe: &Pose) -> Self {
        let tilt = UnitQuaternion::new(Vector3::z() * -yaw(odom_from_keyframe)) * odom_from_keyframe.rotation;
        let mut cells = vec![[0.0f32; BANDS]; SECTORS];
        let rotation = tilt.cast::<f32>();
        for (point, normal) in surfels.points.iter().zip(&surfels.normals) {
            let point = rotation * point;
            let level = (rotation * normal).z.powi(2);
            let ring = (point.xy().norm() / (RADIUS_SPACINGS * surfels.spacing_m)).sqrt() * RINGS as f32 - 0.5;
            let sector = (point.y.atan2(point.x) / TAU + 1.0) * SECTORS as f32;
            let bins = |at: f32| [(at as usize, 1.0 - at.fract()), (at as usize + 1, at.fract())];
            for (ring, ring_weight) in bins(ring.max(0.0)).into_iter().filter(|&(ring, _)| ring < RINGS) {
                for (sector, sector_weight) in bins(sector) {
                    cells[sector % SECTORS][ring] += ring_weight * sector_weight * (1.0 - level);
                    cells[sector % SECTORS][RINGS + ring] += ring_weight * sector_weight * level * 0.25;
                }
            }
        }
        let total = cells.as_flattened().iter().sum::<f32>().max(1e-9);
        for cell in cells.as_flattened_mut() {
            *cell = (*cell / total).sqrt();
        }
        let key = std::array::from_fn(|band| cells.iter().map(|sector| sector[band]).sum());
        Self { cells, key, level_from_keyframe: Pose::from_parts([0.0; 3].into(), tilt) }
    }

    /// The cosine with another image that is rotated by this many sectors.
    fn similarity(&self, other: &Self, rotation: usize) -> f32 {
        let mut sums = [0.0; BANDS];
        for (sector, theirs) in other.cells.iter().enumerate() {
            let ours = &self.cells[(sector + rotation) % SECTORS];
            for band in 0..BANDS {
                sums[band] += ours[band] * theirs[band];
            }
        }
        sums.iter().sum()
    }

    /// The best rotation of `other` onto this one, as a pose between their keyframes, and their cosine there.
    fn compare(&self, other: &Self) -> (f32, Pose) {
        let rotations = (0..SECTORS).map(|rotation| (self.similarity(other, rotation), rotation));
        let (cosine, rotation) = rotations.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let heading = planar_pose(0.0, 0.0, f64::from(rotation as f32 / SECTORS as f32 * TAU));
        (cosine, self.level_from_keyframe.inv_mul(&(heading * other.level_from_keyframe)))
    }

    /// The cosine when the other keyframe is rotated as in `self_from_other`.
    fn similarity_at(&self, other: &Self, self_from_other: &Pose) -> f32 {
        let heading = yaw(&(self.level_from_keyframe * self_from_other * other.level_from_keyframe.inverse())) as f32;
        let rotation = ((heading / TAU + 2.0) * SECTORS as f32).round() as usize;
        (rotation - 1..=rotation + 1).map(|rotation| self.similarity(other, rotation)).fold(0.0, f32::max)
    }
}

/// The rotation between two images is usually a good enough initial guess. A global registration takes twenty times as
/// long.
fn windows(rank: usize, cosine: f32) -> &'static [SearchWindow] {
    if rank == 0 && cosine > GLOBAL_REGISTRATION_SIMILARITY {
        &[SearchWindow::Far, SearchWindow::Anywhere]
    } else {
        &[SearchWindow::Far]
    }
}

/// The `descriptor` method. It takes no notice of odometry.
pub struct Descriptor {
    rules: LoopRules,
    images: Vec<ScanContext>,
}

impl Descriptor {
    /// A method that knows no place yet.
    pub fn new(rules: LoopRules) -> Self {
        Self { rules, images: Vec::new() }
    }

    /// Those of `keyframes` that look like the newest, the most alike first, each with its cosine and rotation.
    fn best_matches(&self, newest: usize, keyframes: impl Iterator<Item = usize>) -> Vec<(f32, usize, Pose)> {
        let image = &self.images[newest];
        let key_distance =
            |it: usize| self.images[it].key.iter().zip(image.key).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
        let mut nearest: Vec<_> = keyframes.map(|keyframe| (key_distance(keyframe), keyframe)).collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        let compare = |&(_, keyframe): &(f32, usize)| {
            let (cosine, rotation) = self.images[keyframe].compare(image);
            (cosine >= MIN_SIMILARITY).then_some((cosine, keyframe, rotation))
        };
        let mut found: Vec<_> = nearest.iter().take(SHORTLIST).filter_map(compare).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found
    }
}

impl Loops for Descriptor {
    fn rules(&self) -> &LoopRules {
        &self.rules
    }

    fn trusts_odometry(&self) -> bool {
        false
    }

    fn learn(&mut self, atlas: &Atlas, keyframe: usize, surfels: &SurfelMap) -> Result<()> {
        self.images.push(ScanContext::of(surfels, &atlas.keyframes()[keyframe].odom_from_keyframe));
        Ok(())
    }

    fn propose(&mut self, query: &LoopQuery) -> Result<Vec<LoopCandidate>> {
        let best_matches = self.best_matches(query.keyframe, 0..query.covariances.len()).into_iter();
        Ok(best_matches
            .enumerate()
            .map(|(rank, (cosine, keyframe, rotation))| LoopCandidate::new(keyframe, rotation, windows(rank, cosine)))
            .collect())
    }
}

/// The `combined` method.
pub struct Combined(Descriptor);

impl Combined {
    /// A method that knows no place yet.
    pub fn new(rules: LoopRules) -> Self {
        Self(Descriptor::new(rules))
    }
}

impl Loops for Combined {
    fn rules(&self) -> &LoopRules {
        &self.0.rules
    }

    fn learn(&mut self, atlas: &Atlas, keyframe: usize, surfels: &SurfelMap) -> Result<()> {
        self.0.learn(atlas, keyframe, surfels)
    }

    fn propose(&mut self, query: &LoopQuery) -> Result<Vec<LoopCandidate>> {
        let radius_m = query.radius_m();
        let sigma_m =
            |keyframe: usize| query.covariances[keyframe].map_or(f64::INFINITY, |covariance| covariance.sigma_m());
        let (mut certain, uncertain): (Vec<_>, Vec<_>) =
            nearby(query).into_iter().partition(|it| sigma_m(it.keyframe) < radius_m);
        // Where the drift spans many keyframes, appearance tells more than distance does.
        let images = &self.0.images;
        let newest = &self.0.images[query.keyframe];
        let similarity = |it: LoopCandidate| (images[it.keyframe].similarity_at(newest, &it.guess), it);
        let mut ranked: Vec<_> = uncertain.into_iter().take(10 * SHORTLIST).map(similarity).collect();
        let disconnected = (0..query.covariances.len()).filter(|&keyframe| query.covariances[keyframe].is_none());
        for (rank, (cosine, keyframe, rotation)) in
            self.0.best_matches(query.keyframe, disconnected).into_iter().enumerate()
        {
            ranked.push((cosine, LoopCandidate::new(keyframe, rotation, windows(rank, cosine))));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        certain.extend(ranked.into_iter().map(|(_, candidate)| candidate));
        Ok(certain)
    }
}
