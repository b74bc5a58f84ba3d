//! Tracking that checks each match (Bogoslavskyi, 2018).
//!
//! A track's last view is aligned to the objects near its prediction. Only a match of high quality
//! updates it, by the alignment's translation and not by the centre, which slides as an object comes into
//! view. Otherwise it coasts.
//!
//! The thesis calls a track moving by its speed. Hedges and walls seem to move with the sensor, so we
//! also ask for evidence: that the place where it was, or the place where it is, has been seen empty.

use super::assignment::assign;
use super::filter::ConstantVelocityFilter;
use super::hypothesis::{Hypothesis, MEMORY_S, Match};
use super::{TrackedObject, Tracker, predicted};
use crate::object_range_image::ObjectRangeImage;
use crate::{Object, View};
use fossor_core::geometry::transform;
use fossor_core::objects::Track;
use fossor_core::prelude::*;
use rayon::prelude::*;
use std::collections::VecDeque;

const OBJECT_SAMPLE_POINTS: usize = 112;
const CONFIRMING_HITS: usize = 3;
/// The maximum number of scans that are kept as evidence of motion.
const MAX_SCANS: usize = 12;
/// The process noise: the standard deviation of the change of speed in a second, in m/s.
const PROCESS_NOISE: f32 = 1.5;

settings! {
    /// Settings of `validated`.
    pub struct ValidatedSettings {
        /// How far an object may be from its prediction.
        gate_m: f32 = 1.5, 0.001..=100.0;
        /// The minimum quality of a match, from 0 to 1.
        min_quality: f32 = 0.25, 0.0..=1.0;
        /// The standard deviation of a depth in the quality score. It grows by 3% for each metre of range.
        sigma_m: f32 = 0.15, 0.0001..=10.0;
        /// How long a track lasts without being seen, and stays moving without evidence.
        coast_s: f64 = 2.0, 0.0..=600.0;
        /// The speed above which a track may be moving.
        moving_m_s: f32 = 0.3, 0.0..=1000.0;
        /// The maximum speed of an object that is seen for the first time.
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

    fn object_image(&self, scan: &PosedScan, object: &Object) -> Option<ObjectRangeImage> {
        let view = View::of_lidar(&scan.scan);
        let longest = self.settings.max_length_m;
        let middle = *object.members.get(object.members.len() / 2)? as usize;
        // The sensor is put where it was when it measured this object.
        let skew = scan.points[middle] - transform(&scan.base_from_sensor, &view.points()[middle]);
        let odom_from_sensor = scan.odom_from_base * nalgebra::Translation3::from(skew.cast()) * scan.base_from_sensor;
        (object.bounds.size.x <= longest && object.bounds.size.z <= longest / 3.0)
            .then(|| ObjectRangeImage::new(&view, &object.members, &odom_from_sensor, OBJECT_SAMPLE_POINTS))
    }

    /// Drops the tracks that have coasted too long, and moves the others' filters on to `now`.
    fn predict(&mut self, now: Stamp) {
        // A track earns its time to coast by being seen.
        let max_coast_s = |hypothesis: &Hypothesis| {
            (0.25 * hypothesis.hits as f64 - 0.1)
                .min(self.settings.coast_s / if hypothesis.track.moving { 1.0 } else { 2.0 })
        };
        self.hypotheses.retain(|it| it.track.seen || it.unseen_s(now) <= max_coast_s(it));
        for hypothesis in &mut self.hypotheses {
            hypothesis.filter.predict(now, PROCESS_NOISE);
        }
    }

    /// Data association: each track's match, if it gets one.
    fn associate(&self, scan: &PosedScan, object_images: &[Option<ObjectRangeImage>]) -> Vec<Option<Match>> {
        let matches: Vec<Vec<Match>> =
            self.hypotheses.par_iter().map(|it| it.matches(object_images, scan, &self.settings)).collect();
        // Of two tracks that fit one object, the likelier is the older, and the one that was in view.
        let costs = |(found, hypothesis): (&Vec<Match>, &Hypothesis)| {
            let prior = (0.3 + 0.07 * hypothesis.hits.min(10) as f32) * if hypothesis.track.seen { 1.0 } else { 0.7 };
            found.iter().map(|it| (it.object, 0.999 * (1.0 - it.score * prior))).collect()
        };
        let assigned =
            assign(&matches.iter().zip(&self.hypotheses).map(costs).collect::<Vec<_>>(), object_images.len());
        let chosen = |(found, object): (Vec<Match>, _)| found.into_iter().find(|it| Some(it.object) == object);
        matches.into_iter().zip(assigned).map(chosen).collect()
    }

    /// Updates each track with its match, whose range image it takes out of `object_images`.
    fn correct(
        &mut self,
        scan: &PosedScan,
        matches: Vec<Option<Match>>,
        object_images: &mut [Option<ObjectRangeImage>],
    ) -> Vec<TrackedObject> {
        let now = scan.stamp;
        let settings = &self.settings;
        let mut tracked = Vec::new();
        for (hypothesis, found) in self.hypotheses.iter_mut().zip(matches) {
            hypothesis.track = predicted(hypothesis.track, now);
            if let Some(found) = &found
                && let Some(object_image) = object_images[found.object].take()
            {
                let measured = hypothesis.object_image.centre + found.translation;
                hypothesis.filter.correct(&measured, settings.sigma_m);
                hypothesis.filter.position += object_image.centre - measured;
                hypothesis.object_image = object_image;
                hypothesis.record_view(now);
                let has_moved = hypothesis.track.velocity.norm() > settings.moving_m_s
                    && hypothesis.has_motion_evidence(&self.scans, scan);
                hypothesis.motion_streak = if has_moved { hypothesis.motion_streak + 1 } else { 0 };
                if hypothesis.motion_streak >= 2 {
                    hypothesis.last_moved = Some(now);
                }
            }
            let object = found.map(|found| found.object);
            hypothesis.track.moving =
                hypothesis.last_moved.is_some_and(|then| now.seconds_since(then) <= settings.coast_s);
            hypothesis.track.seen = object.is_some();
            tracked.push(TrackedObject::new(hypothesis.track, object, hypothesis.hits >= CONFIRMING_HITS));
        }
        tracked
    }

    fn start_track(&mut self, now: Stamp, object_image: ObjectRangeImage) -> Track {
        self.last_id += 1;
        let mut hypothesis = Hypothesis {
            track: Track::new(self.last_id, now, Pose::identity(), Point::zeros()),
            filter: ConstantVelocityFilter::new(
                now,
                object_image.centre,
                self.settings.sigma_m,
                self.settings.max_speed_m_s / 3.0,
            ),
            object_image,
            past: VecDeque::new(),
            hits: 0,
            motion_streak: 0,
            last_moved: None,
        };
        hypothesis.record_view(now);
        let track = hypothesis.track;
        self.hypotheses.push(hypothesis);
        track
    }

    /// Keeps a scan as evidence of free space.
    fn remember(&mut self, scan: &PosedScan) {
        self.scans.retain(|it| scan.stamp.seconds_since(it.stamp) < MEMORY_S);
        self.scans.drain(..self.scans.len().saturating_sub(MAX_SCANS));
        // Odometry cannot deskew its first scan, so that is no evidence.
        if self.has_begun {
            self.scans.push_back(scan.clone());
        }
        self.has_begun = true;
    }
}

impl Tracker for Validated {
    fn update(&mut self, scan: &PosedScan, objects: &[Object]) -> Result<Vec<TrackedObject>> {
        // The range image is built once here, before the threads need it.
        scan.scan.range_image();
        let mut object_images: Vec<Option<ObjectRangeImage>> =
            objects.par_iter().map(|object| self.object_image(scan, object)).collect();
        self.predict(scan.stamp);
        let matches = self.associate(scan, &object_images);
        let mut tracked = self.correct(scan, matches, &mut object_images);
        for (object, unmatched) in object_images.into_iter().enumerate() {
            if let Some(object_image) = unmatched {
                tracked.push(TrackedObject::new(self.start_track(scan.stamp, object_image), Some(object), false));
            }
        }
        self.remember(scan);
        Ok(tracked)
    }
}
