//! Tracking by one Kalman filter an object, and the Hungarian method (Holz, 2016).
//!
//! The thesis filters in the base frame and undoes the robot's motion in each prediction. Filtering in
//! `odom` comes to the same. An object counts as moving by its speed alone.

use super::assignment::assign;
use super::filter::ConstantVelocityFilter;
use super::{TrackedObject, Tracker, sample};
use crate::{Object, PlaneFrame, View};
use fossor_core::objects::Track;
use fossor_core::prelude::*;

settings! {
    /// Settings of `kalman`.
    pub struct KalmanSettings {
        /// How far an object may be from its prediction. Without one, 0.1 m for a camera and 1.5 m for a lidar.
        gate_m: Option<f32> = None, 0.001..=100.0;
        /// The speed above which a track is moving. Without one, a gate's width a second.
        moving_m_s: Option<f32> = None, 0.0..=1000.0;
        /// The scans in which an object must be seen before its track is confirmed.
        confirm: usize = 3, 1.0..=1000.0;
        /// The scans that a track lasts without being seen.
        patience: usize = 10, 0.0..=1e4;
    }
}

struct KalmanTrack {
    track: Track,
    filter: ConstantVelocityFilter,
    hits: usize,
    misses: usize,
}

/// The `kalman` method.
pub struct Kalman {
    settings: KalmanSettings,
    tracks: Vec<KalmanTrack>,
    last_id: u32,
}

impl Kalman {
    /// A tracker that has seen nothing yet.
    pub fn new(settings: KalmanSettings) -> Self {
        Self { settings, tracks: Vec::new(), last_id: 0 }
    }
}

impl Tracker for Kalman {
    fn update(&mut self, scan: &PosedScan, objects: &[Object]) -> Result<Vec<TrackedObject>> {
        let KalmanSettings { gate_m, moving_m_s, confirm, patience } = self.settings;
        let gate = gate_m.unwrap_or(if View::of_lidar(&scan.scan).is_camera() { 0.1 } else { 1.5 });
        let sigma = gate / 10.0;
        let upright = PlaneFrame::new(Point::zeros(), Point::z());
        let samples: Vec<Vec<Point>> = objects.iter().map(|object| sample(scan, object, 256)).collect();
        let centres: Vec<Point> = samples.iter().map(|it| it.iter().sum::<Point>() / it.len() as f32).collect();
        let near = |state: &mut KalmanTrack| {
            state.filter.predict(scan.stamp, gate / 4.0);
            let costs = centres.iter().map(|centre| (centre - state.filter.position).norm() / gate);
            costs.enumerate().filter(|(_, cost)| *cost < 1.0).collect()
        };
        let mut seen_as = assign(&self.tracks.iter_mut().map(near).collect::<Vec<_>>(), objects.len());
        for object in (0..objects.len()).filter(|object| !seen_as.contains(&Some(*object))).collect::<Vec<_>>() {
            self.last_id += 1;
            let track = Track::new(self.last_id, scan.stamp, Pose::identity(), Point::zeros());
            let filter = ConstantVelocityFilter::new(scan.stamp, centres[object], gate, 3.0 * gate);
            self.tracks.push(KalmanTrack { track, filter, hits: 0, misses: 0 });
            seen_as.push(Some(object));
        }

        let mut tracked = Vec::new();
        for (KalmanTrack { track, filter, hits, misses }, object) in self.tracks.iter_mut().zip(seen_as) {
            *track = super::predicted(*track, scan.stamp);
            *misses = if object.is_some() { 0 } else { *misses + 1 };
            if let Some(object) = object {
                *hits += 1;
                filter.correct(&centres[object], sigma);
                let bounds = upright.box_around(samples[object].iter().copied());
                track.odom_from_box =
                    nalgebra::Translation3::from((filter.position - centres[object]).cast()) * bounds.pose;
                track.size = bounds.size;
                track.velocity = filter.velocity;
                track.moving = *hits > confirm && filter.velocity.norm() > moving_m_s.unwrap_or(gate);
            }
            tracked.push(TrackedObject::new(*track, object, *hits >= confirm));
        }
        self.tracks.retain(|it| it.misses <= if it.hits >= confirm { patience } else { 0 });
        Ok(tracked)
    }
}
