//! Registers the surroundings of two keyframes, and decides whether they are the same place.

use super::LoopRules;
use super::fit::SurfelFit;
use crate::surfels::{IndexedSurfels, SurfelMap};
use crate::{Atlas, Link, LinkKind};
use fossor_core::geometry::{planar_pose, yaw};
use fossor_core::prelude::*;
use fossor_registration::pairwise::{Correlative, Global, Registration};
use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// This many surfel maps stay in memory.
const CACHE_SIZE: usize = 96;
/// A map with fewer surfels matches nothing.
const MIN_SURFELS: usize = 30;

/// How far off an initial guess may be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum SearchWindow {
    /// By a few spacings of the surfel maps.
    Near,
    /// By about a keyframe, and 15°.
    Far,
    /// By anything: the guess is ignored.
    Anywhere,
}

/// Why two keyframes were not linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rejection {
    /// Too little of one lies on the other.
    LowOverlap,
    /// They overlap, and differ.
    Conflict,
    /// They agree, but have a degenerate direction, as in a plain corridor.
    Degenerate,
}

/// Two keyframes that are the same place.
pub(crate) struct VerifiedLink {
    pub link: Link,
    /// Whether they agree twice as well as they must. Two galleries of the same profile may just pass.
    pub is_clear: bool,
}

pub(crate) struct Verifier {
    pub rules: LoopRules,
    /// The most recently used first.
    cache: VecDeque<CacheEntry>,
}

struct CacheEntry {
    keyframe: usize,
    surfels: Arc<SurfelMap>,
}

impl Verifier {
    pub fn new(rules: LoopRules) -> Self {
        Self { rules, cache: VecDeque::new() }
    }

    /// A keyframe's own surfel map.
    pub fn surfels(&mut self, atlas: &Atlas, keyframe: usize) -> Result<Arc<SurfelMap>> {
        let cached = self.cache.iter().position(|it| it.keyframe == keyframe).and_then(|at| self.cache.remove(at));
        let surfels = match cached {
            Some(entry) => entry.surfels,
            None => match atlas.local_map(keyframe)? {
                Some(map) => Arc::new(SurfelMap::of(&map)),
                None => return Ok(Arc::default()),
            },
        };
        self.cache.truncate(CACHE_SIZE);
        self.cache.push_front(CacheEntry { keyframe, surfels: surfels.clone() });
        Ok(surfels)
    }

    /// A keyframe's surfel map, with those of the neighbours in `span` that odometry ties to it.
    fn surroundings(&mut self, atlas: &Atlas, keyframe: usize, span: RangeInclusive<usize>) -> Result<SurfelMap> {
        let ties = |link: &&Link| link.kind == LinkKind::Odometry && span.contains(&link.keyframes[0]);
        let tied: Vec<usize> = atlas.links().iter().filter(ties).map(|link| link.keyframes[0]).collect();
        let mut whole = SurfelMap::default();
        for other in span.filter(|&other| (other.min(keyframe)..other.max(keyframe)).all(|from| tied.contains(&from))) {
            let surfels = self.surfels(atlas, other)?;
            if !surfels.points.is_empty() {
                whole.extend(&surfels, &atlas.relative([keyframe, other]));
            }
        }
        Ok(whole)
    }

    /// What to match of `b`, and what to match it with of `a`, which is the earlier. The two share no keyframe.
    pub fn pair(&mut self, atlas: &Atlas, [a, b]: [usize; 2]) -> Result<(IndexedSurfels, SurfelMap)> {
        // A planar scanner often sees only ahead, so a place is whole only with what was seen on the way to it.
        let (around, behind) = if atlas.is_planar() { (4, 2) } else { (1, 0) };
        let first = b.saturating_sub(behind).max(a + 1);
        let target = self.surroundings(atlas, a, a.saturating_sub(around)..=(a + around).min(first - 1))?;
        Ok((IndexedSurfels::new(target), self.surroundings(atlas, b, first..=b)?))
    }

    /// The link from `a` to `b`, if they are the same place.
    pub fn verify(
        &mut self,
        atlas: &Atlas,
        keyframes: [usize; 2],
        a_from_b: &Pose,
        window: SearchWindow,
    ) -> Result<Result<VerifiedLink, Rejection>> {
        let (target, source) = self.pair(atlas, keyframes)?;
        let mut guess = *a_from_b;
        let mut window = window;
        if window == SearchWindow::Anywhere && !source.is_planar {
            let a = atlas.local_map(keyframes[0])?;
            let b = atlas.local_map(keyframes[1])?;
            let Some(a) = a else { return Ok(Err(Rejection::LowOverlap)) };
            let Some(b) = b else { return Ok(Err(Rejection::LowOverlap)) };
            let found = Global::default().register(&scan_of(&a.cloud.points), &scan_of(&b.cloud.points), &guess);
            guess = found.target_from_source;
            window = SearchWindow::Near;
        }
        Ok(match_surfels(&target, &source, &guess, window, &self.rules).and_then(|(found, fit)| {
            let link =
                Link::new(keyframes, found, fit.information(&source).ok_or(Rejection::Degenerate)?, LinkKind::Loop);
            Ok(VerifiedLink { link, is_clear: fit.conflict <= self.rules.most_conflict / 2.0 })
        }))
    }
}

fn scan_of(points: &[Point]) -> Scan {
    Scan::new(Cloud::from_points(points.into()))
}

/// Registers two surfel maps, and refuses them unless they then agree. Only planar ones are sought anywhere.
pub(crate) fn match_surfels(
    target: &IndexedSurfels,
    source: &SurfelMap,
    guess: &Pose,
    window: SearchWindow,
    rules: &LoopRules,
) -> Result<(Pose, SurfelFit), Rejection> {
    if target.surfels.points.len().min(source.points.len()) < MIN_SURFELS {
        return Err(Rejection::LowOverlap);
    }
    let level = |pose: &Pose| {
        if source.is_planar { planar_pose(pose.translation.x, pose.translation.y, yaw(pose)) } else { *pose }
    };
    let (start, gates): (Pose, &[f32]) = match (window, source.is_planar) {
        (SearchWindow::Near, _) => (*guess, &[4.0, 1.5]),
        (_, false) => (*guess, &[12.0, 6.0, 3.0, 1.5]),
        (_, true) => {
            let mut method = Correlative::default();
            let is_far = window == SearchWindow::Far;
            method.window_m = if is_far { 1.5 } else { 3.0 };
            method.window_deg = if is_far { 15.0 } else { 180.0 };
            method.cell_m = source.spacing_m;
            let coarse = method.register(&scan_of(&target.surfels.points), &scan_of(&source.points), &level(guess));
            (coarse.target_from_source, &[3.0, 1.5])
        }
    };
    let found = level(&target.align(source, &level(&start), gates).target_from_source);
    let fit = SurfelFit::of(target, source, &found);
    if fit.overlap < rules.least_overlap {
        return Err(Rejection::LowOverlap);
    }
    if fit.conflict > rules.most_conflict {
        return Err(Rejection::Conflict);
    }
    Ok((found, fit))
}
