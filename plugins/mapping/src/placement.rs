//! Finds a session's place in a stored map by global registration, where no single keyframe looks like a stored one.
//!
//! A descriptor changes with the viewpoint, so it misses a path that runs metres beside the stored one. Here the
//! session's last keyframes together are registered to whole regions of the stored map.

use crate::loops::{LoopRules, SearchWindow, match_surfels};
use crate::view::View;
use crate::{Atlas, Link, LinkKind, SurfelMap};
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_registration::pairwise::{Correlative, Global, Registration};
use std::f64::consts::FRAC_PI_2;

/// The `loops` stage gets this many keyframes before the first global search. Each later search waits twice as long.
const FIRST_SEARCH_KEYFRAMES: usize = 8;
/// The keyframes that go into the session's view, and into that of a region.
const SESSION_KEYFRAMES: usize = 16;
const REGION_KEYFRAMES: usize = 48;
/// Regions have their centres this many times the session's mean range apart, and reach twice as far.
const REGION_SPACING_RANGES: f64 = 2.0;
/// A search that finds nothing ends after this many regions, and the next goes on with others. The last tries all.
const REGIONS_A_SEARCH: usize = 12;
/// At most this fraction of the rays that meet the other view's surfaces may pass through them.
const MAX_VIOLATED_FRACTION: f32 = 0.04;
/// Another place is a rival if it lies this many spacings away, unless it has this many times the violations.
const MIN_RIVAL_SPACINGS: f64 = 4.0;
const RIVAL_RATIO: f32 = 3.0;
/// This fraction of violations is noise.
const NOISE_FRACTION: f32 = 0.001;

/// Searches for the place of keyframes that are not tied to the stored map.
#[derive(Default)]
pub(crate) struct Placement {
    /// How many regions have been tried.
    tried: usize,
}

/// The keyframes of this run, up to `newest`, that are tied to it. None if they are tied to the stored map too.
fn loose_keyframes(atlas: &Atlas, newest: usize) -> Vec<usize> {
    let mut components = atlas.connected_components();
    let root = components.find(newest);
    if root < atlas.stored() {
        return Vec::new();
    }
    (atlas.stored()..=newest).filter(|&keyframe| components.find(keyframe) == root).collect()
}

fn distance_m(atlas: &Atlas, keyframe: usize, place: &Pose) -> f64 {
    (atlas.pose(keyframe).translation.vector - place.translation.vector).norm()
}

fn nearest_stored(atlas: &Atlas, place: &Pose) -> Option<usize> {
    (0..atlas.stored()).min_by(|&a, &b| distance_m(atlas, a, place).total_cmp(&distance_m(atlas, b, place)))
}

/// Stored keyframes, of which one is within `spacing_m` of every other.
fn region_centres(atlas: &Atlas, spacing_m: f64) -> Vec<usize> {
    let mut centres: Vec<usize> = Vec::new();
    for keyframe in 0..atlas.stored() {
        if centres.iter().all(|&centre| distance_m(atlas, centre, atlas.pose(keyframe)) > spacing_m) {
            centres.push(keyframe);
        }
    }
    centres
}

fn region(atlas: &Atlas, centre: usize, radius_m: f64) -> Result<View> {
    let inside: Vec<usize> =
        (0..atlas.stored()).filter(|&it| distance_m(atlas, it, atlas.pose(centre)) <= radius_m).collect();
    let sample: Vec<usize> = inside.iter().copied().step_by(inside.len().div_ceil(REGION_KEYFRAMES)).collect();
    View::of_many(atlas, centre, &sample)
}

/// Where the session fits a region best, with no guess.
fn search_globally(region: &View, session: &View, radius_m: f64) -> Pose {
    let [target, source] = [region, session].map(|view| Scan::new(Cloud::from_points(view.surfels().points.clone())));
    let found = if session.surfels().is_planar {
        let mut method = Correlative::default();
        method.window_m = radius_m as f32;
        method.window_deg = 180.0;
        method.cell_m = session.surfels().spacing_m;
        method.register(&target, &source, &Pose::identity())
    } else {
        Global::default().register(&target, &source, &Pose::identity())
    };
    found.target_from_source
}

/// A place at which the session agrees with a region.
struct Candidate {
    /// From the region's centre to the session's newest keyframe.
    link: Link,
    violated_fraction: f32,
}

impl Candidate {
    /// The one near `guess`, if the views agree there as a loop must, and hardly see through each other.
    fn near(guess: &Pose, keyframes: [usize; 2], [region, session]: [&View; 2], rules: &LoopRules) -> Option<Self> {
        let (found, fit) = match_surfels(&region.surfaces, session.surfels(), guess, SearchWindow::Far, rules).ok()?;
        let link = Link::new(keyframes, found, fit.information(session.surfels())?, LinkKind::Loop);
        let violated_fraction = region.test_rays(session, &found).violated_fraction();
        (violated_fraction <= MAX_VIOLATED_FRACTION).then_some(Self { link, violated_fraction })
    }
}

/// A pose in a region, and the same turned by right angles about the middle of the region. A hall fits itself so.
fn with_quarter_turns(pose: &Pose, region: &View) -> [Pose; 4] {
    let [low, high] = [Point::inf, Point::sup].map(|bound| {
        region.surfels().points.iter().copied().reduce(|corner, point| bound(&corner, &point)).unwrap_or_default()
    });
    let middle = Pose::from((low + high).cast::<f64>() / 2.0);
    [0.0, 1.0, 2.0, 3.0].map(|turns| middle * planar_pose(0.0, 0.0, turns * FRAC_PI_2) * middle.inv_mul(pose))
}

/// The link of the best candidate, unless one at another place is nearly as good.
fn unrivalled(atlas: &Atlas, candidates: &[Candidate], session: &SurfelMap) -> Option<Link> {
    let best = candidates.iter().min_by(|a, b| a.violated_fraction.total_cmp(&b.violated_fraction))?;
    let place = |it: &Candidate| atlas.pose(it.link.keyframes[0]) * it.link.a_from_b;
    let is_rival = |other: &Candidate| {
        let gap = place(best).inv_mul(&place(other));
        let gap_m = gap.translation.vector.norm() + gap.rotation.angle() * f64::from(session.mean_range_m());
        gap_m > MIN_RIVAL_SPACINGS * f64::from(session.spacing_m)
            && other.violated_fraction < RIVAL_RATIO * best.violated_fraction.max(NOISE_FRACTION)
    };
    if candidates.iter().any(is_rival) { None } else { Some(best.link) }
}

impl Placement {
    /// A link that ties `newest` to the stored map, if one is due and can be found. With `has_guess`, the place where
    /// the map has it now is tried from the first keyframe on.
    pub fn search(
        &mut self,
        atlas: &Atlas,
        newest: usize,
        rules: &LoopRules,
        has_guess: bool,
        is_last: bool,
    ) -> Result<Option<Link>> {
        let loose = loose_keyframes(atlas, newest);
        let may_search_globally = is_last || loose.len() >= FIRST_SEARCH_KEYFRAMES;
        if loose.is_empty() || !(is_last || loose.len().is_power_of_two()) || !(has_guess || may_search_globally) {
            return Ok(None);
        }
        let session = View::of_many(atlas, newest, &loose[loose.len().saturating_sub(SESSION_KEYFRAMES)..])?;
        if session.surfels().points.is_empty() {
            return Ok(None);
        }
        let spacing_m = REGION_SPACING_RANGES * f64::from(session.surfels().mean_range_m());
        if has_guess && let Some(centre) = nearest_stored(atlas, atlas.pose(newest)) {
            let keyframes = [centre, newest];
            let views = [&region(atlas, centre, 2.0 * spacing_m)?, &session];
            if let Some(candidate) = Candidate::near(&atlas.relative(keyframes), keyframes, views, rules) {
                return Ok(Some(candidate.link));
            }
        }
        if !may_search_globally {
            return Ok(None);
        }
        self.search_regions(atlas, newest, &session, spacing_m, rules, is_last)
    }

    fn search_regions(
        &mut self,
        atlas: &Atlas,
        newest: usize,
        session: &View,
        spacing_m: f64,
        rules: &LoopRules,
        is_last: bool,
    ) -> Result<Option<Link>> {
        let centres = region_centres(atlas, spacing_m);
        let mut candidates = Vec::new();
        for count in 0..centres.len() {
            // Once there is a candidate, any region may hold its rival.
            if count >= REGIONS_A_SEARCH && candidates.is_empty() && !is_last {
                break;
            }
            let centre = centres[self.tried % centres.len()];
            self.tried += 1;
            let region = region(atlas, centre, 2.0 * spacing_m)?;
            for guess in with_quarter_turns(&search_globally(&region, session, 2.0 * spacing_m), &region) {
                candidates.extend(Candidate::near(&guess, [centre, newest], [&region, session], rules));
            }
        }
        Ok(unrivalled(atlas, &candidates, session.surfels()))
    }
}
