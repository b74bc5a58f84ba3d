//! A method that works by projection, as odometry: each frame is matched to a model of those before
//! it, and merged in. All sensors of a kind share one solve (Serafin, 2017).

use super::recovery::Recovery;
use super::sweeps::{Coasting, Sweeps};
use super::{Estimate, Frame, Motion, Odometry, Tracking};
use crate::align::Alignment;
use crate::projective::{Matcher, Model, Picture, Pyramid};
use crate::surface::evenly;
use fossor_core::geometry::Lens;
use fossor_core::prelude::*;

/// A frame is lost if fewer of its pixels show a surface, or a smaller share of the model in view agrees with it.
const LEAST_PIXELS: usize = 100;
const LEAST_INLIERS: f32 = 0.1;
/// Other guesses are tried when the quality falls below this share of the usual, and a search below the second.
const SUSPECT_SHARE: f32 = 0.6;
const DESPERATE_SHARE: f32 = 0.35;
/// A frame is merged after this travel, this turn or so many frames. It takes longer than matching.
const MERGE_M: f64 = 0.06;
const MERGE_DEG: f64 = 4.0;
const MERGE_FRAMES: usize = 4;

fn pixels(rig: &[Pyramid]) -> usize {
    rig.iter().map(|views| views[0].surfels.len()).sum()
}

pub(super) struct ToModel<M> {
    matcher: M,
    merges: bool,
    journal: Journal,
    model: Model,
    merged_at: Pose,
    /// The frames since then.
    unmerged: usize,
    coasting: Coasting,
    recovery: Recovery,
    /// The quality of the last frames.
    usual: f32,
    /// The main sensor's. Finding a lidar's takes longer than matching.
    lens: Option<Lens>,
}

impl<M: Matcher> ToModel<M> {
    pub fn new(matcher: M, merges: bool, journal: Journal) -> Self {
        let (model, merged_at, coasting, recovery) = Default::default();
        Self { matcher, merges, journal, model, merged_at, unmerged: 0, coasting, recovery, usual: 0.0, lens: None }
    }

    fn rig(&mut self, frame: &Frame, sweeps: &Sweeps) -> Vec<Pyramid> {
        let views = |(number, (scan, stamp, mount)): (usize, (&Scan, Stamp, Pose))| {
            let is_lasting = number == 0 && scan.depth().is_none() && !self.model.specks().is_empty();
            let lens = self.lens.clone().filter(|_| is_lasting).unwrap_or_else(|| Picture::lens_of(scan));
            let points = sweeps.straightened(scan, stamp, &mount);
            let picture =
                Picture::of(scan, points.as_deref(), &lens, self.matcher.width_px(), self.matcher.uses_shades());
            self.lens = if number == 0 { Some(lens) } else { self.lens.take() };
            self.matcher.views(picture, &(sweeps.motion(frame.stamp, stamp.seconds_since(frame.stamp)) * mount))
        };
        frame.scans().enumerate().map(views).collect()
    }

    /// Matches from a guess of `odom_from_base`. The result holds that pose too.
    fn matched(&self, rig: &[Pyramid], guess: &Pose) -> Alignment {
        let near = self.model.near_view(rig, guess, (pixels(rig) as f32 * self.matcher.density()) as usize);
        let found = self.matcher.matched(rig, &near, &Pose::identity(), false);
        Alignment { target_from_source: guess * found.target_from_source.inverse(), ..found }
    }

    fn track(&self, rig: &[Pyramid], points: &[Point], guess: &Motion, previous: &Pose) -> Alignment {
        let mut best = self.matched(rig, &guess.pose);
        for (share, is_search) in [(SUSPECT_SHARE, false), (DESPERATE_SHARE, true)] {
            if !guess.has_translation && (best.quality() < share * self.usual || best.inliers < LEAST_INLIERS) {
                let other = if is_search { self.recovery.search(points) } else { Some(*previous) };
                let is_better = |rival: &Alignment| rival.quality() > (1.2 * best.quality()).max(share * self.usual);
                best = other.map(|pose| self.matched(rig, &pose)).filter(is_better).unwrap_or(best);
            }
        }
        best
    }

    fn merge(&mut self, rig: &[Pyramid], odom_from_base: &Pose) {
        let since = self.merged_at.inv_mul(odom_from_base);
        let has_moved = since.translation.vector.norm() > MERGE_M || since.rotation.angle() > MERGE_DEG.to_radians();
        self.unmerged += 1;
        if !self.merges {
            self.model = Model::default();
        }
        if has_moved || self.unmerged >= MERGE_FRAMES || self.model.specks().is_empty() {
            rig.iter().for_each(|views| self.model.merge(views, odom_from_base));
            self.model.trim(pixels(rig));
            (self.merged_at, self.unmerged) = (*odom_from_base, 0);
        }
    }

    fn step(&mut self, rig: &[Pyramid], guess: &Motion, previous: &Pose) -> Estimate {
        let surfels = rig.iter().flat_map(|views| evenly(&views[0].surfels, 6000));
        let points: Vec<Point> = surfels.filter(|surfel| surfel.has_normal()).map(|surfel| surfel.point).collect();
        let mut estimate = Estimate::new(guess.pose, Tracking::Lost);
        if points.len() < LEAST_PIXELS {
            return estimate;
        }
        if self.model.specks().is_empty() {
            estimate.tracking = Tracking::Good;
        } else {
            let mut found = self.track(rig, &points, guess, previous);
            if found.inliers >= LEAST_INLIERS {
                self.usual = found.quality().max(0.9 * self.usual);
                found.target_from_source.rotation.renormalize();
                estimate = Estimate::new(found.target_from_source, crate::odometry::tracking_of(&found));
            } else if !guess.has_translation && self.merges {
                // A prediction this blind would only spoil the model.
                if !self.recovery.gives_up(&self.journal) {
                    return estimate;
                }
                (self.model, self.usual) = (Model::default(), 0.0);
            }
        }
        self.merge(rig, &estimate.odom_from_base);
        self.recovery.remember(&points, &estimate.odom_from_base);
        estimate
    }
}

impl<M: Matcher> Odometry for ToModel<M> {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (guess, sweeps) = self.coasting.expect(frame);
        let Some(scan) = frame.scan else { return Estimate::new(guess.pose, Tracking::Lost) };
        let mount = &frame.base_from_sensor;
        let track = || {
            let rig = self.rig(frame, &sweeps);
            self.step(&rig, &guess, &frame.previous.pose)
        };
        let (estimate, points) = rayon::join(track, || sweeps.points(scan, frame.stamp, mount));
        if estimate.tracking == Tracking::Lost && !guess.has_translation {
            // A hand does not keep its velocity for long.
            self.coasting = Coasting::default();
        } else {
            self.coasting.advance(sweeps.middle(scan, frame.stamp, &estimate.odom_from_base));
        }
        Estimate { points: Some(points), ..estimate }
    }
}
