//! Tracking that checks each match (Bogoslavskyi, 2018).
//!
//! A track's last view is aligned to the objects near its prediction. Only a match of high quality
//! updates it, by the alignment's shift and not by the centre, which slides as an object comes into
//! view. Otherwise it coasts.
//!
//! The thesis calls a track moving by its speed. Hedges and walls seem to move with the sensor, so we
//! also ask for proof: that the place where it was, or the place where it is, has been seen empty.

use super::assignment::assign;
use super::filter::Filter;
use super::hypothesis::{Hypothesis, MEMORY_S, Match};
use super::{Followed, Tracker, carried};
use crate::portrait::Portrait;
use crate::{Object, View};
use fossor_core::geometry::transform;
use fossor_core::objects::Track;
use fossor_core::prelude::*;
use rayon::prelude::*;
use std::collections::VecDeque;

const PORTRAIT_POINTS: usize = 112;
const CONFIRMING_HITS: usize = 3;
/// The most scans that are kept for proofs of motion.
const MOST_SCANS: usize = 12;
/// How much a speed changes in a second, in m/s.
const WANDER: f32 = 1.5;

settings! {
    /// Settings of `validated`.
    pub struct ValidatedSettings {
        /// How far an object may be from its prediction.
        gate_m: f32 = 1.5, 0.001..=100.0;
        /// The least quality of a match, from 0 to 1.
        min_quality: f32 = 0.25, 0.0..=1.0;
        /// The deviation of a depth in the quality score. It grows by 3% for each metre of range.
        sigma_m: f32 = 0.15, 0.0001..=10.0;
        /// How long a track lasts without being seen, and stays moving without proof.
        coast_s: f64 = 2.0, 0.0..=600.0;
        /// The speed above which a track may be moving.
        moving_m_s: f32 = 0.3, 0.0..=1000.0;
        /// The greatest speed of an object that is seen for the first time.
        max_speed_m_s: f32 = 35.0, 0.0..=1000.0;
        /// Objects that are longer, or over a third of this high, are not followed.
        max_length_m: f32 = 14.0, 0.01..=1000.0;
    }
}

/// The `validated` method.
pub struct Validated {
    settings: ValidatedSettings,
    hypotheses: Vec<Hypothesis>,
    scans: VecDeque<PosedScan>,
    last_id: u32,
    has_begun: bool,
}

impl Validated {
    /// A tracker that has seen nothing yet.
    pub fn new(settings: ValidatedSettings) -> Self {
        Self { settings, hypotheses: Vec::new(), scans: VecDeque::new(), last_id: 0, has_begun: false }
    }

    fn portrait(&self, scan: &PosedScan, object: &Object) -> Option<Portrait> {
        let (view, longest) = (View::of_lidar(&scan.scan), self.settings.max_length_m);
        let middle = *object.members.get(object.members.len() / 2)? as usize;
        // The sensor is put where it was when it measured this object.
        let skew = scan.points[middle] - transform(&scan.base_from_sensor, &view.points()[middle]);
        let odom_from_sensor = scan.odom_from_base * nalgebra::Translation3::from(skew.cast()) * scan.base_from_sensor;
        (object.bounds.size.x <= longest && object.bounds.size.z <= longest / 3.0)
            .then(|| Portrait::new(&view, &object.members, &odom_from_sensor, PORTRAIT_POINTS))
    }
}

impl Tracker for Validated {
    fn update(&mut self, scan: &PosedScan, objects: &[Object]) -> Vec<Followed> {
        let (now, settings) = (scan.stamp, &self.settings);
        scan.scan.range_image();
        let mut portraits: Vec<Option<Portrait>> =
            objects.par_iter().map(|object| self.portrait(scan, object)).collect();
        // A track earns its time to coast by being seen.
        let patience_s = |it: &Hypothesis| {
            (0.25 * it.hits as f64 - 0.1).min(settings.coast_s / if it.track.moving { 1.0 } else { 2.0 })
        };
        self.hypotheses.retain(|it| it.track.seen || it.unseen_s(now) <= patience_s(it));
        self.hypotheses.iter_mut().for_each(|it| it.filter.predict(now, WANDER));
        let matches: Vec<Vec<Match>> =
            self.hypotheses.par_iter().map(|it| it.matches(&portraits, scan, settings)).collect();
        // Of two tracks that fit one object, the likelier is the older, and the one that was in view.
        let costs = |(found, it): (&Vec<Match>, &Hypothesis)| {
            let standing = (0.3 + 0.07 * it.hits.min(10) as f32) * if it.track.seen { 1.0 } else { 0.7 };
            found.iter().map(|&(object, _, quality)| (object, 0.999 * (1.0 - quality * standing))).collect()
        };
        let seen_as = assign(&matches.iter().zip(&self.hypotheses).map(costs).collect::<Vec<_>>(), objects.len());

        let mut followed = Vec::new();
        for ((it, found), object) in self.hypotheses.iter_mut().zip(&matches).zip(seen_as) {
            it.track = carried(it.track, now);
            let shift = found.iter().find(|found| Some(found.0) == object).map(|found| found.1);
            if let Some((shift, portrait)) = shift.zip(object.and_then(|object| portraits[object].take())) {
                let measured = it.portrait.centre + shift;
                it.filter.correct(&measured, settings.sigma_m);
                it.filter.position += portrait.centre - measured;
                it.portrait = portrait;
                it.look(now);
                let is_proved = it.track.velocity.norm() > settings.moving_m_s && it.has_proof(&self.scans, scan);
                it.proofs.0 = if is_proved { it.proofs.0 + 1 } else { 0 };
                it.proofs.1 = if it.proofs.0 >= 2 { Some(now) } else { it.proofs.1 };
            }
            it.track.moving = it.proofs.1.is_some_and(|then| now.seconds_since(then) <= settings.coast_s);
            it.track.seen = object.is_some();
            followed.push(Followed::new(it.track, object, it.hits >= CONFIRMING_HITS));
        }
        for (object, portrait) in portraits.into_iter().enumerate().filter_map(|(object, it)| Some((object, it?))) {
            self.last_id += 1;
            let track = Track::new(self.last_id, now, Pose::identity(), Point::zeros());
            let filter = Filter::new(now, portrait.centre, [settings.sigma_m, settings.max_speed_m_s / 3.0]);
            let mut born = Hypothesis { track, filter, portrait, past: VecDeque::new(), hits: 0, proofs: (0, None) };
            born.look(now);
            followed.push(Followed::new(born.track, Some(object), false));
            self.hypotheses.push(born);
        }
        self.scans.retain(|it| now.seconds_since(it.stamp) < MEMORY_S);
        self.scans.drain(..self.scans.len().saturating_sub(MOST_SCANS));
        // Odometry cannot undo the skew of its first scan, so that proves nothing.
        self.scans.extend(std::mem::replace(&mut self.has_begun, true).then(|| scan.clone()));
        followed
    }
}
