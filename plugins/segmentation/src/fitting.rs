//! Planes through many points, and upright boxes around them.

use crate::outline::{convex_hull, tightest_heading};
use fossor_core::drawing::Cuboid;
use fossor_core::geometry::Moments;
use fossor_core::prelude::*;
use nalgebra::{Rotation3, Vector2};

/// `a.min(b)` as one instruction, for numbers that are not NaN.
#[inline]
pub(crate) fn fast_min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// A box along the axes: its lowest corner, and its highest negated, so that one instruction grows each.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    low: [f32; 4],
    negated_high: [f32; 4],
}

impl Bounds {
    pub const EMPTY: Self = Self { low: [f32::MAX; 4], negated_high: [f32::MAX; 4] };

    #[inline]
    pub fn with(self, point: &Point) -> Self {
        let at = [point.x, point.y, point.z, 0.0];
        Self {
            low: std::array::from_fn(|i| fast_min(at[i], self.low[i])),
            negated_high: std::array::from_fn(|i| fast_min(-at[i], self.negated_high[i])),
        }
    }

    /// The squared distance between two boxes.
    #[inline]
    pub fn squared_gap(&self, other: &Self) -> f32 {
        let Self { low: a_low, negated_high: a_high } = *self;
        let Self { low: b_low, negated_high: b_high } = *other;
        let gaps: [f32; 4] =
            std::array::from_fn(|i| fast_min(fast_min(-a_low[i] - b_high[i], -b_low[i] - a_high[i]), 0.0));
        gaps[0] * gaps[0] + gaps[1] * gaps[1] + gaps[2] * gaps[2]
    }

    fn corners(&self) -> [Point; 2] {
        let [low, high] = [self.low, self.negated_high].map(|[x, y, z, _]| Point::new(x, y, z));
        if low.x > -high.x { Default::default() } else { [low, -high] }
    }
}

/// A plane with two axes in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlaneFrame {
    /// A point on it.
    pub centre: Point,
    /// Its unit normal.
    pub normal: Point,
    axes: [Point; 2],
}

impl PlaneFrame {
    /// The plane through `centre` with this unit normal. Its first axis is as near to x as can be.
    pub fn new(centre: Point, normal: Point) -> Self {
        let hint = if normal.x.abs() < 0.9 { Point::x() } else { Point::y() };
        let first = (hint - normal * normal.dot(&hint)).normalize();
        Self { centre, normal, axes: [first, normal.cross(&first)] }
    }

    /// The least-squares plane, facing the origin, and the variances along its normal and two axes.
    pub(crate) fn fit(points: impl IntoIterator<Item = Point>) -> Option<(Self, [f32; 3])> {
        let mut points = points.into_iter().peekable();
        let origin = *points.peek()?;
        // Single precision holds for a sum of so many terms, but not of all.
        let mut total = Moments::default();
        let mut part = Moments::default();
        for point in points {
            part.add(&(point - origin));
            if part.count() >= 256.0 {
                total += std::mem::take(&mut part);
            }
        }
        total += part;
        let fit = total.fit_plane()?;
        Some((Self::facing_origin(fit.centre + origin, fit.normal), fit.variances))
    }

    /// The plane through three points, facing the origin.
    pub(crate) fn through([a, b, c]: [Point; 3]) -> Option<Self> {
        Some(Self::facing_origin(a, (b - a).cross(&(c - a)).try_normalize(1e-12)?))
    }

    fn facing_origin(centre: Point, normal: Point) -> Self {
        Self::new(centre, if normal.dot(&centre) > 0.0 { -normal } else { normal })
    }

    /// How far a point lies on the normal's side.
    #[inline]
    pub fn height(&self, point: &Point) -> f32 {
        self.normal.dot(&(point - self.centre))
    }

    /// A point's orthogonal projection, along the plane's axes.
    #[inline]
    pub fn project(&self, point: &Point) -> Vector2<f32> {
        let offset = point - self.centre;
        Vector2::new(self.axes[0].dot(&offset), self.axes[1].dot(&offset))
    }

    /// The point of the plane at these coordinates.
    pub fn lift(&self, at: &Vector2<f32>) -> Point {
        self.centre + self.axes[0] * at.x + self.axes[1] * at.y
    }

    /// The box of minimum footprint around some points, with z along the normal and x along its longer side.
    pub fn box_around(&self, points: impl Iterator<Item = Point> + Clone) -> Cuboid {
        let footprint = points.clone().map(|point| self.project(&point));
        let heading = tightest_heading(&convex_hull(footprint));
        self.box_along(&(self.lift(&heading) - self.centre), points)
    }

    /// The box around some points, with z along the normal and x towards `heading`.
    pub(crate) fn box_along(&self, heading: &Point, points: impl Iterator<Item = Point>) -> Cuboid {
        let across = self.normal.cross(heading).try_normalize(1e-6).unwrap_or(self.axes[1]);
        let rotation = Rotation3::from_basis_unchecked(&[across.cross(&self.normal), across, self.normal]);
        let inverse = rotation.inverse();
        let [low, high] = points.fold(Bounds::EMPTY, |bounds, point| bounds.with(&(inverse * point))).corners();
        let centre = rotation * (low + high) / 2.0;
        let orientation = nalgebra::UnitQuaternion::from_rotation_matrix(&rotation.cast::<f64>());
        let orientation = nalgebra::UnitQuaternion::new_normalize(orientation.into_inner());
        Cuboid { pose: Pose::from_parts(centre.cast::<f64>().into(), orientation), size: high - low }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_rotated_block_gives_its_box(orientation in prop::array::uniform3(-3.0f32..3.0), at in prop::array::uniform3(-9.0f32..9.0)) {
            let rotation = Rotation3::new(Point::from(orientation));
            let size = Point::new(0.9, 0.4, 0.6);
            let lattice = (0..27).map(|i| Point::new((i % 3) as f32, (i / 3 % 3) as f32, (i / 9) as f32).add_scalar(-1.0));
            let points = lattice.map(|unit| rotation * unit.component_mul(&size) / 2.0 + Point::from(at));
            let found = PlaneFrame::new(Point::zeros(), rotation * Point::z()).box_around(points);
            prop_assert!((found.size - size).norm() < 1e-3, "{found:?}");
            prop_assert!((found.pose.translation.vector.cast::<f32>() - Point::from(at)).norm() < 1e-3);
        }
    }
}
