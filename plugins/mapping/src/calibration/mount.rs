//! A sensor's extrinsics by hand-eye calibration, from its own motions and those of the base.
//!
//! The wheels' two scale errors are estimated with it, or they would pass for an offset. Driving on a
//! floor leaves height unobservable, so that comes from the floor itself where the sensor sees it.

use fossor_core::geometry::{pose_from_xyz_rpy, transformed};
use fossor_core::prelude::*;
use fossor_graph::difference;
use nalgebra::{Matrix6, SMatrix, SVector, UnitQuaternion};
use serde::{Deserialize, Serialize};

const AXES: [&str; 6] = ["x", "y", "z", "roll", "pitch", "yaw"];
/// An axis is observable if its standard deviation is below this.
const MAX_SIGMA_M: f64 = 0.02;
const MAX_SIGMA_RAD: f64 = 0.0175;
/// The prior standard deviation of the wheels' scale errors.
const SCALE_SIGMA: f64 = 0.05;
/// The floor is sought within this distance of where it should be, as a layer of this thickness.
const FLOOR_SEARCH_M: f32 = 0.3;
const FLOOR_THICKNESS_M: f32 = 0.04;

/// A sensor's extrinsics: its pose on the base.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Mount {
    /// Its position.
    pub xyz_m: [f64; 3],
    /// Its roll, pitch and yaw. A camera's are those of its optical frame.
    pub rpy_deg: [f64; 3],
    /// The base's axes that were unobservable in the recording. They keep their stated values.
    #[serde(default)]
    pub unrevealed: Vec<String>,
}

/// One motion, as the base and as the sensor saw it.
pub(super) struct Motion {
    pub of_base: Pose,
    pub of_sensor: Pose,
    pub information: Matrix6<f64>,
}

/// Changes of the mount in the base's axes, and then the errors of the wheels' translation and rotation.
type Unknowns = SVector<f64, 8>;

fn changed(stated: &Pose, by: &Unknowns) -> Pose {
    let rotation = UnitQuaternion::new(by.fixed_rows::<3>(3).into_owned());
    Pose::from_parts((stated.translation.vector + by.xyz()).into(), rotation * stated.rotation)
}

/// The unknowns and their standard deviations, with the axes held that `is_held` names.
fn solve(stated: &Pose, motions: &[Motion], is_held: [bool; 6]) -> Option<(Unknowns, Unknowns)> {
    let error = |motion: &Motion, estimate: &Unknowns| {
        let translation = motion.of_base.translation.vector;
        let rotation = motion.of_base.rotation.scaled_axis();
        let mount = changed(stated, estimate);
        let of_base = Pose::new(translation * (1.0 + estimate[6]), rotation * (1.0 + estimate[7]));
        difference(&motion.of_sensor, &mount.inv_mul(&(of_base * mount)))
    };
    let prior = Unknowns::from_fn(|axis, _| {
        is_held.get(axis).map_or(SCALE_SIGMA.powi(-2), |&held| if held { 1e14 } else { 4.0 })
    });
    let mut estimate = Unknowns::zeros();
    let mut covariance = SMatrix::zeros();
    for round in 0..15 {
        let mut hessian = SMatrix::from_diagonal(&prior);
        let mut gradient = prior.component_mul(&estimate);
        for motion in motions {
            let residual = error(motion, &estimate);
            let derivatives: [_; 8] =
                std::array::from_fn(|axis| (error(motion, &(estimate + Unknowns::ith(axis, 1e-6))) - residual) * 1e6);
            let jacobian = SMatrix::<f64, 6, 8>::from_columns(&derivatives);
            let weight =
                if round < 3 { 1.0 } else { 1.0 / (1.0 + residual.dot(&(motion.information * residual)) / 9.0) };
            hessian += jacobian.transpose() * motion.information * jacobian * weight;
            gradient += jacobian.transpose() * motion.information * residual * weight;
        }
        covariance = hessian.cholesky()?.inverse();
        estimate -= covariance * gradient;
    }
    Some((estimate, covariance.diagonal().map(f64::sqrt)))
}

/// The height of the floor among points in the base frame, if they show one.
fn floor_m(points: impl Iterator<Item = Point>) -> Option<f32> {
    let mut heights: Vec<f32> = points.map(|point| point.z).filter(|z| z.abs() < FLOOR_SEARCH_M).collect();
    heights.sort_by(f32::total_cmp);
    let layer = |first: usize| &heights[first..heights.partition_point(|&z| z < heights[first] + FLOOR_THICKNESS_M)];
    let fullest = (0..heights.len()).map(layer).max_by_key(|layer| layer.len())?;
    (fullest.len() >= 200 && 3 * fullest.len() >= heights.len()).then(|| fullest[fullest.len() / 2])
}

impl Mount {
    /// `base_from_sensor`.
    pub fn pose(&self) -> Pose {
        pose_from_xyz_rpy(self.xyz_m, self.rpy_deg.map(f64::to_radians))
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_valid = self.xyz_m.iter().chain(&self.rpy_deg).all(|number| number.abs() <= 1000.0);
        if is_valid { Ok(()) } else { Err(Error::input("a mount's numbers must be between -1000 and 1000")) }
    }

    /// `seen` are some of the sensor's points, and the base frame is `base_height_m` above the floor.
    pub(super) fn fit(stated: &Pose, motions: &[Motion], seen: &[Point], base_height_m: f64) -> Option<Self> {
        // An unobservable axis inflates the others' covariance, so axes are held one at a time, the worst first.
        let mut is_held = [false; 6];
        let mut pose = loop {
            let (change, sigmas) = solve(stated, motions, is_held)?;
            let relative_sigmas =
                nalgebra::Vector6::from_fn(|axis, _| sigmas[axis] / if axis < 3 { MAX_SIGMA_M } else { MAX_SIGMA_RAD });
            if relative_sigmas.max() <= 1.0 || std::mem::replace(&mut is_held[relative_sigmas.imax()], true) {
                break changed(stated, &change);
            }
        };
        let above_floor = Pose::translation(0.0, 0.0, base_height_m) * pose;
        let lacks_only_height = is_held[2] && !is_held[3] && !is_held[4];
        if lacks_only_height && let Some(floor_m) = floor_m(transformed(&above_floor, seen)) {
            pose.translation.z -= f64::from(floor_m);
            is_held[2] = false;
        }
        let rounded = |numbers: [f64; 3]| numbers.map(|number| (number * 1e5).round() / 1e5);
        Some(Self {
            xyz_m: rounded(pose.translation.vector.into()),
            rpy_deg: rounded(<[f64; 3]>::from(pose.rotation.euler_angles()).map(f64::to_degrees)),
            unrevealed: (0..6).filter(|&axis| is_held[axis]).map(|axis| AXES[axis].to_owned()).collect(),
        })
    }
}
