//! Folders of frames: what belongs together, and in which frame and unit.

use crate::datasets::{depth_png, firsts, folder};
use crate::rig::{Played, play};
use fossor_core::geometry::{planar_pose, pose_from_xyz_rpy, transform};
use fossor_core::prelude::*;
use tempfile::TempDir;

fn texts(files: impl IntoIterator<Item = (String, String)>) -> TempDir {
    let files: Vec<_> = files.into_iter().collect();
    folder(&files.iter().map(|(name, text)| (name.as_str(), text.as_bytes())).collect::<Vec<_>>())
}

/// Clouds of one point, whose x counts them from 1.
fn named(names: &[&str]) -> TempDir {
    texts(names.iter().zip(1..).map(|(name, x)| (format!("{name}.xyz"), format!("{x} 0 0"))))
}

fn refusal(folder: &TempDir, changes: &[(&str, &str)]) -> String {
    play(folder.path(), changes).err().expect("it should be refused").to_string()
}

/// Points on the walls of a room.
fn room() -> impl Iterator<Item = Point> {
    (0..600u16).map(|step| {
        let ray = Point::new(f32::from(step).cos(), f32::from(step).sin(), (f32::from(step) * 0.37).sin() * 0.3);
        ray / (ray.x.abs() / 5.0).max(ray.y.abs() / 3.0)
    })
}

fn rows(points: impl Iterator<Item = Point>) -> String {
    points.map(|it| format!("{} {} {}\n", it.x, it.y, it.z)).collect()
}

fn first_point(played: &Played, frame: usize) -> Point {
    played.scans()[frame].1.cloud().points[0]
}

#[test]
fn unpadded_nanoseconds_play_in_order() {
    for mark in ['_', '.'] {
        let names = ["0", "5000000", "90000000", "100000000"].map(|nanos| format!("os1_1700000000{mark}{nanos}"));
        let played = play(named(&names.each_ref().map(String::as_str)).path(), &[]).unwrap();
        let nanos: Vec<i64> = played.scans().iter().map(|(stamp, _)| stamp.0 % 1_000_000_000).collect();
        assert_eq!((nanos, firsts(&played)[3].1), (vec![0, 5_000_000, 90_000_000, 100_000_000], 4.0));
    }
    let decimals = play(named(&["1700000000.25", "1700000000.5"]).path(), &[]).unwrap();
    assert_eq!(firsts(&decimals), [(1_700_000_000.25, 1.0), (1_700_000_000.5, 2.0)]);
}

#[test]
fn separate_recordings_are_refused_and_a_map_among_scans_is_left_out() {
    let days = named(&["1700000000.0", "1700000000.1", "1700086400.0", "1700086400.1"]);
    let restarted = named(&["0", "1", "2", "3", "4", "5"]);
    std::fs::write(restarted.path().join("times.txt"), "0\n0.5\n1\n0\n0.1\n0.2\n").unwrap();
    let by_name = [["run1_0", "run1_1", "run2_0", "run2_1"], ["hall0", "hall1", "yard0", "yard1"]].map(|it| named(&it));
    for folder in by_name.iter().chain([&days, &restarted]) {
        assert!(refusal(folder, &[]).contains("separate recordings"));
    }
    assert_eq!(play(days.path(), &[("to_s", "100")]).unwrap().scans().len(), 2);
    let played = play(named(&["0", "1", "map"]).path(), &[]).unwrap();
    assert_eq!(played.scans().len(), 2);
    played.says("such as map.xyz");
}

#[test]
fn tables_are_no_clouds_and_euroc_is_named() {
    let imu = &b"t,gx,gy,gz,ax,ay,az\n1,0,0,0,0,0,9.8\n"[..];
    let poses = &b"1 5 5 5 0 0 0 1\n2 5 5 6 0 0 0 1\n"[..];
    let mut files = vec![("imu.csv", imu), ("gt.csv", poses)];
    assert!(refusal(&folder(&files), &[]).contains("gt.csv holds poses; imu.csv holds IMU samples"));
    files.extend([("lidar/0.xyz", &b"1 0 0"[..]), ("lidar/1.xyz", b"2 0 0")]);
    assert_eq!(firsts(&play(folder(&files).path(), &[]).unwrap()), [(0.0, 1.0), (0.1, 2.0)]);
    assert!(refusal(&folder(&[("MH_01/mav0/imu0/data.csv", imu)]), &[]).contains("EuRoC"));
}

#[test]
fn viewpoints_give_the_path_whichever_frame_the_points_are_in() {
    for (is_fixed, offset_m) in [(true, 0.0), (false, 0.0), (true, 40.0), (false, 40.0)] {
        let in_room = |frame: u8| planar_pose(f64::from(frame) * 0.2, 0.0, f64::from(frame) * 0.05);
        let viewpoint = |frame| Pose::translation(offset_m, 0.0, 0.0) * in_room(frame);
        let seen = |frame| room().map(move |point| transform(&in_room(frame).inverse(), &point));
        let file = |frame: u8| {
            let pose = viewpoint(frame);
            let x = pose.translation.x;
            let q = pose.rotation;
            let body = rows(seen(frame).map(|point| if is_fixed { transform(&pose, &point) } else { point }));
            let header = format!("FIELDS x y z\nVIEWPOINT {x} 0 0 {} 0 0 {}\nPOINTS 600\nDATA ascii\n", q.w, q.k);
            (format!("{frame}.pcd"), header + &body)
        };
        let played = play(texts((0..4).map(file)).path(), &[]).unwrap();
        assert!((first_point(&played, 3) - seen(3).next().unwrap()).norm() < 1e-4, "{is_fixed} {offset_m}");
        assert!((played.truth[3].pose.to_matrix() - viewpoint(3).to_matrix()).norm() < 1e-9);
    }
}

#[test]
fn clouds_in_the_truth_s_frame_are_taken_back_by_it() {
    let file = |frame: u8| (format!("{frame}.xyz"), rows(room().map(|it| it + Point::x() * 30.0)));
    let truth = ("poses.txt".into(), "0 30 0 0 0 0 0 1\n0.1 31 0 0 0 0 0 1\n".into());
    let scans = texts((0..2).map(file).chain([truth]));
    let played = play(scans.path(), &[("truth", scans.path().join("poses.txt").to_str().unwrap())]).unwrap();
    assert_eq!([0, 1].map(|frame| first_point(&played, frame).x), [5.0, 4.0]);
}

#[test]
fn millimetres_become_metres() {
    let file = |frame: u8| (format!("{frame}.xyz"), rows(room().map(|point| point * 1000.0)));
    let played = play(texts((0..3).map(file)).path(), &[]).unwrap();
    assert_eq!(first_point(&played, 2).x, 5.0);
    played.says("taken as millimetres");
}

#[test]
fn a_short_first_scan_does_not_fix_the_unit_of_point_times() {
    let file = |(frame, micros)| (format!("{frame}.csv"), format!("x,y,z,t\n1,0,0,0\n2,0,0,{micros}\n"));
    let played = play(texts([2000, 100_000, 100_000].into_iter().enumerate().map(file)).path(), &[]).unwrap();
    let spans_s: Vec<f32> = played.scans().iter().map(|(_, scan)| scan.span_s()[1]).collect();
    assert_eq!(spans_s, [0.002, 0.1, 0.1]);
}

#[test]
fn bare_image_folders_need_intrinsics() {
    let png = depth_png(1502);
    let images = folder(&[("depth/9.png", &png), ("depth/10.png", &png), ("rgb/10.png", &png)]);
    assert!(refusal(&images, &[]).contains("source.intrinsics"));
    let scans = play(images.path(), &[("intrinsics", "[500,500,320,240]")]).unwrap().scans();
    let frames: Vec<_> = scans.iter().filter_map(|(_, scan)| scan.depth()).collect();
    assert_eq!((frames[0].color.is_some(), frames[1].color.is_some(), frames[1].camera.focal[0]), (false, true, 500.0));
    assert!((frames[0].depths[0] - 1.502).abs() < 1e-6);
}

#[test]
fn icl_nuim_s_frames_get_times_and_its_poses_are_mirrored() {
    let png = depth_png(5000);
    let q = pose_from_xyz_rpy([0.0; 3], [0.1, 0.2, 0.3]).rotation;
    let truth = format!("0 0 0 0 0 0 0 1\n1 1 2 3 {} {} {} {}\n", q.i, q.j, q.k, q.w);
    let sequence = folder(&[
        ("associations.txt", b"0 depth/0.png 0 rgb/0.png\n1 depth/1.png 1 rgb/1.png\n"),
        ("depth/0.png", &png),
        ("depth/1.png", &png),
        ("traj0.gt.freiburg", truth.as_bytes()),
    ]);
    for truth in ["auto", sequence.path().join("traj0.gt.freiburg").to_str().unwrap()] {
        let played = play(sequence.path(), &[("truth", truth)]).unwrap();
        assert_eq!([played.scans()[1].0, played.truth[1].stamp], [Stamp(33_333_333); 2]);
        let mirrored = pose_from_xyz_rpy([1.0, -2.0, 3.0], [-0.1, 0.2, -0.3]);
        assert!((played.truth[1].pose.to_matrix() - mirrored.to_matrix()).norm() < 1e-9);
    }
}
