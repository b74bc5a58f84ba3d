//! Place recognition that needs no pose: each local map as a polar image from above.
//!
//! Rings and sectors, a key that does not change with heading, and the search over turns follow Scan
//! Context (G. Kim and A. Kim, IROS 2018). Its cells hold the greatest height, which under a roof is
//! the same everywhere. These hold the amounts of upright and of level surface.

use super::proximity::nearby;
use super::{Candidate, Loops, Reach, Rules, Search};
use crate::{Atlas, Patch};
use fossor_core::geometry::{planar_pose, yaw};
use fossor_core::prelude::*;
use nalgebra::{UnitQuaternion, Vector3};
use std::f32::consts::TAU;

const RINGS: usize = 8;
const SECTORS: usize = 48;
/// Two amounts for each ring.
const BANDS: usize = 2 * RINGS;
/// The outer ring ends at so many spacings of the patch.
const RADIUS_SPACINGS: f32 = 80.0;
/// So many of the nearest keys are compared in full.
const SHORTLIST: usize = 40;
/// Images with a lesser cosine show different places, and those with the greater deserve a global registration.
const ALIKE: f32 = 0.7;
const VERY_ALIKE: f32 = 0.85;

struct Image {
    /// Of unit length, sector by sector.
    cells: Vec<[f32; BANDS]>,
    key: [f32; BANDS],
    /// Turns the keyframe's axes level.
    level_from_keyframe: Pose,
}

impl Image {
    fn of(patch: &Patch, odom_from_keyframe: &Pose) -> Self {
        let tilt = UnitQuaternion::new(Vector3::z() * -yaw(odom_from_keyframe)) * odom_from_keyframe.rotation;
        let (mut cells, turn) = (vec![[0.0f32; BANDS]; SECTORS], tilt.cast::<f32>());
        for (point, normal) in patch.points.iter().zip(&patch.normals) {
            let (point, level) = (turn * point, (turn * normal).z.powi(2));
            let ring = (point.xy().norm() / (RADIUS_SPACINGS * patch.spacing_m)).sqrt() * RINGS as f32 - 0.5;
            let sector = (point.y.atan2(point.x) / TAU + 1.0) * SECTORS as f32;
            let shares = |at: f32| [(at as usize, 1.0 - at.fract()), (at as usize + 1, at.fract())];
            for (ring, outward) in shares(ring.max(0.0)).into_iter().filter(|&(ring, _)| ring < RINGS) {
                for (sector, round) in shares(sector) {
                    cells[sector % SECTORS][ring] += outward * round * (1.0 - level);
                    cells[sector % SECTORS][RINGS + ring] += outward * round * level * 0.25;
                }
            }
        }
        let total = cells.as_flattened().iter().sum::<f32>().max(1e-9);
        cells.as_flattened_mut().iter_mut().for_each(|cell| *cell = (*cell / total).sqrt());
        let key = std::array::from_fn(|band| cells.iter().map(|sector| sector[band]).sum());
        Self { cells, key, level_from_keyframe: Pose::from_parts([0.0; 3].into(), tilt) }
    }

    /// The cosine with another image that is turned by so many sectors.
    fn likeness(&self, other: &Self, turn: usize) -> f32 {
        let mut sums = [0.0; BANDS];
        for (sector, theirs) in other.cells.iter().enumerate() {
            let ours = &self.cells[(sector + turn) % SECTORS];
            (0..BANDS).for_each(|band| sums[band] += ours[band] * theirs[band]);
        }
        sums.iter().sum()
    }

    /// The best turn of `other` onto this one, as a pose between their keyframes, and their cosine there.
    fn compare(&self, other: &Self) -> (f32, Pose) {
        let turns = (0..SECTORS).map(|turn| (self.likeness(other, turn), turn));
        let (cosine, turn) = turns.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let heading = planar_pose(0.0, 0.0, f64::from(turn as f32 / SECTORS as f32 * TAU));
        (cosine, self.level_from_keyframe.inv_mul(&(heading * other.level_from_keyframe)))
    }

    /// The cosine when the other keyframe is turned as in `self_from_other`.
    fn likeness_at(&self, other: &Self, self_from_other: &Pose) -> f32 {
        let heading = yaw(&(self.level_from_keyframe * self_from_other * other.level_from_keyframe.inverse())) as f32;
        let turn = ((heading / TAU + 2.0) * SECTORS as f32).round() as usize;
        (turn - 1..=turn + 1).map(|turn| self.likeness(other, turn)).fold(0.0, f32::max)
    }
}

/// The turn between two images is mostly guess enough. A global registration takes twenty times as long.
fn reaches(rank: usize, cosine: f32) -> &'static [Reach] {
    if rank == 0 && cosine > VERY_ALIKE { &[Reach::Far, Reach::Anywhere] } else { &[Reach::Far] }
}

/// The `descriptor` method. It takes no notice of odometry.
pub struct Descriptor {
    rules: Rules,
    images: Vec<Image>,
}

impl Descriptor {
    /// A method that knows no place yet.
    pub fn new(rules: Rules) -> Self {
        Self { rules, images: Vec::new() }
    }

    /// Those of `keyframes` that look like the newest, the most alike first, each with its cosine and turn.
    fn alike(&self, newest: usize, keyframes: impl Iterator<Item = usize>) -> Vec<(f32, usize, Pose)> {
        let image = &self.images[newest];
        let apart = |it: usize| self.images[it].key.iter().zip(image.key).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
        let mut nearest: Vec<_> = keyframes.map(|keyframe| (apart(keyframe), keyframe)).collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        let compare = |&(_, keyframe): &(f32, usize)| {
            let (cosine, turn) = self.images[keyframe].compare(image);
            (cosine >= ALIKE).then_some((cosine, keyframe, turn))
        };
        let mut found: Vec<_> = nearest.iter().take(SHORTLIST).filter_map(compare).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found
    }
}

impl Loops for Descriptor {
    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn trusts_odometry(&self) -> bool {
        false
    }

    fn learn(&mut self, atlas: &Atlas, keyframe: usize, patch: &Patch) {
        self.images.push(Image::of(patch, &atlas.keyframes()[keyframe].odom_from_keyframe));
    }

    fn propose(&mut self, search: &Search) -> Vec<Candidate> {
        let alike = self.alike(search.keyframe, 0..search.doubts.len()).into_iter();
        alike
            .enumerate()
            .map(|(rank, (cosine, keyframe, turn))| Candidate::new(keyframe, turn, reaches(rank, cosine)))
            .collect()
    }
}

/// The `combined` method.
pub struct Combined(Descriptor);

impl Combined {
    /// A method that knows no place yet.
    pub fn new(rules: Rules) -> Self {
        Self(Descriptor::new(rules))
    }
}

impl Loops for Combined {
    fn rules(&self) -> &Rules {
        &self.0.rules
    }

    fn learn(&mut self, atlas: &Atlas, keyframe: usize, patch: &Patch) {
        self.0.learn(atlas, keyframe, patch);
    }

    fn propose(&mut self, search: &Search) -> Vec<Candidate> {
        let radius_m = search.radius_m();
        let sigma_m = |keyframe: usize| search.doubts[keyframe].map_or(f64::INFINITY, |doubt| doubt.sigma_m());
        let (mut sure, vague): (Vec<_>, Vec<_>) =
            nearby(search).into_iter().partition(|it| sigma_m(it.keyframe) < radius_m);
        // Where the drift spans many keyframes, looks tell more than distance does.
        let (images, newest) = (&self.0.images, &self.0.images[search.keyframe]);
        let likeness = |it: Candidate| (images[it.keyframe].likeness_at(newest, &it.guess), it);
        let mut ranked: Vec<_> = vague.into_iter().take(10 * SHORTLIST).map(likeness).collect();
        let unknown = (0..search.doubts.len()).filter(|&keyframe| search.doubts[keyframe].is_none());
        for (rank, (cosine, keyframe, turn)) in self.0.alike(search.keyframe, unknown).into_iter().enumerate() {
            ranked.push((cosine, Candidate::new(keyframe, turn, reaches(rank, cosine))));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        sure.extend(ranked.into_iter().map(|(_, candidate)| candidate));
        sure
    }
}
