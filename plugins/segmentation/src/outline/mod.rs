//! Polygons around points in a plane. All run anticlockwise.

mod concave;
mod convex;

pub(crate) use concave::outlines;
#[cfg(test)]
pub(crate) use concave::triangulate;
pub(crate) use convex::{ConvexRegion, convex_hull, tightest_heading};

pub(crate) type PlanePoint = nalgebra::Vector2<f32>;

/// Twice the area of a triangle; negative if it runs clockwise.
#[inline]
fn cross(a: &PlanePoint, b: &PlanePoint, c: &PlanePoint) -> f32 {
    (b - a).perp(&(c - a))
}

fn edges(polygon: &[PlanePoint]) -> impl Iterator<Item = (&PlanePoint, &PlanePoint)> {
    polygon.iter().zip(polygon.iter().cycle().skip(1))
}

pub(crate) fn area(polygon: &[PlanePoint]) -> f32 {
    edges(polygon).map(|(from, to)| cross(&polygon[0], from, to)).sum::<f32>() / 2.0
}
