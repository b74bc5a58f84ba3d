//! Holding the heading by the gyro when a scan says little about it.
//!
//! On a lawn in dust, a few noisy planes keep the heading from counting as weak, and would turn it by degrees a frame.

use super::unskew::Attempt;
use crate::align::{Alignment, Prior};
use crate::odometry::local_map::{LEAST_INLIERS, LocalMap};
use fossor_core::prelude::*;
use nalgebra::{Matrix6, Vector6};

/// A scan is vague if it gives the heading with a larger deviation. Walls give under half of this.
const VAGUE_DEG: f64 = 0.06;
/// The deviation of the guess: of the gyro's heading, and of all else in metres or radians.
const HEADING_DEG: f64 = 0.02;
const OTHERS: f64 = 0.02;

/// For a vague scan, its registration with the `guess` of wheels and gyro as a prior.
pub(super) fn steadied(map: &LocalMap, Attempt { points, found, .. }: &Attempt, guess: &Pose) -> Option<Alignment> {
    let is_vague = found.information[(5, 5)] < VAGUE_DEG.to_radians().powi(-2);
    (is_vague && found.inliers >= LEAST_INLIERS).then(|| {
        let deviations = Vector6::from_fn(|axis, _| if axis == 5 { HEADING_DEG.to_radians() } else { OTHERS });
        let information = Matrix6::from_diagonal(&deviations.map(|it| it.powi(-2)));
        map.refine(&map.source(points), guess, Some(Prior { target_from_source: *guess, information }))
    })
}
