//! Running sums of points, and the plane that fits them.

use super::Point;
use nalgebra::{Matrix3, Vector3};
use std::ops::AddAssign;

/// Count, sum and sum of products of some points. The sums are `f32`, so add offsets from a nearby
/// origin, not world coordinates.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    count: f32,
    sum: Point,
    /// xx, xy, xz, yy, yz, zz.
    products: [f32; 6],
}

/// The principal axes of some points.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PlaneFit {
    /// Their mean.
    pub centre: Point,
    /// The unit direction of least variance. Its sign is arbitrary.
    pub normal: Point,
    /// The eigenvalues of their covariance, in ascending order.
    pub variances: [f32; 3],
}

#[inline]
fn products(a: &Point, b: &Point) -> [f32; 6] {
    [a.x * b.x, a.x * b.y, a.x * b.z, a.y * b.y, a.y * b.z, a.z * b.z]
}

impl Moments {
    /// The number of points.
    pub fn count(&self) -> f32 {
        self.count
    }

    /// Adds a point.
    #[inline]
    pub fn add(&mut self, point: &Point) {
        *self += Self { count: 1.0, sum: *point, products: products(point, point) };
    }

    /// The moments of the same points, each translated by `translation`.
    #[inline]
    pub fn translated(&self, translation: &Point) -> Self {
        let sum = self.sum + translation * self.count;
        let left = products(translation, &sum);
        let right = products(&self.sum, translation);
        let products = std::array::from_fn(|i| self.products[i] + left[i] + right[i]);
        Self { count: self.count, sum, products }
    }

    /// The least-squares plane, or `None` if the points do not span one.
    pub fn fit_plane(&self) -> Option<PlaneFit> {
        if self.count < 3.0 {
            return None;
        }
        let centre = self.sum / self.count;
        let [xx, xy, xz, yy, yz, zz] = self.products.map(|sum| f64::from(sum / self.count));
        let mean = centre.cast::<f64>();
        PlaneFit::of(centre, &(Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz) - mean * mean.transpose()))
    }
}

impl PlaneFit {
    /// The plane of points with this mean and covariance, or `None` if they do not span one.
    ///
    /// Eigenvalues come in closed form (Smith, 1961), several times faster than by iteration.
    pub fn of(centre: Point, covariance: &Matrix3<f64>) -> Option<Self> {
        let average = covariance.trace() / 3.0;
        let deviation = covariance - Matrix3::identity() * average;
        let spread = (deviation.norm_squared() / 6.0).sqrt();
        let angle = (deviation.determinant() / (2.0 * spread.powi(3))).clamp(-1.0, 1.0).acos() / 3.0;
        let (sin, cos) = angle.sin_cos();
        let largest = average + 2.0 * spread * cos;
        let smallest = average - spread * (cos + 3f64.sqrt() * sin);

        let rows = covariance - Matrix3::identity() * smallest;
        let normal = [(0, 1), (0, 2), (1, 2)]
            .map(|(a, b)| rows.column(a).cross(&rows.column(b)))
            .into_iter()
            .max_by(|a: &Vector3<f64>, b| a.norm_squared().total_cmp(&b.norm_squared()))?;
        let length = normal.norm();
        (length > 1e-4 * largest * largest).then(|| Self {
            centre,
            normal: (normal / length).cast(),
            variances: [smallest, 3.0 * average - smallest - largest, largest].map(|v| v.max(0.0) as f32),
        })
    }
}

impl AddAssign for Moments {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.products = std::array::from_fn(|i| self.products[i] + other.products[i]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::Rotation3;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(256))]

        #[test]
        fn a_rotated_and_translated_slab_gives_its_axes(axis_angle in prop::array::uniform3(-3.0f32..3.0), translation in prop::array::uniform3(-1.0f32..1.0)) {
            let rotation = Rotation3::new(Point::from(axis_angle));
            let translation = Point::from(translation);
            let mut moments = Moments::default();
            for corner in 0..8 {
                let sign = |axis: usize| (corner >> axis & 1) as f32 * 2.0 - 1.0;
                moments.add(&(rotation * Point::new(0.5 * sign(0), 0.3 * sign(1), 0.1 * sign(2))));
            }
            let fit = moments.translated(&translation).fit_plane().unwrap();
            prop_assert!((fit.centre - translation).norm() < 1e-5);
            prop_assert!(fit.normal.dot(&(rotation * Point::z())).abs() > 0.9999);
            prop_assert!((Point::from(fit.variances) - Point::new(0.01, 0.09, 0.25)).norm() < 1e-4);
        }
    }

    #[test]
    fn a_line_or_a_single_point_has_no_plane() {
        for step in [Point::new(0.1, 0.2, 0.0), Point::zeros()] {
            let mut moments = Moments::default();
            for i in 0..5 {
                moments.add(&(step * i as f32));
            }
            assert!(moments.fit_plane().is_none());
        }
    }
}
