//! Public recordings, which are not part of the project. `FOSSOR_DATA` names their folder.

use crate::rig::{play, play_and_copy};
use fossor_core::geometry::{Projection, pose_at};
use fossor_core::prelude::*;
use fossor_formats::clouds;
use fossor_formats::trajectory;
use fossor_playback::Recording;
use std::path::PathBuf;

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FOSSOR_DATA").expect("FOSSOR_DATA names the folder of recordings")).join(name)
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn kitti_s_truth_is_the_lidar_s_path() {
    let played = play(&data("kitti-raw-0013"), &[]).unwrap();
    let derived = trajectory::read(&data("kitti-raw-0013/poses_velodyne_derived.txt")).unwrap().poses;
    assert_eq!((played.scans().len(), played.truth.len(), played.measurements.len()), (30, 30, 60));
    assert_eq!(played.warnings, "");
    for ((ours, derived), (stamp, _)) in played.truth.iter().zip(derived).zip(played.scans()) {
        let error = ours.pose.inv_mul(&derived.pose);
        assert!(error.translation.vector.norm() < 1e-4 && error.rotation.angle() < 1e-5 && ours.stamp == stamp);
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn every_recording_has_its_counts_and_survives_being_recorded() {
    for (name, counts) in [
        ("handheld-hall", &[20][..]),
        ("mines/jinchuan.pcd", &[1]),
        ("rgbd_dataset_freiburg1_rpy", &[60]),
        ("7scenes-redkitchen", &[200]),
        ("semantickitti", &[3]),
        ("kitti-odometry", &[2]),
        ("hdl32-pair", &[2]),
        ("mosd-tabletop", &[3]),
        ("radish-aces", &[7374, 7374]),
        ("pcd", &[6]),
        ("ply", &[4]),
        ("ros-bags/ros1/pointcloud2_lz4.bag", &[1]),
        ("ros-bags/ros1/husky_imu_odom_gps_bz2.bag", &[3952, 11865, 989]),
        ("ros-bags/ros1/raspicam_compressed.bag", &[1]),
        ("ros-bags/ros1/laserscan_old_index.bag", &[360]),
        ("ros-bags/mcap", &[2, 17]),
        ("ros-bags/ros2/turtlebot", &[357, 920]),
        ("ros-bags/ros2/vlp16", &[4]),
        ("ros-bags/ros1/realsense_sdk.bag", &[2]),
        ("ros-bags/ros1/ouster_packets.bag", &[1, 10]),
    ] {
        let recording = Recording::open(&data(name), &Default::default()).unwrap();
        let mut read = vec![0; recording.sensors.len()];
        for item in recording.read(recording.window(&Default::default()).unwrap()).unwrap() {
            if let fossor_playback::Content::Reading { sensor, .. } = item.unwrap().content {
                read[sensor] += 1;
            }
        }
        assert_eq!(read, counts, "{name}");
        let is_heavy = name.starts_with(['7', 'r']) && !name.starts_with("ros") && name != "radish-aces";
        play_and_copy(&data(name), if is_heavy { &[("to_s", "0.2")] } else { &[] });
    }
}

/// The makers' decoder does not advance the azimuth within the last firing of each packet, drops
/// some second returns, and cuts its scans straight ahead rather than between messages. Elsewhere
/// the two must agree.
#[test]
#[ignore = "needs FOSSOR_DATA"]
fn the_vlp_16_decoding_agrees_with_its_makers() {
    let scans = play(&data("ros-bags/ros2/vlp16"), &[]).unwrap().scans();
    let theirs = clouds::read(&data("ros-bags/ros2/vlp16/1673400472138016708.pcd"), Default::default()).unwrap().cloud;
    let ours = scans[3].1.cloud();
    let distance =
        |point: usize| theirs.points.iter().map(|other| (other - ours.points[point]).norm()).fold(f32::MAX, f32::min);
    let is_comparable = |&point: &usize| {
        ours.input_index(point) % 384 < 320 && ours.input_index(point) % 64 < 32 && ours.input_index(point) < 148 * 384
    };
    let worst = (0..ours.len()).filter(is_comparable).map(distance).fold(0.0, f32::max);
    let mean = (0..ours.len()).map(distance).sum::<f32>() / ours.len() as f32;
    assert!(worst < 0.005 && mean < 0.002 && ours.len().abs_diff(theirs.len()) < 30, "{worst}, {mean}");
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn a_real_lidar_s_beams_are_found() {
    for (name, beams) in [
        ("kitti-raw-0013", 64),
        ("semantickitti", 64),
        ("kitti-odometry", 64),
        ("hdl32-pair", 32),
        ("ros-bags/ros2/vlp16", 16),
        ("ros-bags/mcap", 64),
        ("ros-bags/ros2/turtlebot", 1),
    ] {
        for (_, scan) in play(&data(name), &[]).unwrap().scans() {
            let image = scan.range_image();
            let shown = image.ranges.iter().filter(|&&range| range > 0.0).count() as f64 / scan.cloud().len() as f64;
            // A beam that has no return has no row.
            assert!(
                (beams - 1..=beams).contains(&image.size()[1]) && shown > 0.85,
                "{name}: {:?} shows {shown}",
                image.size()
            );
        }
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn depth_frames_agree_under_their_ground_truth_poses() {
    for name in ["rgbd_dataset_freiburg1_rpy", "7scenes-redkitchen"] {
        let played = play(&data(name), &[("to_s", "0.5")]).unwrap();
        let [(first_stamp, first), (later_stamp, later)] = [0, 8].map(|frame| played.scans()[frame].clone());
        let [first_pose, later_pose] = [first_stamp, later_stamp].map(|stamp| pose_at(&played.truth, stamp).unwrap());
        let first_from_later = first_pose.inv_mul(&later_pose).cast::<f32>();
        let frame = first.depth().unwrap();
        let gap = |point: &Point| {
            let moved = (first_from_later * nalgebra::Point3::from(*point)).coords;
            frame
                .camera
                .pixel(&moved)
                .map(|pixel| frame.depths[pixel])
                .filter(|&depth| depth > 0.0)
                .map(|depth| (depth - moved.z).abs())
        };
        let mut gaps: Vec<f32> = later.cloud().points.iter().filter_map(gap).collect();
        gaps.sort_by(f32::total_cmp);
        assert!(gaps[gaps.len() / 2] < 0.03, "{name}: {}", gaps[gaps.len() / 2]);
    }
}

/// The figures are those of `ouster-sdk` 1.0.1.
#[test]
#[ignore = "needs FOSSOR_DATA"]
fn raw_ouster_packets_agree_with_their_makers_decoder() {
    let played = play(&data("ros-bags/ros1/ouster_packets.bag"), &[]).unwrap();
    let (stamp, scan) = played.scans().remove(0);
    assert_eq!((stamp, scan.cloud().len()), (Stamp(291_159_252_580), 28_751));
    assert!((scan.cloud().points[20_000] - Point::new(-0.605572, 1.713554, -0.114133)).norm() < 1e-3);
    let sample = |(_, it): &(usize, Measurement)| match it.reading {
        Reading::Imu(imu) => Some((it.stamp, (imu.acceleration.z * 1e4).round())),
        _ => None,
    };
    assert_eq!(played.measurements.iter().find_map(sample), Some((Stamp(291_194_727_070), 99_671.0)));
}
