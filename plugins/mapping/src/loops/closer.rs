//! Turns candidates into loops. A false loop is worse than a missed one, so each has four hurdles.
//!
//! 1. Registration must find the two local maps alike, with no direction left open.
//! 2. The odometry's drift must be able to explain the correction.
//! 3. Later keyframes must confirm it, the more of them the less is known, and no rival may fit too.
//! 4. The optimiser drops it if the rest of the graph refutes it.

use super::doubt::{Doubt, Doubts};
use super::fit::open_direction;
use super::verify::{Match, Refusal};
use super::{Loops, Reach, Search, Verifier};
use crate::{Atlas, Drift, Link, LinkKind, Patch};
use fossor_core::prelude::*;
use nalgebra::Vector6;

/// A correction is plausible within so many squared deviations.
const PLAUSIBLE: f64 = 25.0;
/// A hypothesis is forgotten after so many keyframes without support.
const PATIENCE: usize = 12;
const MOST_HYPOTHESES: usize = 6;
/// Keyframes move at once only for a correction of so many spacings, because all that hangs on them is rebuilt.
const WORTH_MOVING: f64 = 0.6;
/// Along a direction that the scans leave open, odometry is off by this share of the distance.
const OPEN_DRIFT: f64 = 0.05;

/// What closing loops did to the map.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Closure {
    /// The loops that the optimiser dropped.
    pub dropped: usize,
    /// How far the newest keyframe moved.
    pub moved_m: f64,
    /// Whether two parts of the map were joined that nothing had related.
    pub has_joined: bool,
}

/// Links that agree on where the robot is.
struct Hypothesis {
    links: Vec<Link>,
    /// How many it takes.
    needed: usize,
    /// Whether looks are all that speaks for it, so that only clear matches count.
    is_blind: bool,
}

impl Hypothesis {
    fn last(&self) -> &Link {
        &self.links[self.links.len() - 1]
    }
}

/// Where a link puts `keyframe` in the map.
fn implied(atlas: &Atlas, link: &Link, keyframe: usize) -> Pose {
    atlas.pose(link.keyframes[0]) * link.a_from_b * atlas.relative([link.keyframes[1], keyframe])
}

/// About how far a patch's pieces move between two poses.
fn apart_m(a: &Pose, b: &Pose, patch: &Patch) -> f64 {
    let motion = a.inv_mul(b);
    motion.translation.vector.norm() + motion.rotation.angle() * f64::from(patch.reach_m())
}

/// Closes the loops of one [`Atlas`].
pub struct Closer {
    verifier: Verifier,
    doubts: Doubts,
    hypotheses: Vec<Hypothesis>,
    /// How many keyframes the method has seen.
    learnt: usize,
    /// Whether links have been added since the last optimisation.
    is_behind: bool,
}

impl Closer {
    /// A closer for the candidates of `method`.
    pub fn new(method: &dyn Loops) -> Self {
        let verifier = Verifier::new(method.rules().clone());
        Self { verifier, doubts: Doubts::default(), hypotheses: Vec::new(), learnt: 0, is_behind: false }
    }

    /// Looks for loops from `keyframe`, whose local map has just been finished.
    pub fn close(
        &mut self,
        atlas: &mut Atlas,
        method: &mut dyn Loops,
        keyframe: usize,
        drift: &Drift,
    ) -> Result<Closure> {
        for unseen in self.learnt..=keyframe {
            method.learn(atlas, unseen, &*self.verifier.patch(atlas, unseen)?);
        }
        self.learnt = keyframe + 1;
        let (patch, rules) = (self.verifier.patch(atlas, keyframe)?, method.rules().clone());
        if patch.points.is_empty() {
            return Ok(Closure::default());
        }
        if drift.is_registered {
            loosen(atlas, keyframe, &patch);
        }
        let mut doubts = self.doubts.of(atlas, keyframe, drift, rules.drift);
        let recent = (keyframe + 1).saturating_sub(rules.least_gap).max(atlas.stored());
        doubts.truncate((recent..keyframe).find(|&it| doubts[it].is_some()).unwrap_or(keyframe));
        let search = Search { atlas, keyframe, patch: &patch, doubts: &doubts };

        self.follow_up(&search)?;
        let mut tried: Vec<usize> = self.hypotheses.iter().map(|it| it.last().keyframes[0]).collect();
        // Where the robot could be anywhere, more places are tried.
        let breadth = method.breadth().max(if doubts.iter().any(Option::is_none) { 2 } else { 1 });
        let budget = tried.len() + rules.candidates * breadth;
        for candidate in method.propose(&search) {
            // A second link to the same pass through a place adds little.
            let is_linked =
                |it: &Hypothesis| it.needed == 1 && it.last().keyframes[0].abs_diff(candidate.keyframe) <= PATIENCE;
            let is_tried = tried.iter().any(|other| other.abs_diff(candidate.keyframe) <= 2)
                || self.hypotheses.iter().any(is_linked);
            if is_tried || tried.len() >= budget || candidate.keyframe >= doubts.len() {
                continue;
            }
            tried.push(candidate.keyframe);
            for &reach in candidate.reaches {
                if let Ok(found) =
                    self.verifier.verify(atlas, [candidate.keyframe, keyframe], &candidate.guess, reach)?
                {
                    self.consider(found, &search, &*method);
                    break;
                }
            }
        }
        let is_unknown = |link: &Link| doubts.get(link.keyframes[0]).is_some_and(Option::is_none);
        let confirmed = self.confirmed(atlas, keyframe, &patch, 0);
        let has_joined = confirmed.iter().any(is_unknown);
        Ok(Closure { has_joined, ..self.accept(atlas, confirmed, &patch) })
    }

    /// Tests each hypothesis on the newest keyframe.
    fn follow_up(&mut self, search: &Search) -> Result<()> {
        let Search { atlas, keyframe, patch, .. } = *search;
        for mut hypothesis in std::mem::take(&mut self.hypotheses) {
            let ([old, new], expected) = (hypothesis.last().keyframes, implied(atlas, hypothesis.last(), keyframe));
            let distance = |&it: &usize| (atlas.pose(it).translation.vector - expected.translation.vector).norm();
            let around = old.saturating_sub(2 * PATIENCE)..(old + 2 * PATIENCE).min(search.doubts.len());
            let Some(nearest) = around.min_by(|a, b| distance(a).total_cmp(&distance(b))) else { continue };
            let guess = atlas.pose(nearest).inv_mul(&expected);
            let tolerance_m = f64::from(patch.spacing_m) * (1.0 + 0.5 * (keyframe - new) as f64);
            match self.verifier.verify(atlas, [nearest, keyframe], &guess, Reach::Near)? {
                Ok(Match { link, is_clear })
                    if apart_m(&guess, &link.a_from_b, patch) < tolerance_m && (is_clear || !hypothesis.is_blind) =>
                {
                    hypothesis.links.push(link)
                }
                Ok(_) | Err(Refusal::Unlike) => continue,
                Err(_) if keyframe - new >= PATIENCE => continue,
                Err(_) => {}
            }
            self.hypotheses.push(hypothesis);
        }
        Ok(())
    }

    /// Makes a verified link a hypothesis, if it is plausible.
    fn consider(&mut self, Match { link, is_clear }: Match, search: &Search, method: &dyn Loops) {
        let (seeming, spacing_m) = (search.atlas.relative(link.keyframes), f64::from(search.patch.spacing_m));
        let is_plausible = |doubt: &Doubt| doubt.surprise(&seeming, &link.a_from_b, spacing_m) <= PLAUSIBLE;
        let (doubt, usual) = (search.doubts[link.keyframes[0]], method.rules().confirmations);
        let is_slight = apart_m(&seeming, &link.a_from_b, search.patch) < 2.0 * spacing_m;
        let needed = match doubt.filter(is_plausible).map(|doubt| doubt.sigma_m()) {
            Some(sigma_m) if sigma_m < 3.0 * spacing_m && is_slight => 1,
            Some(sigma_m) if sigma_m < search.radius_m() => usual.min(2),
            Some(_) => usual,
            None if doubt.is_some() && method.trusts_odometry() => 0,
            None => usual + 2,
        };
        let place = |link: &Link| implied(search.atlas, link, search.keyframe);
        let is_known = |it: &Hypothesis| apart_m(&place(it.last()), &place(&link), search.patch) < spacing_m;
        let has_room = self.hypotheses.len() < MOST_HYPOTHESES && !self.hypotheses.iter().any(is_known);
        let is_blind = needed > usual;
        if needed == 1 || (needed > 1 && has_room && (is_clear || !is_blind)) {
            self.hypotheses.push(Hypothesis { links: vec![link], needed, is_blind });
        }
    }

    /// Takes out the links of the hypotheses that lack at most `missing` confirmations, and have no rival.
    fn confirmed(&mut self, atlas: &Atlas, keyframe: usize, patch: &Patch, missing: usize) -> Vec<Link> {
        let places: Vec<Pose> = self.hypotheses.iter().map(|it| implied(atlas, it.last(), keyframe)).collect();
        let are_rivals = |a: usize, b: usize| apart_m(&places[a], &places[b], patch) > 4.0 * f64::from(patch.spacing_m);
        let wins = |(index, it): (usize, &Hypothesis)| {
            // A rival with far less support is outvoted only once it has stopped gaining any.
            let threatens = |(other, rival): (usize, &Hypothesis)| {
                let is_current = rival.last().keyframes[1] == keyframe;
                are_rivals(index, other) && (is_current || 2 * rival.links.len() > it.links.len())
            };
            let is_ready = it.links.len() >= it.needed.saturating_sub(missing).max(it.needed.min(2));
            it.needed == 1 || (is_ready && !self.hypotheses.iter().enumerate().any(threatens))
        };
        let winners: Vec<bool> = self.hypotheses.iter().enumerate().map(wins).collect();
        // Once a doubtful hypothesis has won, the pose is known, and the others are void.
        let is_settled = self.hypotheses.iter().zip(&winners).any(|(it, wins)| *wins && it.needed > 1);
        let mut links = Vec::new();
        for (hypothesis, wins) in std::mem::take(&mut self.hypotheses).into_iter().zip(winners) {
            match wins {
                true => links.extend(hypothesis.links),
                false if !is_settled => self.hypotheses.push(hypothesis),
                false => {}
            }
        }
        links
    }

    fn accept(&mut self, atlas: &mut Atlas, links: Vec<Link>, patch: &Patch) -> Closure {
        let off_m = |link: &Link| apart_m(&atlas.relative(link.keyframes), &link.a_from_b, patch);
        let is_due = links.iter().any(|link| off_m(link) > WORTH_MOVING * f64::from(patch.spacing_m));
        self.is_behind |= !links.is_empty();
        atlas.links.extend(&links);
        if is_due { self.optimize(atlas, links.len()) } else { Closure::default() }
    }

    fn optimize(&mut self, atlas: &mut Atlas, fresh: usize) -> Closure {
        let newest = atlas.keyframes().len() - 1;
        let before = atlas.pose(newest).translation.vector;
        let dropped = atlas.optimize(fresh);
        self.is_behind = false;
        Closure { dropped, moved_m: (atlas.pose(newest).translation.vector - before).norm(), has_joined: false }
    }

    /// Settles what is pending when the run ends. A run often stops just as it has come back.
    pub fn finish(&mut self, atlas: &mut Atlas) -> Result<Closure> {
        let Some(newest) = self.learnt.checked_sub(1) else { return Ok(Closure::default()) };
        let patch = self.verifier.patch(atlas, newest)?;
        let links = self.confirmed(atlas, newest, &patch, 1);
        atlas.links.extend(&links);
        Ok(if self.is_behind || !links.is_empty() { self.optimize(atlas, links.len()) } else { Closure::default() })
    }
}

/// Weakens the odometry link that leaves `keyframe` along a direction that its surfaces leave open.
fn loosen(atlas: &mut Atlas, keyframe: usize, patch: &Patch) {
    let leaves = |link: &&mut Link| link.keyframes[0] == keyframe && link.kind == LinkKind::Odometry;
    let pieces: Vec<_> = patch.points.iter().copied().zip(patch.normals.iter().copied()).collect();
    if let Some(link) = atlas.links.last_mut().filter(leaves)
        && let Some(open) = open_direction(&pieces, patch.is_planar)
        && let Some(covariance) = link.information.try_inverse()
    {
        let along = link.a_from_b.rotation.inverse_transform_vector(&open.xyz());
        let error = Vector6::new(along.x, along.y, along.z, 0.0, 0.0, 0.0)
            * OPEN_DRIFT
            * link.a_from_b.translation.vector.norm();
        link.information = (covariance + error * error.transpose()).try_inverse().unwrap_or(link.information);
    }
}
