//! Bags as other recorders write them: no manifest says what their topics are.

use crate::made::{bag, header, imu, scan, tf};
use crate::rig::{play, play_and_copy};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use fossor_formats::ros::encode;

#[test]
fn static_transforms_of_several_publishers_in_the_first_split_mount_a_later_window() {
    let first = vec![
        tf("/tf_static", 100.0, "base_link", "mast", 1.0),
        tf("/tf_static", 100.1, "mast", "lidar", 0.5),
        scan("/points", 101.0),
    ];
    let bag = bag(&[
        first,
        vec![scan("/points", 110.0), imu(110.5, 110.5, 9.8), scan("/points", 111.0), scan("/points", 112.0)],
    ]);
    let played = play_and_copy(bag.path(), &[("from_s", "10"), ("to_s", "12")]);
    assert_eq!(played.scans().iter().map(|(stamp, _)| stamp.seconds()).collect::<Vec<_>>(), [110.0, 111.0]);
    assert_eq!(played.mount("/points"), [1.5, 0.0, 0.0]);
    played.says("found no mount of `/imu` (frame `imu`) on `base_link`");
    played.says("no deskewing");

    let urdf = bag.path().join("robot.urdf");
    let joint =
        r#"<joint name="j" type="fixed"><parent link="mast"/><child link="lidar"/><origin xyz="2 0 0"/></joint>"#;
    std::fs::write(&urdf, format!("<robot>{joint}</robot>")).unwrap();
    let stated =
        play(bag.path(), &[("robot", urdf.to_str().unwrap()), ("mounts", r#"{"imu": (xyz_m: (0, 0, 4))}"#)]).unwrap();
    assert_eq!((stated.mount("/points"), stated.mount("/imu")), ([3.0, 0.0, 0.0], [0.0, 0.0, 4.0]));
    assert!(!stated.warnings.contains("no mount"));
}

#[test]
fn of_two_candidates_the_choice_is_said_and_can_be_changed() {
    let bag = bag(&[vec![scan("/cloud_registered", 5.0), scan("/points", 6.0)]]);
    play(bag.path(), &[]).unwrap().says(
        "took `/points` as the lidar, not `/cloud_registered`; choose with `--set source.lidar=/cloud_registered`",
    );
    assert_eq!(play(bag.path(), &[("lidar", "/cloud_registered")]).unwrap().scans()[0].0.seconds(), 5.0);
    for (change, wanted) in [
        (("lidar", "/point"), "did you mean `/points`?"),
        (("lidar", "none"), "found no sensor"),
        (("from_s", "9"), "lasts 1.000 s"),
    ] {
        assert!(play(bag.path(), &[change]).err().unwrap().to_string().contains(wanted), "{wanted}");
    }
}

#[test]
fn an_imu_in_g_on_another_clock_and_out_of_order_is_put_right() {
    let samples = (0..40).map(|step| {
        let late_s =
            [(30, 0.25), (35, 2.0)].iter().find(|(which, _)| *which == step).map_or(0.0, |(_, late_s)| *late_s);
        imu(1000.0 + f64::from(step) / 8.0, 20.0 + f64::from(step) / 8.0 - late_s, 1.0)
    });
    let played = play_and_copy(bag(&[[scan("/points", 1000.0)].into_iter().chain(samples).collect()]).path(), &[]);
    let samples = played
        .measurements
        .iter()
        .filter_map(|(_, it)| if let Reading::Imu(imu) = it.reading { Some((it.stamp, imu)) } else { None });
    let samples: Vec<_> = samples.collect();
    assert!(samples.len() == 39 && samples.is_sorted_by_key(|(stamp, _)| *stamp));
    assert_eq!((samples[0].0.seconds(), samples[0].1.acceleration.z), (1000.0, 9.80665));
    for text in ["in g;", "an offset of +980.000 s", "dropped 1 messages of `/imu`"] {
        played.says(text);
    }
}

#[test]
fn depth_takes_its_intrinsics_and_its_nearest_colour() {
    let camera = Pinhole::new([2, 1], [100.0, 100.0, 0.0, 0.0]);
    let depth = |seconds, metres| {
        (
            "/cam/depth/image",
            seconds,
            encode::depth_image(&header(seconds, "eye"), &DepthFrame::new(camera, vec![metres, 0.0], None)),
        )
    };
    let color = |seconds, grey| {
        (
            "/cam/rgb/image",
            seconds,
            encode::color_image(&header(seconds, "eye"), &Image::new([2, 1], vec![[grey; 3]; 2], None)),
        )
    };
    let info = ("/cam/depth/camera_info", 9.0, encode::camera_info(&header(9.0, "eye"), &camera));
    let entries = vec![color(4.97, 1), depth(5.0, 1500.0), color(5.01, 2), depth(6.0, 1500.0), info];
    let played = play_and_copy(bag(std::slice::from_ref(&entries)).path(), &[]);
    assert_eq!(
        played.scans().iter().map(|(_, scan)| scan.cloud().colors.clone()).collect::<Vec<_>>(),
        [vec![[2; 3]], vec![]]
    );
    played.says("the median depth is 1500.000 m, which is implausible");

    let uncalibrated = bag(&[entries[..4].to_vec()]);
    assert!(play(uncalibrated.path(), &[]).err().unwrap().to_string().contains("--set source.intrinsics="));
    let stated = play(uncalibrated.path(), &[("intrinsics", "[50, 50, 1, 1]"), ("depth_units_per_m", "1000")]).unwrap();
    assert!((stated.scans()[0].1.cloud().points[0] - Point::new(-0.03, -0.03, 1.5)).norm() < 1e-6);
}

#[test]
fn a_tf_pair_serves_as_wheels_as_truth_and_as_a_trajectory() {
    let moves = (0..3).flat_map(|step| {
        [
            tf("/tf", 5.0 + f64::from(step), "map", "odom", 10.0),
            tf("/tf", 5.5 + f64::from(step), "odom", "base_link", step.into()),
        ]
    });
    let bag = bag(&[moves.collect()]);
    let played = play_and_copy(bag.path(), &[("truth", "map:base_link")]);
    played.says("took the TF pair `odom:base_link` as the wheels");
    assert!(matches!(played.measurements[2].1.reading, Reading::Wheels(wheels) if wheels.pose.translation.x == 2.0));
    assert_eq!(played.truth.iter().map(|it| it.pose.translation.x).collect::<Vec<_>>(), [10.0, 11.0, 12.0]);
    assert_eq!(fossor_playback::read_poses(bag.path(), Some("map:base_link"), "truth").unwrap().poses, played.truth);
}
