//! Where TF and a URDF put the sensors of a bag.

use crate::made::{Entry, edge, header, scan, sorted, tf, wheels};
use crate::rig::{Played, play, play_and_copy};
use fossor_core::geometry::{planar_pose, transform, yaw};
use fossor_core::prelude::*;
use fossor_formats::ros::encode;

fn times() -> impl Iterator<Item = f64> {
    (0..300).map(|step| 100.0 + f64::from(step) / 10.0)
}

/// The lidar's mount at each of its scans.
fn mounts(played: &Played) -> Vec<Pose> {
    let lidar = played.sensors.iter().find(|it| it.kind == SensorKind::Lidar).unwrap();
    played.scans().iter().map(|(_, scan)| lidar.mount_at(scan)).collect()
}

fn with_urdf(entries: Vec<Entry>, joint: &str) -> Played {
    let bag = sorted(entries);
    let urdf = bag.path().join("robot.urdf");
    let links = r#"<parent link="base_link"/><child link="lidar"/>"#;
    std::fs::write(&urdf, format!(r#"<robot><joint name="j" {joint}{links}</joint></robot>"#)).unwrap();
    play(bag.path(), &[("robot", urdf.to_str().unwrap())]).unwrap()
}

#[test]
fn a_mount_follows_its_joint_however_late_that_first_moves() {
    let angle = |at: f64| (at - 125.0).max(0.0) * 0.2;
    let turned = |at: f64| encode::transforms(&[edge(at, "base_link", "lidar", planar_pose(0.3, 0.0, angle(at)))]);
    let played = play_and_copy(
        sorted(times().flat_map(|at| [("/tf", at, turned(at)), scan("/points", at)]).collect()).path(),
        &[],
    );
    assert_eq!(mounts(&played).len(), 300);
    for (mount, at) in mounts(&played).iter().zip(times()) {
        assert!((yaw(mount) - angle(at)).abs() < 1e-6 && (mount.translation.x - 0.3).abs() < 1e-9, "{at}");
    }
}

#[test]
fn tf_overrules_the_zero_of_a_urdf_s_joint() {
    let entries = times().flat_map(|at| [tf("/tf", at, "base_link", "lidar", 0.7), scan("/points", at)]).collect();
    assert_eq!(with_urdf(entries, r#"type="prismatic"><origin xyz="0.2 0 0"/>"#).mount("/points"), [0.7, 0.0, 0.0]);
}

#[test]
fn a_urdf_may_turn_a_joint_by_a_quaternion() {
    let played = with_urdf(vec![scan("/points", 1.0)], r#"type="fixed"><origin quat_xyzw="0 0 0.6 0.8"/>"#);
    assert!((yaw(&mounts(&played)[0]) - 2.0 * 0.6f64.asin()).abs() < 1e-9);
}

#[test]
fn one_bad_edge_costs_that_edge() {
    let mount = |child, x| edge(1.0, "base_link", child, Pose::translation(x, 0.0, 0.0));
    let edges = encode::transforms(&[mount("broken", f64::NAN), mount("lidar", 0.4)]);
    let played = play(sorted(vec![("/tf_static", 1.0, edges), scan("/points", 1.0)]).path(), &[]).unwrap();
    assert_eq!(played.mount("/points"), [0.4, 0.0, 0.0]);
}

#[test]
fn of_several_robots_each_lidar_takes_its_own_base_and_wheels() {
    let cloud = |at: f64, frame| encode::point_cloud(&header(at, frame), &Cloud::from_points(vec![Point::x()]), &[]);
    let mut entries = vec![
        tf("/tf_static", 100.0, "a/base_link", "a/lidar", 0.1),
        tf("/tf_static", 100.0, "b/base_link", "b/lidar", 0.2),
    ];
    for at in times().take(20) {
        entries.extend([("/a/points", at, cloud(at, "a/lidar")), wheels("/a/odom", at, "a/base_link", 0.1, 0.0)]);
        entries.extend([("/b/points", at, cloud(at, "b/lidar")), wheels("/b/odom", at, "b/base_link", 0.2, 0.0)]);
    }
    let bag = sorted(entries);
    for (lidar, odometry, x) in [("/a/points", "/a/odom", 0.1), ("/b/points", "/b/odom", 0.2)] {
        let played = play(bag.path(), &[("lidar", lidar)]).unwrap();
        assert_eq!(played.sensors.iter().map(|it| it.name.as_str()).collect::<Vec<_>>(), [lidar, odometry]);
        assert_eq!(played.mount(lidar), [x, 0.0, 0.0]);
    }
}

#[test]
fn a_cloud_in_a_fixed_frame_goes_back_to_its_sensor() {
    let post = Point::new(50.0, 1.0, 0.0);
    let mut entries = vec![tf("/tf_static", 100.0, "base_link", "lidar", 0.5)];
    for at in times().take(30) {
        let cloud = encode::point_cloud(&header(at, "odom"), &Cloud::from_points(vec![post]), &[]);
        entries.extend([tf("/tf", at, "odom", "base_link", at - 100.0), ("/points", at, cloud)]);
    }
    let played = play_and_copy(sorted(entries).path(), &[]);
    assert_eq!(played.scans().len(), 30);
    for ((stamp, scan), mount) in played.scans().iter().zip(mounts(&played)) {
        let wanted = post - Point::x() * (stamp.seconds() - 100.0) as f32;
        assert!((transform(&mount, &scan.cloud().points[0]) - wanted).norm() < 1e-4);
    }
}
