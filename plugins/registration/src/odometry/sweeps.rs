//! Where the base is expected at a frame, and how it is thought to move during the frame's sweep.

use super::{DeadReckoning, Frame, Motion, deskew};
use crate::projective::Picture;
use crate::surface::evenly;
use fossor_core::geometry::Lens;
use fossor_core::prelude::*;

/// A map is fed at most so many points of a scan, and a depth image at about this width.
const MOST_POINTS: usize = 64_000;
const DEPTH_WIDTH_PX: usize = 80;

/// What carries over from frame to frame.
#[derive(Default)]
pub(super) struct Coasting {
    /// The base in the middle of the last sweep. That pose hardly depends on the deskewing, so a
    /// velocity taken from it cannot feed on its own error, as one from the sweep's start would.
    pub middle: Option<StampedPose>,
    velocity: Twist,
}

/// The motion around one frame: by the wheels and the gyro, and otherwise at the last velocity.
#[derive(Clone, Copy)]
pub(super) struct Sweeps<'a> {
    pub reckoning: &'a DeadReckoning,
    pub velocity: Twist,
    pub deskew: bool,
}

pub(super) fn velocity(from: &StampedPose, to: &StampedPose) -> Option<Twist> {
    (to.stamp > from.stamp).then(|| Twist::of(&from.pose.inv_mul(&to.pose), to.stamp.seconds_since(from.stamp)))
}

impl Coasting {
    /// The expected `odom_from_base`, and the motion around it.
    pub fn expect<'a>(&self, frame: &Frame<'a>) -> (Motion, Sweeps<'a>) {
        let last = self.middle.unwrap_or(frame.previous);
        let mut guess = frame.reckoning.between(last.stamp, frame.stamp, &self.velocity);
        guess.pose = last.pose * guess.pose;
        (guess, Sweeps { reckoning: frame.reckoning, velocity: self.velocity, deskew: true })
    }

    /// Takes in where the base was in the middle of a sweep.
    pub fn advance(&mut self, middle: StampedPose) {
        self.velocity = self.middle.replace(middle).and_then(|last| velocity(&last, &middle)).unwrap_or(self.velocity);
    }
}

impl Sweeps<'_> {
    /// The base so many seconds after `stamp`, in the base frame at `stamp`.
    pub fn motion(&self, stamp: Stamp, seconds: f64) -> Pose {
        if self.deskew {
            self.reckoning.between(stamp, stamp.plus_seconds(seconds), &self.velocity).pose
        } else {
            Pose::identity()
        }
    }

    /// A scan's points in the base frame at its stamp.
    pub fn points(&self, scan: &Scan, stamp: Stamp, base_from_sensor: &Pose) -> Vec<Point> {
        deskew(scan, base_from_sensor, |seconds| self.motion(stamp, seconds))
    }

    /// A frame's points in the base frame at its stamp.
    pub fn all_points(&self, scans: &Sparse) -> Vec<Point> {
        scans.points(|seconds| self.motion(scans.stamp, seconds))
    }

    /// A scan's points in the sensor's frame at its stamp, unless they all are so already.
    pub fn straightened(&self, scan: &Scan, stamp: Stamp, mount: &Pose) -> Option<Vec<Point>> {
        let motion = |seconds| mount.inverse() * self.motion(stamp, seconds) * mount;
        (scan.span_s()[0] < scan.span_s()[1]).then(|| deskew(scan, &Pose::identity(), motion))
    }

    /// A deskewed copy of a scan, in its sensor's frame. Its points keep their pixels if `with_image`.
    pub fn copy(&self, scan: &Scan, stamp: Stamp, mount: &Pose, with_image: bool) -> Scan {
        let Some(points) = self.straightened(scan, stamp, mount) else {
            return scan.depth().cloned().map_or_else(|| Scan::new(scan.cloud().clone()), Scan::from_depth);
        };
        if with_image {
            scan.range_image();
        }
        scan.moved(points)
    }

    pub fn middle(&self, scan: &Scan, stamp: Stamp, odom_from_base: &Pose) -> StampedPose {
        let seconds = if self.deskew { f64::from(scan.span_s().iter().sum::<f32>()) / 2.0 } else { 0.0 };
        StampedPose::new(stamp.plus_seconds(seconds), odom_from_base * self.motion(stamp, seconds))
    }
}

/// The scans of a frame, the main one first, with no more points than a map of planes can use.
pub(super) struct Sparse {
    pub stamp: Stamp,
    /// Each with its mount, and the seconds from the frame's stamp to its own.
    scans: Vec<(Scan, Pose, f64)>,
}

fn sparse(scan: &Scan) -> Scan {
    if let Some(frame) = scan.depth() {
        let grid = Picture::of(scan, None, &Lens::Pinhole(frame.camera), DEPTH_WIDTH_PX, false).grid;
        return Scan::new(Cloud::from_points((0..grid.points.len()).filter_map(|pixel| grid.get(pixel)).collect()));
    }
    let mut cloud = Cloud::from_points(evenly(&scan.cloud().points, MOST_POINTS));
    (cloud.times, cloud.origin) = (evenly(&scan.cloud().times, MOST_POINTS), scan.cloud().origin);
    Scan::new(cloud)
}

impl Sparse {
    pub fn of(frame: &Frame) -> Self {
        let thin = |(scan, stamp, mount): (&Scan, Stamp, Pose)| (sparse(scan), mount, stamp.seconds_since(frame.stamp));
        Self { stamp: frame.stamp, scans: frame.scans().map(thin).collect() }
    }

    pub fn len(&self) -> usize {
        self.scans.iter().map(|(scan, ..)| scan.cloud().len()).sum()
    }

    /// The times of the main scan's points.
    pub fn times(&self) -> &[f32] {
        self.scans.first().map_or(&[], |(scan, ..)| &scan.cloud().times)
    }

    /// The middle of the main scan's sweep, and its length, in seconds.
    pub fn sweep_s(&self) -> [f64; 2] {
        let [first, last] = self.scans.first().map_or([0.0; 2], |(scan, ..)| scan.span_s().map(f64::from));
        [(first + last) / 2.0, last - first]
    }

    /// All points in one frame. `motion` gives the base in that frame, so many seconds after the stamp.
    pub fn points(&self, motion: impl Fn(f64) -> Pose) -> Vec<Point> {
        let straighten = |(scan, mount, late_s): &(Scan, Pose, f64)| {
            let at_once = scan.span_s()[0] == scan.span_s()[1];
            deskew(scan, &if at_once { motion(*late_s) * mount } else { *mount }, |seconds| motion(late_s + seconds))
        };
        self.scans.iter().map(straighten).reduce(|all, more| [all, more].concat()).unwrap_or_default()
    }

    /// Some of the rays, from their sensors, in the base's axes.
    pub fn rays(&self) -> Vec<Point> {
        let turned = |(scan, mount, _): &(Scan, Pose, f64)| {
            let rotation = mount.rotation.cast::<f32>();
            scan.cloud().sample(512).map(move |point| rotation * point).collect::<Vec<_>>()
        };
        self.scans.iter().flat_map(turned).collect()
    }
}
