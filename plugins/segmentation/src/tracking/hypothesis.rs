//! One track of `validated`: what it might be in a new scan, and whether it is proved to move.

use super::ValidatedSettings;
use super::filter::Filter;
use super::free_space::{margin_m, share_seen_through, viewpoint};
use crate::Flat;
use crate::portrait::{Motion, Portrait};
use crate::view::thinned;
use fossor_core::objects::Track;
use fossor_core::prelude::*;
use std::collections::VecDeque;

/// How far back proof of motion is sought.
pub(super) const MEMORY_S: f64 = 1.0;
/// The share of an object that must have been seen empty.
const PROOF_SHARE: f32 = 0.3;

pub(super) struct Hypothesis {
    pub track: Track,
    /// Follows the portrait's centre.
    pub filter: Filter,
    pub portrait: Portrait,
    /// Samples of its latest views, oldest first. Never empty.
    pub past: VecDeque<(Stamp, Vec<Point>)>,
    pub hits: usize,
    /// The views in a row that proved motion, and when that last made two.
    pub proofs: (usize, Option<Stamp>),
}

/// An object that a track might be, the shift to it from the track's last view, and what the match is worth, from 0 to 1.
pub(super) type Match = (usize, Point, f32);

impl Hypothesis {
    pub fn unseen_s(&self, now: Stamp) -> f64 {
        self.past.back().map_or(0.0, |(stamp, _)| now.seconds_since(*stamp))
    }

    pub fn matches(
        &self,
        portraits: &[Option<Portrait>],
        scan: &PosedScan,
        settings: &ValidatedSettings,
    ) -> Vec<Match> {
        let own = &self.portrait;
        let unknown =
            if self.hits == 1 { settings.max_speed_m_s * self.unseen_s(scan.stamp).min(0.2) as f32 } else { 0.0 };
        let gate = settings.gate_m.min(settings.gate_m / 3.0 + 3.0 * self.filter.variance().sqrt()).max(unknown);
        let gaps = portraits.iter().enumerate().filter_map(|(index, it)| Some((index, it.as_ref()?)));
        // Only what moves, or has just been in view, may have grown or shrunk many times.
        let most_ratio = if self.track.moving {
            30
        } else if self.track.seen {
            5
        } else {
            2
        };
        let gaps = gaps.filter(|(_, other)| own.count.max(other.count) <= most_ratio * own.count.min(other.count));
        let gaps = gaps.map(|(index, other)| ((other.centre - self.filter.position).norm(), index, other));
        let mut near: Vec<_> =
            gaps.filter(|(gap, ..)| *gap < gate + self.track.size.x / 2.0 + 0.1 * self.track.velocity.norm()).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));

        let sigma = settings.sigma_m * (1.0 + 0.03 * (own.centre - viewpoint(scan)).norm());
        let mut found: Vec<Match> = Vec::new();
        for &(_, index, other) in near.iter().take(if self.track.moving { 3 } else { 2 }) {
            // What lies on the seam of a sweep is measured now at its start and now at its end.
            let drift = self.filter.velocity * (other.lag_s - own.lag_s);
            let expected = self.filter.position - own.centre + drift;
            let by_centres = (other.centre - own.centre).xy().push(0.0);
            for guess in [expected, by_centres].into_iter().take(if self.hits == 1 { 2 } else { 1 }) {
                // Every point of the smaller view has a partner in the larger.
                let guess = Motion::new(guess.xy().push(0.0), Point::zeros());
                let motion = if spread(own) <= spread(other) {
                    other.align(own, guess, false, settings.gate_m).0
                } else {
                    own.align(other, guess.inverse(), false, settings.gate_m).0.inverse()
                };
                let (shift, quality) = (motion.translation.vector, other.match_quality(own, &motion, sigma));
                if quality >= settings.min_quality && (shift - expected).xy().norm() < gate {
                    let surprise =
                        (shift - expected).xy().norm_squared() / (self.filter.variance() + 4.0 * sigma * sigma);
                    let likeness = (own.count.min(other.count) as f32 / own.count.max(other.count) as f32).powf(0.25);
                    let worth = quality * likeness * (0.3 + 0.7 * (-0.5 * surprise).exp());
                    found.push((index, shift - drift, worth));
                    if worth > 0.4 {
                        return found;
                    }
                }
            }
        }
        found.sort_by(|a, b| b.2.total_cmp(&a.2));
        found
    }

    /// Whether this scan or an earlier one saw through the place that the object had in the other.
    pub fn has_proof(&self, scans: &VecDeque<PosedScan>, now: &PosedScan) -> bool {
        let needed_m = (0.6 * self.track.size.x).max(2.0 * margin_m((self.portrait.centre - viewpoint(now)).norm()));
        let needed_s = f64::from(needed_m / self.track.velocity.norm());
        let mut earlier = self
            .past
            .iter()
            .rev()
            .filter_map(|(stamp, seen)| Some((scans.iter().find(|it| it.stamp == *stamp)?, seen)));
        let then =
            earlier.clone().find(|(scan, _)| now.stamp.seconds_since(scan.stamp) >= needed_s).or(earlier.next_back());
        let Some(((scan, before), (_, latest))) = then.zip(self.past.back()) else { return false };
        share_seen_through(now, before) >= PROOF_SHARE || share_seen_through(scan, latest) >= PROOF_SHARE
    }

    /// Takes the box and the sample of a new portrait.
    pub fn look(&mut self, stamp: Stamp) {
        let (upright, points) = (Flat::new(Point::zeros(), Point::z()), self.portrait.points.iter().copied());
        let velocity = self.filter.velocity.xy().push(0.0);
        let bounds =
            if velocity.norm() > 2.0 { upright.box_along(&velocity, points) } else { upright.box_around(points) };
        (self.track.odom_from_box, self.track.size, self.track.velocity) = (bounds.pose, bounds.size, velocity);
        self.past.retain(|(then, _)| stamp.seconds_since(*then) <= MEMORY_S);
        self.past.push_back((stamp, thinned(&self.portrait.points, 60).collect()));
        self.hits += 1;
    }
}

fn spread(portrait: &Portrait) -> f32 {
    portrait.points.iter().map(|point| (point - portrait.centre).norm_squared()).sum::<f32>()
        / portrait.points.len() as f32
}
