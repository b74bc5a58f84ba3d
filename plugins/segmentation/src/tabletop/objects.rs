//! What stands on a level surface: the clusters above its convex hull.
//!
//! The thesis keeps the points whose projections lie in the hull. That cuts off whatever overhangs the table, or
//! hides its edge. We cluster a wider band and keep whole clusters, and cut at the hull only those
//! that belong to something else, such as a wall.

use super::Support;
use crate::clusters::euclidean_clusters;
use crate::outline::{ConvexRegion, PlanePoint, convex_hull, tightest_heading};
use crate::view::{picked, subsampled};
use crate::{Object, Plane, PlaneFrame};
use fossor_core::geometry::{DepthNoise, position};
use fossor_core::prelude::*;

/// How far beyond the hull an object may reach.
const OVERHANG_M: f32 = 0.2;
/// How far inside the hull a wall's points may stray.
const RIM_M: f32 = 0.02;
/// An object has this fraction of its points over the hull.
const MIN_FRACTION_INSIDE: f32 = 0.25;

/// What counts as an object.
pub(super) struct Limits {
    pub min_height_m: f32,
    pub max_height_m: f32,
    pub gap_m: f32,
    pub min_points: usize,
    pub noise: DepthNoise,
}

/// The support in the plane `frame` that `outline` spans, among the points that are still `free`, which it claims.
pub(super) fn support(
    points: &[Point],
    frame: PlaneFrame,
    outline: &[Point],
    limits: &Limits,
    free: &mut [bool],
) -> Option<Support> {
    let hull = convex_hull(outline.iter().map(|point| frame.project(point)));
    let (level, raised) = split_by_height(points, &frame, &hull, limits, free);
    let objects = cluster_over_hull(points, &frame, &hull, limits, &raised);
    for &point in objects.iter().flatten().chain(&level) {
        free[point as usize] = false;
    }

    let standing = |members| {
        let mut object = Object::new(points, members, &frame.normal);
        let top = frame.height(&position(&object.bounds.pose)) + object.bounds.size.z / 2.0;
        object.bounds.pose.translation.vector -= (frame.normal * (top - object.bounds.size.z) / 2.0).cast::<f64>();
        object.bounds.size.z = top;
        object
    };
    let plane = Plane {
        frame,
        polygons: vec![hull.iter().map(|corner| frame.lift(corner)).collect()],
        ..Plane::fit(points, level)?
    };
    Some(Support { plane, objects: super::rims::joined(points, objects, &frame).into_iter().map(standing).collect() })
}

/// The free points near the hull that lie in the plane, and those that lie above it.
fn split_by_height(
    points: &[Point],
    frame: &PlaneFrame,
    hull: &[PlanePoint],
    limits: &Limits,
    free: &[bool],
) -> (Vec<u32>, Vec<u32>) {
    // An octagon round the hull will do for the margins, which are wide.
    let heading = tightest_heading(hull);
    let sides = [0.0, 45.0, 90.0, 135.0f32].map(|degrees| {
        let along = nalgebra::Rotation2::new(degrees.to_radians()) * heading;
        let [low, high] =
            [f32::min, f32::max].map(|pick| hull.iter().map(|it| along.dot(it)).reduce(pick).unwrap_or(0.0));
        (frame.lift(&along) - frame.centre, (low + high) / 2.0, (high - low) / 2.0)
    });
    let is_within = |offset: Point, margin: f32| {
        sides.iter().all(|(along, middle, half)| (along.dot(&offset) - middle).abs() < half + margin)
    };
    let mut level = Vec::with_capacity(points.len());
    let mut raised = Vec::new();
    for (index, point) in (0..).zip(points).filter(|(index, _)| free[*index as usize]) {
        // The noise lies along the ray.
        let height = frame.height(point);
        let noise = 3.0 * frame.normal.dot(point) * limits.noise.sigma_m(point.z);
        if height.abs() <= limits.min_height_m || height * height * point.norm_squared() <= noise * noise {
            if is_within(point - frame.centre, 5.0 * RIM_M) {
                level.push(index);
            }
        } else if (0.0..limits.max_height_m).contains(&height) && is_within(point - frame.centre, OVERHANG_M) {
            raised.push(index);
        }
    }
    (level, raised)
}

/// The clusters of the `raised` points that stand over the hull.
fn cluster_over_hull(
    points: &[Point],
    frame: &PlaneFrame,
    hull: &[PlanePoint],
    limits: &Limits,
    raised: &[u32],
) -> Vec<Vec<u32>> {
    let region = ConvexRegion::new(hull);
    // Rays spread with distance, and the gaps between points with them.
    let gap_m = limits.gap_m * frame.centre.norm().max(1.0);
    let is_inside = |&member: &u32| region.depth(&frame.project(&points[member as usize])) > RIM_M;
    let is_low =
        |members: &[u32]| picked(points, members).all(|point| frame.height(&point) < limits.max_height_m - gap_m);
    let mut objects = Vec::new();
    for mut members in euclidean_clusters(points, raised, gap_m, limits.min_points) {
        let sample: Vec<bool> = subsampled(&members, 500).map(|member| is_inside(&member)).collect();
        if sample.iter().filter(|&&it| it).count() as f32 >= MIN_FRACTION_INSIDE * sample.len() as f32
            && is_low(&members)
        {
            objects.push(members);
        } else {
            members.retain(is_inside);
            objects.extend(
                euclidean_clusters(points, &members, gap_m, limits.min_points).into_iter().filter(|it| is_low(it)),
            );
        }
    }
    objects
}
