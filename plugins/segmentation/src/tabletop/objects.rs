//! What stands on a level surface: the clusters above its convex hull.
//!
//! The thesis keeps the points whose feet lie in the hull. That cuts off whatever overhangs the table, or
//! hides its edge. We cluster a wider band and keep whole clusters, and cut at the hull only those
//! that belong to something else, such as a wall.

use super::Support;
use crate::clusters::linked;
use crate::outline::{Region, convex_hull, tightest_heading};
use crate::view::{picked, thinned};
use crate::{Flat, Object, Plane};
use fossor_core::geometry::{DepthNoise, position};
use fossor_core::prelude::*;

/// How far beyond the hull an object may reach.
const OVERHANG_M: f32 = 0.2;
/// How far inside the hull a wall's points may stray.
const RIM_M: f32 = 0.02;
/// An object has this share of its points over the hull.
const SHARE_INSIDE: f32 = 0.25;

/// What counts as an object.
pub(super) struct Limits {
    pub heights_m: [f32; 2],
    pub gap_m: f32,
    pub min_points: usize,
    pub noise: DepthNoise,
}

/// The support in `flat` that `outline` spans, among the points that are still `free`, which it claims.
pub(super) fn support(
    points: &[Point],
    flat: Flat,
    outline: &[Point],
    limits: &Limits,
    free: &mut [bool],
) -> Option<Support> {
    let hull = convex_hull(outline.iter().map(|point| flat.project(point)));
    let (region, [lowest, highest]) = (Region::new(&hull), limits.heights_m);
    // An octagon round the hull will do for the margins, which are wide.
    let heading = tightest_heading(&hull);
    let sides = [0.0, 45.0, 90.0, 135.0f32].map(|degrees| {
        let along = nalgebra::Rotation2::new(degrees.to_radians()) * heading;
        let [low, high] =
            [f32::min, f32::max].map(|pick| hull.iter().map(|it| along.dot(it)).reduce(pick).unwrap_or(0.0));
        (flat.lift(&along) - flat.centre, (low + high) / 2.0, (high - low) / 2.0)
    });
    let is_within = |offset: Point, margin: f32| {
        sides.iter().all(|(along, middle, half)| (along.dot(&offset) - middle).abs() < half + margin)
    };
    let (mut level, mut raised) = (Vec::with_capacity(points.len()), Vec::new());
    for (index, point) in (0..).zip(points).filter(|(index, _)| free[*index as usize]) {
        // The noise lies along the ray.
        let (height, noise) = (flat.height(point), 3.0 * flat.normal.dot(point) * limits.noise.sigma_m(point.z));
        if height.abs() <= lowest || height * height * point.norm_squared() <= noise * noise {
            if is_within(point - flat.centre, 5.0 * RIM_M) {
                level.push(index);
            }
        } else if (0.0..highest).contains(&height) && is_within(point - flat.centre, OVERHANG_M) {
            raised.push(index);
        }
    }

    // Rays spread with distance, and the gaps between points with them.
    let gap_m = limits.gap_m * flat.centre.norm().max(1.0);
    let is_inside = |&member: &u32| region.depth(&flat.project(&points[member as usize])) > RIM_M;
    let is_low = |members: &[u32]| picked(points, members).all(|point| flat.height(&point) < highest - gap_m);
    let mut objects = Vec::new();
    for mut members in linked(points, &raised, gap_m, limits.min_points) {
        let sample: Vec<bool> = thinned(&members, 500).map(|member| is_inside(&member)).collect();
        if sample.iter().filter(|&&it| it).count() as f32 >= SHARE_INSIDE * sample.len() as f32 && is_low(&members) {
            objects.push(members);
        } else {
            members.retain(is_inside);
            objects.extend(linked(points, &members, gap_m, limits.min_points).into_iter().filter(|it| is_low(it)));
        }
    }
    objects.iter().flatten().chain(&level).for_each(|&point| free[point as usize] = false);

    let standing = |members| {
        let mut object = Object::new(points, members, &flat.normal);
        let top = flat.height(&position(&object.bounds.pose)) + object.bounds.size.z / 2.0;
        object.bounds.pose.translation.vector -= (flat.normal * (top - object.bounds.size.z) / 2.0).cast::<f64>();
        object.bounds.size.z = top;
        object
    };
    let plane =
        Plane { flat, polygons: vec![hull.iter().map(|spot| flat.lift(spot)).collect()], ..Plane::fit(points, level)? };
    Some(Support { plane, objects: super::rims::joined(points, objects, &flat).into_iter().map(standing).collect() })
}
