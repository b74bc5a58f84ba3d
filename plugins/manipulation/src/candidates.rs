//! Grasps from the side and from above, for points that stand on a support.
//!
//! What is hidden is taken to reach straight down from what is seen, so widths come from the footprint.

use crate::Grasp;
use fossor_core::objects::Grip;
use fossor_core::prelude::*;
use fossor_segmentation::PlaneFrame;
use nalgebra::{Rotation3, UnitQuaternion};
use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, TAU};

/// The preferred clearance beside each finger.
const FINGER_CLEARANCE_M: f32 = 0.015;
const MIN_FINGER_CLEARANCE_M: f32 = 0.004;
/// The clearance before the palm, and beneath the fingertips.
const CLEARANCE_M: f32 = 0.01;
/// How far past the centre the fingertips reach.
const OVERREACH_M: f32 = 0.02;

/// The minimum and maximum of some points along a direction.
fn span(points: impl Iterator<Item = Point>, along: &Point) -> [f32; 2] {
    points.map(|point| along.dot(&point)).fold([f32::MAX, f32::MIN], |[low, high], at| [low.min(at), high.max(at)])
}

/// An object to be grasped.
pub(crate) struct Target<'a> {
    pub object: usize,
    pub points: &'a [Point],
    pub support: PlaneFrame,
    /// The direction of its footprint's longer side.
    pub heading: Point,
    pub max_opening_m: f32,
}

impl Target<'_> {
    fn direction(&self, angle: f32) -> Point {
        self.heading * angle.cos() + self.support.normal.cross(&self.heading) * angle.sin()
    }

    fn across(&self, along: &Point) -> [f32; 2] {
        span(self.points.iter().copied(), along)
    }

    pub fn height(&self) -> f32 {
        self.across(&self.support.normal)[1] - self.support.normal.dot(&self.support.centre)
    }

    /// The middle of its footprint.
    pub fn footprint_centre(&self) -> Point {
        let middle = |along: Point| along * self.across(&along).iter().sum::<f32>() / 2.0;
        middle(self.heading)
            + middle(self.direction(FRAC_PI_2))
            + self.support.normal * self.support.normal.dot(&self.support.centre)
    }

    /// The grasp that comes along `approach` and closes along `closing` round `aim`, on a part that spans so much.
    fn grasp(&self, approach: Point, closing: Point, aim: Point, [left, right]: [f32; 2]) -> Option<Grasp> {
        let width = right - left;
        let side = approach.cross(&closing);
        let before_palm = self
            .points
            .iter()
            .copied()
            .filter(|point| side.dot(&(point - aim)).abs() < Grip::PALM_M[2] / 2.0 + CLEARANCE_M);
        let deepest = span(before_palm, &approach)[0] + Grip::FINGER_M[0] - CLEARANCE_M - approach.dot(&aim);
        let tip = aim + approach * deepest.min(OVERREACH_M) + closing * ((left + right) / 2.0 - closing.dot(&aim));
        let rotation = UnitQuaternion::from_rotation_matrix(
            &Rotation3::from_basis_unchecked(&[approach, closing, side]).cast::<f64>(),
        );
        let pose = Pose::from_parts(tip.cast::<f64>().into(), UnitQuaternion::new_normalize(rotation.into_inner()));
        (deepest > -OVERREACH_M && width > 0.0 && width + 2.0 * MIN_FINGER_CLEARANCE_M <= self.max_opening_m)
            .then(|| Grasp::new(self.object, pose, (width + 2.0 * FINGER_CLEARANCE_M).min(self.max_opening_m)))
    }

    /// Whether the fingers would meet the footprint squarely. At an angle, they would rotate the object.
    fn is_square_on(&self, angle: f32) -> bool {
        let width = |angle: f32| {
            let [left, right] = self.across(&self.direction(angle));
            right - left
        };
        width(angle) <= 1.08 * width(angle - 0.26).min(width(angle + 0.26))
    }

    /// Level grasps at half its height, from `count` directions.
    pub fn sideways(&self, count: usize) -> impl Iterator<Item = Grasp> {
        let aim = self.footprint_centre()
            + self.support.normal * (self.height() / 2.0).max(Grip::PALM_M[2] / 2.0 + CLEARANCE_M);
        let angles = (0..count)
            .map(move |step| step as f32 * TAU / count as f32)
            .filter(|&it| self.is_square_on(it + FRAC_PI_2));
        angles.filter_map(move |angle| {
            let closing = self.direction(angle + FRAC_PI_2);
            self.grasp(self.direction(angle), closing, aim, self.across(&closing))
        })
    }

    /// Grasps at 45° from above, along each axis of its footprint.
    pub fn slanted(&self) -> impl Iterator<Item = Grasp> {
        let aim = self.footprint_centre() + self.support.normal * (self.height() - OVERREACH_M).max(3.0 * CLEARANCE_M);
        (0..4).map(|side| side as f32 * FRAC_PI_2).filter(|&it| self.is_square_on(it + FRAC_PI_2)).filter_map(
            move |angle| {
                let approach = (self.direction(angle) - self.support.normal) * FRAC_PI_4.cos();
                let closing = self.direction(angle + FRAC_PI_2);
                self.grasp(approach, closing, aim, self.across(&closing))
            },
        )
    }

    /// Grasps straight down across each axis of its footprint, over `centre` and then further out.
    pub fn downward(&self, centre: Point) -> impl Iterator<Item = Grasp> {
        let places = [0.0, 0.015, -0.015, 0.03, -0.03]
            .into_iter()
            .flat_map(|offset| [0.0, FRAC_PI_2].map(|angle| (offset, angle)));
        places.filter_map(move |(offset, angle)| {
            let up = self.support.normal;
            let along = self.direction(angle);
            let closing = self.direction(angle + FRAC_PI_2);
            let over = centre - up * self.support.height(&centre) + along * offset;
            let between =
                self.points.iter().copied().filter(|point| along.dot(&(point - over)).abs() < Grip::FINGER_M[2]);
            let top = span(between.clone(), &up)[1] - up.dot(&over);
            let aim = over + up * (top - OVERREACH_M).max(CLEARANCE_M + OVERREACH_M);
            if top > 2.0 * CLEARANCE_M { self.grasp(-up, closing, aim, span(between, &closing)) } else { None }
        })
    }
}
