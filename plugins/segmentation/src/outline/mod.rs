//! Polygons around points in a plane. All run anticlockwise.

mod concave;
mod convex;

pub(crate) use concave::{outlines, triangulate};
pub(crate) use convex::{Region, convex_hull, tightest_heading};

pub(crate) type Spot = nalgebra::Vector2<f32>;

/// Twice the area of a triangle; negative if it runs clockwise.
#[inline]
fn turn(a: &Spot, b: &Spot, c: &Spot) -> f32 {
    (b - a).perp(&(c - a))
}

fn edges(polygon: &[Spot]) -> impl Iterator<Item = (&Spot, &Spot)> {
    polygon.iter().zip(polygon.iter().cycle().skip(1))
}

pub(crate) fn area(polygon: &[Spot]) -> f32 {
    edges(polygon).map(|(from, to)| turn(&polygon[0], from, to)).sum::<f32>() / 2.0
}
