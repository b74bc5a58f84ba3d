//! Registers the surroundings of two keyframes, and decides whether they are the same place.

use super::Rules;
use super::fit::Fit;
use crate::patch::{Patch, Target};
use crate::{Atlas, Link, LinkKind};
use fossor_core::geometry::{planar_pose, yaw};
use fossor_core::prelude::*;
use fossor_registration::pairwise::{Correlative, Global, Registration};
use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// So many patches stay in memory.
const CACHED: usize = 96;
/// A patch with fewer pieces matches nothing.
const LEAST_PIECES: usize = 30;

/// How far off a guess may be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reach {
    /// By a few spacings of the patches.
    Near,
    /// By about a keyframe, and 15°.
    Far,
    /// By anything: the guess is ignored.
    Anywhere,
}

/// Why two keyframes were not linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// Too little of one lies on the other.
    Apart,
    /// They overlap, and differ.
    Unlike,
    /// They agree, but would elsewhere too, as in a plain corridor.
    Open,
}

/// Two keyframes that are the same place.
pub(crate) struct Match {
    pub link: Link,
    /// Whether they agree twice as well as they must. Two galleries that one hand dug may just pass.
    pub is_clear: bool,
}

pub(crate) struct Verifier {
    rules: Rules,
    /// Patches by keyframe, the last used first.
    cache: VecDeque<(usize, Arc<Patch>)>,
}

impl Verifier {
    pub fn new(rules: Rules) -> Self {
        Self { rules, cache: VecDeque::new() }
    }

    /// A keyframe's own patch.
    pub fn patch(&mut self, atlas: &Atlas, keyframe: usize) -> Result<Arc<Patch>> {
        let cached = self.cache.iter().position(|(number, _)| *number == keyframe).and_then(|at| self.cache.remove(at));
        let patch = match cached {
            Some((_, patch)) => patch,
            None => match atlas.local_map(keyframe)? {
                Some(map) => Arc::new(Patch::of(&map)),
                None => return Ok(Arc::default()),
            },
        };
        self.cache.truncate(CACHED);
        self.cache.push_front((keyframe, patch.clone()));
        Ok(patch)
    }

    /// A keyframe's patch, with those of the neighbours in `span` that odometry ties to it.
    fn surroundings(&mut self, atlas: &Atlas, keyframe: usize, span: RangeInclusive<usize>) -> Result<Patch> {
        let ties = |link: &&Link| link.kind == LinkKind::Odometry && span.contains(&link.keyframes[0]);
        let tied: Vec<usize> = atlas.links().iter().filter(ties).map(|link| link.keyframes[0]).collect();
        let mut whole = Patch::default();
        for other in span.filter(|&other| (other.min(keyframe)..other.max(keyframe)).all(|from| tied.contains(&from))) {
            let patch = self.patch(atlas, other)?;
            if !patch.points.is_empty() {
                whole.extend(&patch, &atlas.relative([keyframe, other]));
            }
        }
        Ok(whole)
    }

    /// What to match of `b`, and what to match it with of `a`, which is the earlier. The two share no keyframe.
    pub fn pair(&mut self, atlas: &Atlas, [a, b]: [usize; 2]) -> Result<(Target, Patch)> {
        // A planar scanner often sees only ahead, so a place is whole only with what was seen on the way to it.
        let (around, behind) = if atlas.is_planar() { (4, 2) } else { (1, 0) };
        let first = b.saturating_sub(behind).max(a + 1);
        let target = self.surroundings(atlas, a, a.saturating_sub(around)..=(a + around).min(first - 1))?;
        Ok((Target::new(target), self.surroundings(atlas, b, first..=b)?))
    }

    /// The link from `a` to `b`, if they are the same place.
    pub fn verify(
        &mut self,
        atlas: &Atlas,
        keyframes: [usize; 2],
        a_from_b: &Pose,
        reach: Reach,
    ) -> Result<Result<Match, Refusal>> {
        let (target, source) = self.pair(atlas, keyframes)?;
        let (mut guess, mut reach) = (*a_from_b, reach);
        if reach == Reach::Anywhere && !source.is_planar {
            let Some((a, b)) = atlas.local_map(keyframes[0])?.zip(atlas.local_map(keyframes[1])?) else {
                return Ok(Err(Refusal::Apart));
            };
            let found = Global::default().register(&bare(&a.cloud.points), &bare(&b.cloud.points), &guess);
            (guess, reach) = (found.target_from_source, Reach::Near);
        }
        Ok(match_patches(&target, &source, &guess, reach, &self.rules).and_then(|(found, fit)| {
            let link = Link::new(keyframes, found, fit.information(&source).ok_or(Refusal::Open)?, LinkKind::Loop);
            Ok(Match { link, is_clear: fit.conflict <= self.rules.most_conflict / 2.0 })
        }))
    }
}

fn bare(points: &[Point]) -> Scan {
    Scan::new(Cloud::from_points(points.into()))
}

/// Registers two patches, and refuses them unless they then agree. Only planar ones are sought anywhere.
pub(crate) fn match_patches(
    target: &Target,
    source: &Patch,
    guess: &Pose,
    reach: Reach,
    rules: &Rules,
) -> Result<(Pose, Fit), Refusal> {
    if target.patch.points.len().min(source.points.len()) < LEAST_PIECES {
        return Err(Refusal::Apart);
    }
    let level = |pose: &Pose| {
        if source.is_planar { planar_pose(pose.translation.x, pose.translation.y, yaw(pose)) } else { *pose }
    };
    let (start, gates): (Pose, &[f32]) = match (reach, source.is_planar) {
        (Reach::Near, _) => (*guess, &[4.0, 1.5]),
        (_, false) => (*guess, &[12.0, 6.0, 3.0, 1.5]),
        (_, true) => {
            let mut method = Correlative::default();
            (method.window_m, method.window_deg) = if reach == Reach::Far { (1.5, 15.0) } else { (3.0, 180.0) };
            method.cell_m = source.spacing_m;
            (
                method.register(&bare(&target.patch.points), &bare(&source.points), &level(guess)).target_from_source,
                &[3.0, 1.5],
            )
        }
    };
    let found = level(&target.align(source, &level(&start), gates).target_from_source);
    let fit = Fit::of(target, source, &found);
    match fit {
        Fit { overlap, .. } if overlap < rules.least_overlap => Err(Refusal::Apart),
        Fit { conflict, .. } if conflict > rules.most_conflict => Err(Refusal::Unlike),
        _ => Ok((found, fit)),
    }
}
