//! Turns candidates into loops. A false loop is worse than a missed one, so each has four tests to pass.
//!
//! 1. Registration must find the two local maps in agreement, with no degenerate direction.
//! 2. The odometry's drift must be able to explain the correction.
//! 3. Later keyframes must confirm it, the more of them the less is known, and no rival may fit too.
//! 4. The optimiser drops it if it is an outlier to the rest of the graph.

use super::covariance::{LinkCovariances, PoseCovariance};
use super::fit::{Surfel, degenerate_direction};
use super::verify::{Rejection, VerifiedLink};
use super::{LoopQuery, LoopRules, Loops, SearchWindow, Verifier};
use crate::{Atlas, Drift, Link, LinkKind, SurfelMap};
use fossor_core::prelude::*;
use nalgebra::Vector6;

/// A correction is plausible up to this squared Mahalanobis distance.
const MAX_CORRECTION_CHI2: f64 = 25.0;
/// A hypothesis is dropped after this many keyframes without support.
const MAX_UNSUPPORTED_KEYFRAMES: usize = 12;
const MAX_HYPOTHESES: usize = 6;
/// The graph is optimised at once only for a correction of this many surfel spacings, because all that is anchored
/// to the keyframes is then rebuilt.
const MIN_CORRECTION_SPACINGS: f64 = 0.6;
/// Along a degenerate direction of the scans, odometry is off by this fraction of the distance.
const DEGENERATE_DRIFT: f64 = 0.05;

/// What closing loops did to the map.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct LoopClosure {
    /// The loops that the optimiser dropped.
    pub dropped: usize,
    /// How far the newest keyframe moved.
    pub moved_m: f64,
    /// Whether two connected components of the graph were joined.
    pub has_joined: bool,
}

/// Links that agree on where the robot is.
struct Hypothesis {
    links: Vec<Link>,
    /// How many links confirm it.
    needed: usize,
    /// Whether it rests on appearance alone, so that only clear matches count.
    is_appearance_only: bool,
}

impl Hypothesis {
    fn last(&self) -> &Link {
        &self.links[self.links.len() - 1]
    }
}

/// Where a link puts `keyframe` in the map.
fn implied_pose(atlas: &Atlas, link: &Link, keyframe: usize) -> Pose {
    atlas.pose(link.keyframes[0]) * link.a_from_b * atlas.relative([link.keyframes[1], keyframe])
}

/// About how far the surfels move between two poses.
fn displacement_m(a: &Pose, b: &Pose, surfels: &SurfelMap) -> f64 {
    let motion = a.inv_mul(b);
    motion.translation.vector.norm() + motion.rotation.angle() * f64::from(surfels.mean_range_m())
}

/// Closes the loops of one [`Atlas`].
pub struct LoopCloser {
    verifier: Verifier,
    link_covariances: LinkCovariances,
    hypotheses: Vec<Hypothesis>,
    /// How many keyframes the method has seen.
    learnt: usize,
    /// Whether links have been added since the last optimisation.
    needs_optimising: bool,
}

impl LoopCloser {
    /// A closer for the candidates of `method`.
    pub fn new(method: &dyn Loops) -> Self {
        let verifier = Verifier::new(method.rules().clone());
        Self {
            verifier,
            link_covariances: LinkCovariances::default(),
            hypotheses: Vec::new(),
            learnt: 0,
            needs_optimising: false,
        }
    }

    /// What makes a candidate a loop.
    pub fn rules(&self) -> &LoopRules {
        &self.verifier.rules
    }

    /// Looks for loops from `keyframe`, whose local map has just been finished.
    pub fn close(
        &mut self,
        atlas: &mut Atlas,
        method: &mut dyn Loops,
        keyframe: usize,
        drift: &Drift,
    ) -> Result<LoopClosure> {
        for unseen in self.learnt..=keyframe {
            method.learn(atlas, unseen, &*self.verifier.surfels(atlas, unseen)?)?;
        }
        self.learnt = keyframe + 1;
        let surfels = self.verifier.surfels(atlas, keyframe)?;
        let rules = method.rules().clone();
        if surfels.points.is_empty() {
            return Ok(LoopClosure::default());
        }
        if drift.is_registered {
            inflate_degenerate_covariance(atlas, keyframe, &surfels);
        }
        let mut covariances = self.link_covariances.propagate(atlas, keyframe, drift, rules.drift);
        let recent = (keyframe + 1).saturating_sub(rules.least_gap).max(atlas.stored());
        covariances.truncate((recent..keyframe).find(|&it| covariances[it].is_some()).unwrap_or(keyframe));
        let query = LoopQuery { atlas, keyframe, surfels: &surfels, covariances: &covariances };

        self.track_hypotheses(&query)?;
        self.verify_candidates(&query, method, &rules)?;
        let is_disconnected = |link: &Link| covariances.get(link.keyframes[0]).is_some_and(Option::is_none);
        let confirmed = self.confirmed(atlas, keyframe, &surfels, 0);
        let has_joined = confirmed.iter().any(is_disconnected);
        Ok(LoopClosure { has_joined, ..self.accept(atlas, confirmed, &surfels) })
    }

    /// Registers the method's best candidates, and makes hypotheses of those that match.
    fn verify_candidates(&mut self, query: &LoopQuery, method: &mut dyn Loops, rules: &LoopRules) -> Result<()> {
        let LoopQuery { atlas, keyframe, covariances, .. } = *query;
        let mut tried: Vec<usize> = self.hypotheses.iter().map(|it| it.last().keyframes[0]).collect();
        // Where the robot could be anywhere, more places are tried.
        let breadth = method.breadth().max(if covariances.iter().any(Option::is_none) { 2 } else { 1 });
        let budget = tried.len() + rules.candidates * breadth;
        for candidate in method.propose(query)? {
            // A second link to the same pass through a place adds little.
            let is_linked = |other: &Hypothesis| {
                other.needed == 1 && other.last().keyframes[0].abs_diff(candidate.keyframe) <= MAX_UNSUPPORTED_KEYFRAMES
            };
            let is_tried = tried.iter().any(|other| other.abs_diff(candidate.keyframe) <= 2)
                || self.hypotheses.iter().any(is_linked);
            if is_tried || tried.len() >= budget || candidate.keyframe >= covariances.len() {
                continue;
            }
            tried.push(candidate.keyframe);
            for &window in candidate.windows {
                if let Ok(found) =
                    self.verifier.verify(atlas, [candidate.keyframe, keyframe], &candidate.guess, window)?
                {
                    self.consider(found, query, &*method);
                    break;
                }
            }
        }
        Ok(())
    }

    /// Tests each hypothesis on the newest keyframe.
    fn track_hypotheses(&mut self, query: &LoopQuery) -> Result<()> {
        let LoopQuery { atlas, keyframe, surfels, .. } = *query;
        for mut hypothesis in std::mem::take(&mut self.hypotheses) {
            let [old, new] = hypothesis.last().keyframes;
            let expected = implied_pose(atlas, hypothesis.last(), keyframe);
            let distance = |&it: &usize| (atlas.pose(it).translation.vector - expected.translation.vector).norm();
            let around = old.saturating_sub(2 * MAX_UNSUPPORTED_KEYFRAMES)
                ..(old + 2 * MAX_UNSUPPORTED_KEYFRAMES).min(query.covariances.len());
            let Some(nearest) = around.min_by(|a, b| distance(a).total_cmp(&distance(b))) else { continue };
            let guess = atlas.pose(nearest).inv_mul(&expected);
            let tolerance_m = f64::from(surfels.spacing_m) * (1.0 + 0.5 * (keyframe - new) as f64);
            match self.verifier.verify(atlas, [nearest, keyframe], &guess, SearchWindow::Near)? {
                Ok(VerifiedLink { link, is_clear })
                    if displacement_m(&guess, &link.a_from_b, surfels) < tolerance_m
                        && (is_clear || !hypothesis.is_appearance_only) =>
                {
                    hypothesis.links.push(link);
                }
                Ok(_) | Err(Rejection::Conflict) => continue,
                Err(_) if keyframe - new >= MAX_UNSUPPORTED_KEYFRAMES => continue,
                Err(_) => {}
            }
            self.hypotheses.push(hypothesis);
        }
        Ok(())
    }

    /// Makes a verified link a hypothesis, if it is plausible.
    fn consider(&mut self, VerifiedLink { link, is_clear }: VerifiedLink, query: &LoopQuery, method: &dyn Loops) {
        let estimate = query.atlas.relative(link.keyframes);
        let spacing_m = f64::from(query.surfels.spacing_m);
        let is_plausible = |covariance: &PoseCovariance| {
            covariance.squared_mahalanobis(&estimate, &link.a_from_b, spacing_m) <= MAX_CORRECTION_CHI2
        };
        let covariance = query.covariances[link.keyframes[0]];
        let confirmations = method.rules().confirmations;
        let is_slight = displacement_m(&estimate, &link.a_from_b, query.surfels) < 2.0 * spacing_m;
        let needed = match covariance.filter(is_plausible).map(|covariance| covariance.sigma_m()) {
            Some(sigma_m) if sigma_m < 3.0 * spacing_m && is_slight => 1,
            Some(sigma_m) if sigma_m < query.radius_m() => confirmations.min(2),
            Some(_) => confirmations,
            None if covariance.is_some() && method.trusts_odometry() => 0,
            None => confirmations + 2,
        };
        let place = |link: &Link| implied_pose(query.atlas, link, query.keyframe);
        let is_known = |it: &Hypothesis| displacement_m(&place(it.last()), &place(&link), query.surfels) < spacing_m;
        let has_room = self.hypotheses.len() < MAX_HYPOTHESES && !self.hypotheses.iter().any(is_known);
        let is_appearance_only = needed > confirmations;
        if needed == 1 || (needed > 1 && has_room && (is_clear || !is_appearance_only)) {
            self.hypotheses.push(Hypothesis { links: vec![link], needed, is_appearance_only });
        }
    }

    /// Takes out the links of the hypotheses that lack at most `missing` confirmations, and have no rival.
    fn confirmed(&mut self, atlas: &Atlas, keyframe: usize, surfels: &SurfelMap, missing: usize) -> Vec<Link> {
        let places: Vec<Pose> = self.hypotheses.iter().map(|it| implied_pose(atlas, it.last(), keyframe)).collect();
        let are_rivals =
            |a: usize, b: usize| displacement_m(&places[a], &places[b], surfels) > 4.0 * f64::from(surfels.spacing_m);
        let wins = |(index, own): (usize, &Hypothesis)| {
            // A rival with far less support is outvoted only once it has stopped gaining any.
            let threatens = |(other, rival): (usize, &Hypothesis)| {
                let is_current = rival.last().keyframes[1] == keyframe;
                are_rivals(index, other) && (is_current || 2 * rival.links.len() > own.links.len())
            };
            let is_ready = own.links.len() >= own.needed.saturating_sub(missing).max(own.needed.min(2));
            own.needed == 1 || (is_ready && !self.hypotheses.iter().enumerate().any(threatens))
        };
        let winners: Vec<bool> = self.hypotheses.iter().enumerate().map(wins).collect();
        // Once an ambiguous hypothesis has won, the pose is known, and the others are void.
        let is_settled = self.hypotheses.iter().zip(&winners).any(|(it, wins)| *wins && it.needed > 1);
        let mut links = Vec::new();
        for (hypothesis, wins) in std::mem::take(&mut self.hypotheses).into_iter().zip(winners) {
            if wins {
                links.extend(hypothesis.links);
            } else if !is_settled {
                self.hypotheses.push(hypothesis);
            }
        }
        links
    }

    fn accept(&mut self, atlas: &mut Atlas, links: Vec<Link>, surfels: &SurfelMap) -> LoopClosure {
        let residual_m = |link: &Link| displacement_m(&atlas.relative(link.keyframes), &link.a_from_b, surfels);
        let is_due = links.iter().any(|link| residual_m(link) > MIN_CORRECTION_SPACINGS * f64::from(surfels.spacing_m));
        self.needs_optimising |= !links.is_empty();
        atlas.links.extend(&links);
        if is_due { self.optimize(atlas, links.len()) } else { LoopClosure::default() }
    }

    fn optimize(&mut self, atlas: &mut Atlas, fresh: usize) -> LoopClosure {
        let newest = atlas.keyframes().len() - 1;
        let before = atlas.pose(newest).translation.vector;
        let dropped = atlas.optimize(fresh);
        self.needs_optimising = false;
        LoopClosure { dropped, moved_m: (atlas.pose(newest).translation.vector - before).norm(), has_joined: false }
    }

    /// Resolves the pending hypotheses when the run ends. A run often stops just as it has come back.
    pub fn finish(&mut self, atlas: &mut Atlas) -> Result<LoopClosure> {
        let Some(newest) = self.learnt.checked_sub(1) else { return Ok(LoopClosure::default()) };
        let surfels = self.verifier.surfels(atlas, newest)?;
        let links = self.confirmed(atlas, newest, &surfels, 1);
        atlas.links.extend(&links);
        Ok(if self.needs_optimising || !links.is_empty() {
            self.optimize(atlas, links.len())
        } else {
            LoopClosure::default()
        })
    }
}

/// Weakens the odometry link that leaves `keyframe` along a degenerate direction of its surfels.
fn inflate_degenerate_covariance(atlas: &mut Atlas, keyframe: usize, surfels: &SurfelMap) {
    let leaves = |link: &&mut Link| link.keyframes[0] == keyframe && link.kind == LinkKind::Odometry;
    let oriented: Vec<_> =
        surfels.points.iter().zip(&surfels.normals).map(|(&point, &normal)| Surfel { point, normal }).collect();
    if let Some(link) = atlas.links.last_mut().filter(leaves)
        && let Some(degenerate) = degenerate_direction(&oriented, surfels.is_planar)
        && let Some(covariance) = link.information.try_inverse()
    {
        let along = link.a_from_b.rotation.inverse_transform_vector(&degenerate.xyz());
        let error = Vector6::new(along.x, along.y, along.z, 0.0, 0.0, 0.0)
            * DEGENERATE_DRIFT
            * link.a_from_b.translation.vector.norm();
        link.information = (covariance + error * error.transpose()).try_inverse().unwrap_or(link.information);
    }
}
