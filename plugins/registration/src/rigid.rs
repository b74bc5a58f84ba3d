//! A pose in the form that loops over points want.

use fossor_core::{Point, Pose};
use nalgebra::Matrix3;

/// `matrix * vector`, spelt out: the general product is not always inlined.
#[inline(always)]
pub(crate) fn turn(matrix: &Matrix3<f32>, vector: &Point) -> Point {
    let ([a, b, c], [[x, y, z]]) = (&matrix.data.0, vector.data.0);
    Point::new(a[0] * x + b[0] * y + c[0] * z, a[1] * x + b[1] * y + c[1] * z, a[2] * x + b[2] * y + c[2] * z)
}

#[derive(Clone, Copy)]
pub(crate) struct Rigid {
    pub rotation: Matrix3<f32>,
    pub translation: Point,
}

impl Rigid {
    pub fn of(pose: &Pose) -> Self {
        let rotation = pose.rotation.to_rotation_matrix().into_inner().cast();
        Self { rotation, translation: pose.translation.vector.cast() }
    }

    #[inline(always)]
    pub fn turn(&self, direction: &Point) -> Point {
        turn(&self.rotation, direction)
    }

    #[inline(always)]
    pub fn carry(&self, point: &Point) -> Point {
        let ([[x, y, z]], [[u, v, w]]) = (self.turn(point).data.0, self.translation.data.0);
        Point::new(x + u, y + v, z + w)
    }
}
