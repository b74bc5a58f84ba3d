//! Maps that are sound, and maps that are broken on purpose.

use super::*;
use crate::methods::{LocalMaps, LocalMapsSettings};
use crate::testing::{Scanner, Site, Trial, camera, circle, laser, lidar, route};
use fossor_core::geometry::planar_pose;

const STEP_M: f64 = 0.25;

/// Along a gallery with niches.
fn gallery(scanner: fn() -> Scanner) -> Trial {
    let site = Site::new(&[[-2.0, -0.8, 16.0, 0.8]]).with_niches(&route(&[[0.0, 0.0], [14.0, 0.0]], 1.0), 3);
    Trial::new(&site, &route(&[[0.0, 0.0], [14.0, 0.0]], STEP_M), scanner, (0.0, 0.0))
}

fn room(site: &Site, scanner: fn() -> Scanner, drift: (f64, f64)) -> Trial {
    Trial::new(site, &circle(1.2, 72, 1.5), scanner, drift)
}

/// Moves the odometry by `error` at a scan, and all that follows with it.
fn break_at(trial: &mut Trial, scan: usize, error: Pose) {
    let pivot = trial.scans[scan].odom_from_base;
    for later in &mut trial.scans[scan..] {
        later.odom_from_base = pivot * error * pivot.inv_mul(&later.odom_from_base);
    }
}

fn check(trial: &Trial) -> MapCheck {
    let atlas = trial.map(&mut LocalMaps::new(LocalMapsSettings::default()), None);
    let tracked: Vec<_> = trial.scans.iter().map(|scan| StampedPose::new(scan.stamp, scan.odom_from_base)).collect();
    MapCheck::of(&atlas, &tracked, Stamp(0)).unwrap()
}

#[test]
fn a_jump_a_turn_or_a_slide_is_found_at_its_place_and_a_sound_map_is_ok() {
    let errors = [planar_pose(0.0, 0.5, 0.0), planar_pose(0.0, 0.0, 0.14), planar_pose(0.45, 0.0, 0.0)];
    let makers: [fn() -> Trial; 3] = [|| gallery(lidar), || gallery(laser), || room(&Site::room(), camera, (0.0, 0.0))];
    for make in makers {
        assert_eq!(check(&make()).findings, []);
        for error in errors {
            let mut trial = make();
            break_at(&mut trial, 30, error);
            let findings = check(&trial).findings;
            let there = trial.scans[30].odom_from_base.translation.vector;
            let is_there = |it: &Finding| (nalgebra::Vector3::from(it.at_m) - there).norm() < 2.5;
            assert!(findings.iter().any(is_there), "{:?} {:?}: {findings:?}", trial.kind, error.translation);
        }
    }
}

#[test]
fn a_jump_out_of_sight_breaks_the_map() {
    let mut trial = gallery(lidar);
    break_at(&mut trial, 30, planar_pose(0.0, 40.0, 0.0));
    let check = check(&trial);
    assert_eq!(check.worst().map(|it| (it.kind, it.verdict)), Some((FindingKind::Step, MapVerdict::Broken)));
}

#[test]
fn slow_drift_shows_where_the_path_comes_back() {
    let check = check(&room(&Site::room(), laser, (0.0, 0.04)));
    assert_eq!(check.worst().map(|it| (it.kind, it.verdict)), Some((FindingKind::Revisit, MapVerdict::Broken)));
}

#[test]
fn furniture_that_has_gone_does_not_break_the_map() {
    for scanner in [lidar, laser] {
        let mut trial = room(&Site::room(), scanner, (0.0, 0.0));
        let emptied = room(&Site::new(&[[-3.5, -2.5, 3.5, 2.5]]), scanner, (0.0, 0.0));
        trial.scans[48..].clone_from_slice(&emptied.scans[48..]);
        assert_eq!(check(&trial).findings, []);
    }
}
