//! Whether the scans along a route agree with each other (Bogoslavskyi, 2018).
//!
//! Two scans disagree if the end points of one lie deeper in the other's free space than noise explains.
//! A scan is inconsistent if significantly many of its pairs disagree.

use super::polygon::{FreeSpacePolygon, RANGE_M};
use fossor_core::geometry::{KdTree, transform, yaw};
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use nalgebra::Isometry2;
use rayon::prelude::*;
use std::f64::consts::{FRAC_2_PI, SQRT_2};

/// The probabilities that a consistent pair fails, and that any scan of a consistent route is rejected.
const PAIR_SIGNIFICANCE: f64 = 0.01;
const ROUTE_SIGNIFICANCE: f64 = 0.05;
/// With fewer intruding points, a pair says nothing.
const MIN_POINTS: f64 = 20.0;
/// Scans that are farther apart in height are of different floors.
const SAME_FLOOR_M: f32 = 0.6;

/// A one-sided z-test of the sum of the depths, which noise alone makes half-normal.
fn disagree(depths_m: impl Iterator<Item = f32>, sigma_m: f64) -> bool {
    let mut count = 0.0f64;
    let mut sum = 0.0;
    for depth_m in depths_m {
        count += 1.0;
        sum += f64::from(depth_m);
    }
    if count < MIN_POINTS {
        return false;
    }
    let mean = SQRT_2 * sigma_m * FRAC_2_PI.sqrt();
    let deviation = SQRT_2 * sigma_m * (1.0 - FRAC_2_PI).sqrt();
    let z_score = (sum - count * mean) / (deviation * count.sqrt());
    let p_value = 0.5 * libm::erfc(z_score / SQRT_2);
    p_value < PAIR_SIGNIFICANCE
}

/// The critical value of a binomial test: among this many consistent pairs, more failures have a probability of at
/// most `significance`.
fn critical_failures(pairs: usize, significance: f64) -> usize {
    let mut probability = (1.0 - PAIR_SIGNIFICANCE).powi(pairs as i32);
    let mut tail = 1.0;
    for failures in 0..pairs {
        tail -= probability;
        if tail <= significance {
            return failures;
        }
        probability *=
            (pairs - failures) as f64 / (failures + 1) as f64 * PAIR_SIGNIFICANCE / (1.0 - PAIR_SIGNIFICANCE);
    }
    pairs
}

/// A scan's polygon, where the map has it now.
struct ScanInMap<'a> {
    polygon: &'a FreeSpacePolygon,
    position: Point,
    yaw: f32,
}

impl ScanInMap<'_> {
    fn pose(&self) -> Isometry2<f32> {
        Isometry2::new(self.position.xy(), self.yaw)
    }

    fn disagrees_with(&self, other: &Self, sigma_m: f64) -> bool {
        let map_from_own = self.pose();
        let map_from_other = other.pose();
        let in_own = self.polygon.intrusions(other.polygon, map_from_own.inv_mul(&map_from_other));
        let in_other = other.polygon.intrusions(self.polygon, map_from_other.inv_mul(&map_from_own));
        disagree(in_own.chain(in_other), sigma_m)
    }
}

/// The tests that one scan took part in.
#[derive(Clone, Copy, Default)]
struct Tally {
    pairs: usize,
    failures: usize,
}

fn scans_near<'a>(route: &[Point], polygons: &'a [FreeSpacePolygon], keyframes: &Keyframes) -> Vec<ScanInMap<'a>> {
    let route = KdTree::new(route);
    let placed = polygons.iter().map(|polygon| {
        let map_from_odom = keyframes.map_from_odom_at(polygon.stamp);
        ScanInMap { polygon, position: transform(&map_from_odom, &polygon.centre), yaw: yaw(&map_from_odom) as f32 }
    });
    placed.filter(|scan| route.nearest(&scan.position, 2.0 * RANGE_M).is_some()).collect()
}

/// The pairs of scans that are within range of each other, on one floor.
fn overlapping_pairs(scans: &[ScanInMap]) -> Vec<[usize; 2]> {
    let tree = KdTree::new(&scans.iter().map(|scan| scan.position).collect::<Vec<_>>());
    let mut found = Vec::new();
    let mut pairs = Vec::new();
    for (a, scan) in scans.iter().enumerate() {
        tree.within(&scan.position, RANGE_M, &mut found);
        for b in found.iter().map(|neighbour| neighbour.index) {
            if a < b && (scans[b].position.z - scan.position.z).abs() < SAME_FLOOR_M {
                pairs.push([a, b]);
            }
        }
    }
    pairs
}

/// The positions of the scans that the others near `route` contradict. All of it is in the map frame.
pub(super) fn inconsistent_scans(
    polygons: &[FreeSpacePolygon],
    keyframes: &Keyframes,
    route: &[Point],
    sigma_m: f64,
) -> Vec<Point> {
    let scans = scans_near(route, polygons, keyframes);
    let pairs = overlapping_pairs(&scans);
    let failed: Vec<bool> = pairs.par_iter().map(|&[a, b]| scans[a].disagrees_with(&scans[b], sigma_m)).collect();
    let mut tallies = vec![Tally::default(); scans.len()];
    for (pair, has_failed) in pairs.into_iter().zip(failed) {
        for scan in pair {
            tallies[scan].pairs += 1;
            tallies[scan].failures += usize::from(has_failed);
        }
    }
    // The Bonferroni correction.
    let significance = ROUTE_SIGNIFICANCE / scans.len() as f64;
    let is_inconsistent = |tally: &Tally| tally.failures > critical_failures(tally.pairs, significance);
    scans.iter().zip(&tallies).filter(|(_, tally)| is_inconsistent(tally)).map(|(scan, _)| scan.position).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;

    /// A scan in a gallery along x that is 1.4 m wide, and has a recess every 4 m.
    fn polygon(x: f32, stamp: Stamp, noise_m: f64, random: &mut Random) -> FreeSpacePolygon {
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
        FreeSpacePolygon::of(&PosedScan::new(
            stamp,
            odom_from_base,
            Pose::identity(),
            scan,
            (0..360).map(ray).collect(),
        ))
    }

    #[test]
    fn only_a_route_through_a_displaced_second_pass_is_rejected() {
        let mut rejected = [0; 4];
        for seed in 1..=20 {
            let mut random = Random::new(seed);
            let places =
                (0..40).map(|step| (step as f32 * 0.7, 0)).chain((0..8).map(|step| (step as f32 * 0.7 + 0.3, 1)));
            let polygons: Vec<FreeSpacePolygon> =
                places.map(|(x, pass)| polygon(x, Stamp(pass), 0.03, &mut random)).collect();
            let second_pass = |displacement: Pose| -> Keyframes {
                [Pose::identity(), displacement]
                    .iter()
                    .zip(0..)
                    .map(|(it, pass)| Keyframe::new(Stamp(pass), Pose::identity(), it))
                    .collect()
            };
            let sound = second_pass(Pose::identity());
            let broken = second_pass(planar_pose(0.2, 0.2, 0.087));
            let cases =
                [(&broken, 0..5, 0.03), (&broken, 20..26, 0.03), (&broken, 0..26, 0.03), (&sound, 0..26, 0.005)];
            for (count, (keyframes, route, sigma_m)) in rejected.iter_mut().zip(cases) {
                let route: Vec<Point> = route.map(|x| Point::x() * x as f32).collect();
                *count += usize::from(!inconsistent_scans(&polygons, keyframes, &route, sigma_m).is_empty());
            }
        }
        assert_eq!(rejected, [20, 0, 20, 20]);
    }
}
