//! A hand-held lidar without rings, and its IMU.

use super::odometry::Harness;
use super::scenery::{Scenery, direction};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use nalgebra::Vector3;

/// It starts tilted by 17° and already moving, and turns at up to 200°/s.
fn path(time: f64) -> Pose {
    let place = [1.5 * (0.7 * time).sin(), (0.9 * time).sin() * 0.8, 0.05 * (9.0 * time).sin()];
    pose_from_xyz_rpy(
        place,
        [0.25 + 0.15 * (3.0 * time).sin(), -0.15 + 0.2 * (2.0 * time).sin(), 1.4 * (1.0 - (2.5 * time).cos())],
    )
}

/// The worst error in the distance from the start, the last error of tilt in degrees, and the harness.
/// `stated` is the IMU's extrinsics as the method is told it, `unit` that of its accelerations, and `ahead_s` the
/// error of its clock.
fn carry(method: &str, stated: Pose, unit: f64, ahead_s: f64) -> (f64, f64, Harness) {
    let room = Scenery::room(4);
    let mut random = Random::new(1);
    let mut harness = Harness::new(method, Pose::identity());
    let lidar = Sensor::new("lidar", SensorKind::Lidar, Pose::identity());
    let imu = Sensor::new("imu", SensorKind::Imu, stated);
    let mut worst_m = 0.0f64;
    let mut tilt_deg = 0.0;
    for frame in 0..50 {
        let start = f64::from(frame) / 10.0;
        for time in (1..=20).map(|sample| start + f64::from(sample) / 200.0) {
            let [before, now, after] = [-1e-3, 0.0, 1e-3].map(|offset_s| path(time + offset_s) * mount());
            let world_acceleration =
                (before.translation.vector + after.translation.vector - 2.0 * now.translation.vector) * 1e6;
            let mut noisy = |value: Vector3<f64>, bias: f64, sigma| value.map(|it| it + bias + random.normal(sigma));
            let angular_velocity = noisy(before.inv_mul(&after).rotation.scaled_axis() / 2e-3, 0.01, 0.003);
            let acceleration =
                noisy(now.rotation.inverse() * (world_acceleration + Vector3::z() * 9.81), 0.08, 0.03) / unit;
            harness.observe(&imu, time + ahead_s, Reading::Imu(Imu { angular_velocity, acceleration }));
        }
        let ray = |at: u32| {
            (direction(at as f32 * 2.4 + frame as f32, (at as f32 * 0.37).sin() * 0.7 + 0.1), at as f32 / 6e4)
        };
        let cloud = room.rays((0..6000).map(ray), |time| path(start + f64::from(time)), 0.02, frame as u64);
        let found = harness.estimate(&lidar, start, Scan::new(cloud)).odom_from_base;
        worst_m = worst_m.max((found.translation.vector.norm() - path(start).translation.vector.norm()).abs());
        let [estimated, ground_truth] = [found, path(start)].map(|pose| pose.rotation.inverse() * Vector3::z());
        tilt_deg = estimated.angle(&ground_truth).to_degrees();
    }
    (worst_m, tilt_deg, harness)
}

fn mount() -> Pose {
    pose_from_xyz_rpy([0.05, -0.03, -0.1], [3.0, 0.0, 1.5])
}

#[test]
fn an_imu_levels_a_tilted_and_moving_start_in_either_unit() {
    let (_, alone_deg, _) = carry("Auto(prior: false)", mount(), 1.0, 0.0);
    for unit in [1.0, 9.81] {
        let (worst_m, tilt_deg, harness) = carry("Auto", mount(), unit, 0.0);
        assert!(worst_m < 0.02 && tilt_deg < 0.3 && alone_deg > 10.0, "{worst_m} m, {tilt_deg}°");
        assert_eq!(
            (harness.method.choice(), harness.journal.entries_from(0).len()),
            (Some("inertial"), usize::from(unit > 1.0))
        );
    }
}

#[test]
fn a_clock_that_is_off_is_allowed_for_with_a_warning() {
    for ahead_s in [0.03, -0.03] {
        let (worst_m, tilt_deg, harness) = carry("Auto", mount(), 1.0, ahead_s);
        assert!(worst_m < 0.05 && tilt_deg < 0.5, "{worst_m} m, {tilt_deg}°");
        assert_eq!(harness.method.choice(), Some("inertial"));
        assert!(harness.journal.entries_from(0).iter().any(|entry| entry.text.contains("clocks")));
    }
}

#[test]
fn an_imu_whose_mount_is_wrong_is_dropped_with_a_warning() {
    let (worst_m, _, harness) = carry("Auto", Pose::identity(), 1.0, 0.0);
    assert!(worst_m < 0.3, "{worst_m} m");
    assert_eq!(harness.method.choice(), Some("scan-to-map"));
    assert!(harness.journal.entries_from(0).iter().any(|entry| entry.text.contains("keep contradicting the IMU")));
}
