//! Public recordings, which are not part of the project. `FOSSOR_DATA` names their folder.

use crate::rig::play;
use fossor_formats::trajectory;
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
