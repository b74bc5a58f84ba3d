//! One track of `validated`: what it might be in a new scan, and whether it has evidence of motion.

use super::ValidatedSettings;
use super::filter::ConstantVelocityFilter;
use super::free_space::{fraction_seen_through, margin_m, viewpoint};
use crate::PlaneFrame;
use crate::object_range_image::{Motion, ObjectRangeImage};
use crate::view::subsampled;
use fossor_core::objects::Track;
use fossor_core::prelude::*;
use std::collections::VecDeque;

/// How far back evidence of motion is sought.
pub(super) const MEMORY_S: f64 = 1.0;
/// The fraction of an object that must have been seen empty.
const MIN_FREE_FRACTION: f32 = 0.3;

pub(super) struct Hypothesis {
    pub track: Track,
    /// Follows the centre of `object_image`.
    pub filter: ConstantVelocityFilter,
    pub object_image: ObjectRangeImage,
    /// Samples of its latest views, oldest first. Never empty.
    pub past: VecDeque<(Stamp, Vec<Point>)>,
    pub hits: usize,
    /// The consecutive views with evidence of motion.
    pub motion_streak: usize,
    /// When that streak was last two or more.
    pub last_moved: Option<Stamp>,
}

/// An object that a track might be.
pub(super) struct Match {
    pub object: usize,
    /// From the track's last view to the object.
    pub translation: Point,
    /// From 0 to 1.
    pub score: f32,
}

impl Hypothesis {
    pub fn unseen_s(&self, now: Stamp) -> f64 {
        self.past.back().map_or(0.0, |(stamp, _)| now.seconds_since(*stamp))
    }

    /// How far an object may be from the prediction.
    fn gate_m(&self, now: Stamp, settings: &ValidatedSettings) -> f32 {
        // After one view the velocity is unknown.
        let max_travel = if self.hits == 1 { settings.max_speed_m_s * self.unseen_s(now).min(0.2) as f32 } else { 0.0 };
        settings.gate_m.min(settings.gate_m / 3.0 + 3.0 * self.filter.variance().sqrt()).max(max_travel)
    }

    /// The objects of a plausible size near the prediction, nearest first, each with its distance and index.
    fn candidates<'a>(
        &self,
        object_images: &'a [Option<ObjectRangeImage>],
        gate: f32,
    ) -> Vec<(f32, usize, &'a ObjectRangeImage)> {
        // Only what moves, or has just been in view, may have grown or shrunk many times.
        let max_ratio = if self.track.moving {
            30
        } else if self.track.seen {
            5
        } else {
            2
        };
        let max_distance = gate + self.track.size.x / 2.0 + 0.1 * self.track.velocity.norm();
        let count = self.object_image.count;
        let mut near = Vec::new();
        for (object, other) in object_images.iter().enumerate() {
            let Some(other) = other else { continue };
            let distance = (other.centre - self.filter.position).norm();
            if count.max(other.count) <= max_ratio * count.min(other.count) && distance < max_distance {
                near.push((distance, object, other));
            }
        }
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near
    }

    /// Aligns the track's last view to the nearest objects, until one matches well.
    pub fn matches(
        &self,
        object_images: &[Option<ObjectRangeImage>],
        scan: &PosedScan,
        settings: &ValidatedSettings,
    ) -> Vec<Match> {
        let own = &self.object_image;
        let gate = self.gate_m(scan.stamp, settings);
        let sigma = settings.sigma_m * (1.0 + 0.03 * (own.centre - viewpoint(scan)).norm());
        let mut found: Vec<Match> = Vec::new();
        for (_, object, other) in
            self.candidates(object_images, gate).into_iter().take(if self.track.moving { 3 } else { 2 })
        {
            // What lies on the seam of a lidar's revolution is measured now at its start and now at its end.
            let drift = self.filter.velocity * (other.lag_s - own.lag_s);
            let expected = self.filter.position - own.centre + drift;
            let by_centres = (other.centre - own.centre).xy().push(0.0);
            for guess in [expected, by_centres].into_iter().take(if self.hits == 1 { 2 } else { 1 }) {
                let motion = align_smaller_to_larger(own, other, &guess, settings.gate_m);
                let translation = motion.translation.vector;
                let quality = other.match_quality(own, &motion, sigma);
                let innovation = (translation - expected).xy();
                if quality >= settings.min_quality && innovation.norm() < gate {
                    let squared_mahalanobis =
                        innovation.norm_squared() / (self.filter.variance() + 4.0 * sigma * sigma);
                    let size_similarity =
                        (own.count.min(other.count) as f32 / own.count.max(other.count) as f32).powf(0.25);
                    let score = quality * size_similarity * (0.3 + 0.7 * (-0.5 * squared_mahalanobis).exp());
                    found.push(Match { object, translation: translation - drift, score });
                    if score > 0.4 {
                        return found;
                    }
                }
            }
        }
        found.sort_by(|a, b| b.score.total_cmp(&a.score));
        found
    }

    /// Whether this scan or an earlier one saw through the place that the object had in the other.
    pub fn has_motion_evidence(&self, scans: &VecDeque<PosedScan>, now: &PosedScan) -> bool {
        let needed_m =
            (0.6 * self.track.size.x).max(2.0 * margin_m((self.object_image.centre - viewpoint(now)).norm()));
        let needed_s = f64::from(needed_m / self.track.velocity.norm());
        let mut earlier = self
            .past
            .iter()
            .rev()
            .filter_map(|(stamp, seen)| Some((scans.iter().find(|it| it.stamp == *stamp)?, seen)));
        let then =
            earlier.clone().find(|(scan, _)| now.stamp.seconds_since(scan.stamp) >= needed_s).or(earlier.next_back());
        let Some((scan, before)) = then else { return false };
        let Some((_, latest)) = self.past.back() else { return false };
        fraction_seen_through(now, before) >= MIN_FREE_FRACTION
            || fraction_seen_through(scan, latest) >= MIN_FREE_FRACTION
    }

    /// Takes the box and the sample of a new range image.
    pub fn record_view(&mut self, stamp: Stamp) {
        let upright = PlaneFrame::new(Point::zeros(), Point::z());
        let points = self.object_image.points.iter().copied();
        let velocity = self.filter.velocity.xy().push(0.0);
        let bounds =
            if velocity.norm() > 2.0 { upright.box_along(&velocity, points) } else { upright.box_around(points) };
        self.track.odom_from_box = bounds.pose;
        self.track.size = bounds.size;
        self.track.velocity = velocity;
        self.past.retain(|(then, _)| stamp.seconds_since(*then) <= MEMORY_S);
        self.past.push_back((stamp, subsampled(&self.object_image.points, 60).collect()));
        self.hits += 1;
    }
}

/// The translation from `own` to `other`, by ICP from `guess`. Every point of the smaller view has a correspondence
/// in the larger, so the smaller is the source.
fn align_smaller_to_larger(
    own: &ObjectRangeImage,
    other: &ObjectRangeImage,
    guess: &Point,
    max_distance_m: f32,
) -> Motion {
    let guess = Motion::new(guess.xy().push(0.0), Point::zeros());
    if spread(own) <= spread(other) {
        other.align(own, guess, false, max_distance_m).0
    } else {
        own.align(other, guess.inverse(), false, max_distance_m).0.inverse()
    }
}

/// The mean squared distance of the points from their centre.
fn spread(object_image: &ObjectRangeImage) -> f32 {
    object_image.points.iter().map(|point| (point - object_image.centre).norm_squared()).sum::<f32>()
        / object_image.points.len() as f32
}
