//! A pose in single precision with a rotation matrix, for loops over points.

use fossor_core::{Point, Pose};
use nalgebra::Matrix3;

/// `matrix * vector`, spelt out: the general product is not always inlined.
#[inline(always)]
pub(crate) fn rotate(matrix: &Matrix3<f32>, vector: &Point) -> Point {
    let [a, b, c] = &matrix.data.0;
    let [[x, y, z]] = vector.data.0;
    Point::new(a[0] * x + b[0] * y + c[0] * z, a[1] * x + b[1] * y + c[1] * z, a[2] * x + b[2] * y + c[2] * z)
}

#[derive(Clone, Copy)]
pub(crate) struct RigidTransform {
    pub rotation: Matrix3<f32>,
    pub translation: Point,
}

impl RigidTransform {
    pub fn of(pose: &Pose) -> Self {
        let rotation = pose.rotation.to_rotation_matrix().into_inner().cast();
        Self { rotation, translation: pose.translation.vector.cast() }
    }

    #[inline(always)]
    pub fn rotate(&self, direction: &Point) -> Point {
        rotate(&self.rotation, direction)
    }

    #[inline(always)]
    pub fn transform_point(&self, point: &Point) -> Point {
        let [[x, y, z]] = self.rotate(point).data.0;
        let [[u, v, w]] = self.translation.data.0;
        Point::new(x + u, y + v, z + w)
    }
}
