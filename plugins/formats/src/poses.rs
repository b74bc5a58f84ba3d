//! Poses from the numbers that files give for them.

use crate::text::{Lines, Table};
use fossor_files::{Error, Place, Result};
use fossor_geometry::Pose;
use nalgebra::{Matrix3, Quaternion, Rotation3, UnitQuaternion};
use std::path::Path;

/// A pose from a position and a quaternion in the order x, y, z, w. Its bits are kept where its
/// length is one, so that a pose survives a round trip.
pub fn from_quaternion(position: [f64; 3], [x, y, z, w]: [f64; 4]) -> Result<Pose> {
    let quaternion = Quaternion::new(w, x, y, z);
    let length = quaternion.norm();
    if !(0.9..1.1).contains(&length) {
        return Err(Error::input(format!("the quaternion ({x}, {y}, {z}, {w}) is no rotation: its length is not 1")));
    }
    let unit = if (length - 1.0).abs() < 1e-9 { quaternion } else { quaternion / length };
    checked_pose(position, UnitQuaternion::new_unchecked(unit))
}

/// A pose from the 12 or 16 numbers of a matrix, row by row. The nearest rotation is taken.
pub fn from_matrix(numbers: &[f64]) -> Result<Pose> {
    if !matches!(numbers.len(), 12 | 16) {
        return Err(Error::input(format!("expected a matrix of 12 or 16 numbers, but found {}", numbers.len())));
    }
    if !numbers[12..].iter().zip([0.0, 0.0, 0.0, 1.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-3) {
        return Err(Error::input("the matrix's last row is not 0 0 0 1; is it written column by column?"));
    }
    let mut rotation = Matrix3::from_fn(|row, column| numbers[row * 4 + column]);
    let orthogonality_error = |rotation: &Matrix3<f64>| rotation.tr_mul(rotation) - Matrix3::identity();
    if !(orthogonality_error(&rotation).norm() < 0.1 && rotation.determinant() > 0.0) {
        return Err(Error::input("the matrix's first three columns are no rotation"));
    }
    // Newton-Schulz steps towards the polar factor: each squares the error.
    for _ in 0..5 {
        rotation -= rotation * orthogonality_error(&rotation) / 2.0;
    }
    checked_pose([numbers[3], numbers[7], numbers[11]], Rotation3::from_matrix_unchecked(rotation).into())
}

/// The pose in a text file that holds one 4×4 or 3×4 matrix.
pub fn read_matrix(path: &Path) -> Result<Pose> {
    from_matrix(&Table::new(Lines::open(path)?)?.numbers()?).map_err(|error| error.at(Place::file(path)))
}

fn checked_pose(position: [f64; 3], rotation: UnitQuaternion<f64>) -> Result<Pose> {
    if position.iter().all(|metres| metres.abs() < 1e12) {
        Ok(Pose::from_parts(position.into(), rotation))
    } else {
        Err(Error::input(format!("the position {position:?} is out of range")))
    }
}
