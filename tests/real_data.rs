//! Odometry and evaluation on real data, against the figures of other tools.

use crate::support::{Bench, real_data};
use serde_json::Value;

fn evaluate(bench: &Bench, estimate: &str, truth: &str) -> Value {
    serde_json::from_str(&bench.succeed(&["eval", estimate, truth, "--json"])).unwrap()
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn eval_gives_evo_s_figures() {
    let cases = [
        ("freiburg1_xyz-rgbdslam.txt", "freiburg1_xyz-groundtruth.txt", 0.013470089, 785),
        ("KITTI_00_ORB.txt", "KITTI_00_gt.txt", 1.303449715, 4541),
    ];
    for (estimate, truth, ate_m, pairs) in cases {
        let [estimate, truth] = [estimate, truth].map(|name| real_data(&format!("trajectories/{name}")));
        let errors = evaluate(&Bench::new(), &estimate, &truth);
        assert!((errors["ate_m"].as_f64().unwrap() - ate_m).abs() < 1e-6 && errors["pairs"] == pairs, "{errors}");
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn kitti_odometry_is_within_a_tenth_of_kiss_icp_with_or_without_the_imu() {
    const KISS_ICP_ATE_M: f64 = 0.054;
    let bench = Bench::new();
    let drive = real_data("kitti-raw-0013");
    for imu in ["source.imu=none", "source.imu=auto"] {
        bench.succeed(&["replay", &drive, "--pipeline", "odometry", "--set", imu, "--out", "out"]);
        let errors = evaluate(&bench, "out/trajectory.tum", &format!("{drive}/poses_velodyne_derived.txt"));
        assert!(errors["ate_m"].as_f64().unwrap() <= 1.1 * KISS_ICP_ATE_M, "{imu}: {errors}");
        assert!(!bench.path("out/map.ply").exists());
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn a_replay_takes_slam_says_so_and_repeats() {
    let bench = Bench::new();
    let drive = real_data("kitti-raw-0013");
    let ran = bench.fossor(&["replay", &drive, "--threads", "2", "--out", "two"]);
    assert!(ran.status == Some(0) && ran.stderr.contains("pipeline `slam`"), "{ran:?}");
    bench.succeed(&["run", "two/scene.ron", "--threads", "1", "--out", "one"]);
    for name in ["trajectory.tum", "map.ply", "map.pgm"] {
        assert!(
            std::fs::read(bench.path("one").join(name)).unwrap()
                == std::fs::read(bench.path("two").join(name)).unwrap()
        );
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn the_same_defaults_track_a_hand_held_depth_camera() -> fossor::Result<()> {
    const OPEN3D_ATE_M: f64 = 0.041;
    let report = fossor::Scene::replay(real_data("7scenes-redkitchen")).with_pipeline("odometry").run()?;
    assert!(report.metric("ate_m")? < OPEN3D_ATE_M && report.metric("lost_frames")? == 0.0, "{:?}", report.metrics);
    Ok(())
}
