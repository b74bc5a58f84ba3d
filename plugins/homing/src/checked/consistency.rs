//! Whether the scans along a route agree with each other (Bogoslavskyi, 2018).
//!
//! Two scans disagree if the end points of one lie deeper in the other's free space than noise explains.
//! A scan is condemned if more of its pairs disagree than chance explains.

use super::outline::{Outline, RANGE_M};
use fossor_core::geometry::{KdTree, transform, yaw};
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use nalgebra::Isometry2;
use rayon::prelude::*;
use std::f64::consts::{FRAC_2_PI, SQRT_2};

/// The chance that a sound pair fails, and that any scan of a sound route is condemned.
const PAIR_RISK: f64 = 0.01;
const ROUTE_RISK: f64 = 0.05;
/// With fewer intruding points, a pair says nothing.
const LEAST_POINTS: f64 = 20.0;
/// Scans that are farther apart in height are of different floors.
const SAME_FLOOR_M: f32 = 0.6;

fn disagree(depths_m: impl Iterator<Item = f32>, sigma_m: f64) -> bool {
    let (count, sum) = depths_m.fold((0.0, 0.0), |(count, sum), depth| (count + 1.0, sum + f64::from(depth)));
    let (mean, deviation) = (SQRT_2 * sigma_m * FRAC_2_PI.sqrt(), SQRT_2 * sigma_m * (1.0 - FRAC_2_PI).sqrt());
    count >= LEAST_POINTS && 0.5 * libm::erfc((sum - count * mean) / (deviation * count.sqrt()) / SQRT_2) < PAIR_RISK
}

/// The most failures among so many sound pairs that are not rarer than `risk`.
fn excusable(pairs: usize, risk: f64) -> usize {
    let (mut term, mut beyond) = ((1.0 - PAIR_RISK).powi(pairs as i32), 1.0);
    let is_enough = |&failures: &usize| {
        beyond -= term;
        term *= (pairs - failures) as f64 / (failures + 1) as f64 * PAIR_RISK / (1.0 - PAIR_RISK);
        beyond <= risk
    };
    (0..pairs).find(is_enough).unwrap_or(pairs)
}

/// Where the scans are that the others near `route` contradict. All of it is in the map frame.
pub(super) fn condemned(outlines: &[Outline], keyframes: &Keyframes, route: &[Point], sigma_m: f64) -> Vec<Point> {
    let (along, mut found) = (KdTree::new(route), Vec::new());
    let placed = outlines
        .iter()
        .map(|it| (it, keyframes.map_from_odom_at(it.stamp)))
        .map(|(it, pose)| (it, transform(&pose, &it.centre), yaw(&pose) as f32));
    let near: Vec<_> = placed.filter(|(_, place, _)| along.nearest(place, 2.0 * RANGE_M).is_some()).collect();
    let tree = KdTree::new(&near.iter().map(|it| it.1).collect::<Vec<_>>());
    let mut pairs = Vec::new();
    for (a, (_, place, _)) in near.iter().enumerate() {
        tree.within(place, RANGE_M, &mut found);
        pairs.extend(
            found
                .iter()
                .map(|it| [a, it.index])
                .filter(|&[a, b]| a < b && (near[b].1.z - place.z).abs() < SAME_FLOOR_M),
        );
    }
    let fails = |pair: &[usize; 2]| {
        let [(a, map_from_a), (b, map_from_b)] =
            pair.map(|at| (near[at].0, Isometry2::new(near[at].1.xy(), near[at].2)));
        disagree(
            a.intrusions(b, map_from_a.inv_mul(&map_from_b)).chain(b.intrusions(a, map_from_b.inv_mul(&map_from_a))),
            sigma_m,
        )
    };
    let mut tallies = vec![[0; 2]; near.len()];
    for (pair, has_failed) in pairs.iter().zip(pairs.par_iter().map(fails).collect::<Vec<_>>()) {
        pair.iter()
            .for_each(|&scan| tallies[scan] = [tallies[scan][0] + 1, tallies[scan][1] + usize::from(has_failed)]);
    }
    let is_condemned = |&[pairs, failures]: &[usize; 2]| failures > excusable(pairs, ROUTE_RISK / near.len() as f64);
    near.iter().zip(&tallies).filter(|(_, tally)| is_condemned(tally)).map(|(it, _)| it.1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;

    /// A scan in a gallery along x that is 1.4 m wide, and has a recess every 4 m.
    fn outline(x: f32, stamp: Stamp, noise_m: f64, random: &mut Random) -> Outline {
        let ray = |bearing: u16| {
            let (sin, cos) = (f32::from(bearing) + 0.5).to_radians().sin_cos();
            let is_rock =
                |range: &f32| (range * sin).abs() > if (x + range * cos).rem_euclid(4.0) < 1.0 { 1.1 } else { 0.7 };
            let range =
                (0..800).map(|step| step as f32 * 0.005).find(is_rock).unwrap_or(4.0) + random.normal(noise_m) as f32;
            Point::new(range * cos, range * sin, 0.6)
        };
        let scan = Scan::new(Cloud::default()).into();
        let odom_from_base = planar_pose(x.into(), 0.0, 0.0);
        Outline::of(&PosedScan::new(stamp, odom_from_base, Pose::identity(), scan, (0..360).map(ray).collect()))
    }

    #[test]
    fn only_a_route_through_a_displaced_second_pass_is_rejected() {
        let mut rejected = [0; 4];
        for seed in 1..=20 {
            let mut random = Random::new(seed);
            let places =
                (0..40).map(|step| (step as f32 * 0.7, 0)).chain((0..8).map(|step| (step as f32 * 0.7 + 0.3, 1)));
            let outlines: Vec<Outline> = places.map(|(x, pass)| outline(x, Stamp(pass), 0.03, &mut random)).collect();
            let second_pass = |shift: Pose| -> Keyframes {
                [Pose::identity(), shift]
                    .iter()
                    .zip(0..)
                    .map(|(it, pass)| Keyframe::new(Stamp(pass), Pose::identity(), it))
                    .collect()
            };
            let (sound, broken) = (second_pass(Pose::identity()), second_pass(planar_pose(0.2, 0.2, 0.087)));
            let cases =
                [(&broken, 0..5, 0.03), (&broken, 20..26, 0.03), (&broken, 0..26, 0.03), (&sound, 0..26, 0.005)];
            for (count, (keyframes, route, sigma_m)) in rejected.iter_mut().zip(cases) {
                let route: Vec<Point> = route.map(|x| Point::x() * x as f32).collect();
                *count += usize::from(!condemned(&outlines, keyframes, &route, sigma_m).is_empty());
            }
        }
        assert_eq!(rejected, [20, 0, 20, 20]);
    }
}
