//! Registration from the command line, and odometry on real recordings.

use crate::support::{Bench, real_data, short_scene};
use fossor::core::geometry::{planar_pose, pose_from_xyz_rpy, transformed};
use fossor::formats::{clouds, ply, poses};
use fossor::prelude::*;
use serde_json::Value;
use std::path::Path;

fn register(bench: &Bench, arguments: &[&str]) -> (Value, Pose) {
    let ran = bench.fossor(&[&["register", "--json"], arguments].concat());
    let found: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(ran.status, Some(i32::from(found["converged"] != true)), "{ran:?}");
    let rows: Vec<Vec<f64>> = serde_json::from_value(found["target_from_source"].clone()).unwrap();
    (found, poses::from_matrix(&rows.concat()).unwrap())
}

fn is_near(found: &Pose, truth: &Pose, metres: f64, degrees: f64) -> bool {
    let between = truth.inv_mul(found);
    between.translation.vector.norm() < metres && between.rotation.angle().to_degrees() < degrees
}

/// Writes a cloud as it is seen from `pose`.
fn write_moved(bench: &Bench, cloud: &Path, pose: &Pose, name: &str) {
    let points = clouds::read(cloud, Default::default()).unwrap().cloud.points;
    let moved = Cloud::from_points(transformed(&pose.inverse(), &points).collect());
    ply::write_cloud(&mut std::io::BufWriter::new(std::fs::File::create(bench.path(name)).unwrap()), &moved).unwrap();
}

#[test]
fn register_aligns_two_exported_scans_and_its_output_is_a_guess() {
    let bench = Bench::new();
    bench.write("room.ron", &short_scene("").replace("blocks: 1", "blocks: 3"));
    bench.succeed(&["run", "room.ron", "--pipeline", "none", "--record", "room.mcap", "--out", "out"]);
    bench.succeed(&["export", "room.mcap", "--out", "scans"]);
    let truth = pose_from_xyz_rpy([0.2, -0.1, 0.05], [0.02, 0.0, 0.1]);
    write_moved(&bench, &bench.path("scans/000015.ply"), &truth, "moved.ply");
    let clouds = ["scans/000010.ply", "moved.ply"];

    let (found, pose) = register(&bench, &clouds);
    assert!(found["converged"] == true && found["method"] == "gicp" && is_near(&pose, &truth, 0.005, 0.1), "{found}");
    assert!(found["information"][5][5].as_f64().unwrap() > 1e4 && found["weak"] == serde_json::json!([]));
    bench.write("guess.txt", &bench.succeed(&["register", clouds[0], clouds[1]]));
    let timid = [&clouds[..], &["--method", "point-to-plane", "--set", "max_distance_m=0.04"]].concat();
    assert!(is_near(&register(&bench, &[&timid[..], &["--guess", "guess.txt"]].concat()).1, &truth, 0.005, 0.1));
    write_moved(&bench, &bench.path("scans/000015.ply"), &(truth * planar_pose(0.7, 0.5, 0.6)), "moved.ply");
    assert_eq!(register(&bench, &timid).0["converged"], false);
}

#[test]
fn register_names_what_is_wrong_with_its_input() {
    let bench = Bench::new();
    bench.write("few.xyz", "1 2 3\n4 5 6\n");
    bench.write("guess.txt", "1 0 0\n0 1 0\n");
    assert_eq!(register(&bench, &["few.xyz", "few.xyz"]).0["converged"], false);
    bench.refuse(&["register", "few.xyz", "gone.ply"], &["gone.ply"]);
    let cases = [
        (["--method", "gicb"], "did you mean `gicp`?"),
        (["--set", "voxel=1"], "did you mean `voxel_m`?"),
        (["--set", "voxel_m=0"], "must be between"),
        (["--guess", "guess.txt"], "guess.txt"),
    ];
    for ([flag, value], words) in cases {
        bench.refuse(&["register", "few.xyz", "few.xyz", flag, value], &[words]);
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn every_method_aligns_the_hdl_32e_pair() {
    let [target, source, truth] =
        ["251370668.pcd", "251371071.pcd", "relative.txt"].map(|it| real_data(&format!("hdl32-pair/{it}")));
    let truth = poses::read_matrix(truth.as_ref()).unwrap();
    for method in
        "auto point-to-point point-to-plane gicp mesh-gicp hybrid-icp nicp snicp photometric global".split(' ')
    {
        let (found, pose) = register(&Bench::new(), &[&target, &source, "--method", method]);
        assert!(found["converged"] == true && is_near(&pose, &truth, 0.05, 1.0), "{method}: {found}");
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn global_finds_a_loop_from_any_heading_and_claims_no_false_one() {
    let bench = Bench::new();
    let [first, again, farther] =
        [52, 4501, 88].map(|it| real_data(&format!("semantickitti/sequences/00/velodyne/{it:06}.bin")));
    let truth = register(&bench, &[&first, &again, "--method", "gicp"]).1;
    assert!((truth.translation.vector.norm() - 3.0).abs() < 0.1);
    for turn in (0..8).map(|eighth| planar_pose(0.0, 0.0, 0.1 + 0.79 * f64::from(eighth))) {
        write_moved(&bench, again.as_ref(), &turn, "again.ply");
        let (found, pose) = register(&bench, &[&first, "again.ply", "--method", "global"]);
        assert!(found["converged"] == true && is_near(&pose, &(truth * turn), 0.05, 0.2), "{found}");
        write_moved(&bench, farther.as_ref(), &turn, "farther.ply");
        assert_eq!(register(&bench, &[&first, "farther.ply", "--method", "global"]).0["converged"], false);
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn the_default_follows_hand_held_cameras_more_closely_than_open3d() {
    let bench = Bench::new();
    for (name, open3d_m, open3d_deg) in [("rgbd_dataset_freiburg1_rpy", 0.069, 3.3), ("7scenes-redkitchen", 0.046, 1.6)]
    {
        bench.succeed(&["replay", &real_data(name), "--pipeline", "odometry", "--out", "out"]);
        let errors = bench.succeed(&["eval", "out/trajectory.tum", "out/truth.tum", "--rpe-frames", "30", "--json"]);
        let errors: Value = serde_json::from_str(&errors).unwrap();
        let is_below = |name: &str, limit: f64| errors[name].as_f64().unwrap() < limit;
        assert!(is_below("rpe_m", 0.7 * open3d_m) && is_below("rpe_deg", open3d_deg), "{name}: {errors}");
        assert_eq!(bench.json("out/report.json")["metrics"]["lost_frames"], 0.0);
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs FOSSOR_DATA"]
fn the_hall_walked_back_and_forth_for_minutes_is_never_lost() -> fossor::Result<()> {
    const KISS_ICP_ATE_M: f64 = 0.081;
    let bench = Bench::new();
    let truth = std::fs::read_to_string(real_data("handheld-hall-truth.tum")).unwrap();
    let rows: Vec<&str> = truth.lines().collect();
    let mut lines = String::new();
    std::fs::create_dir(bench.path("scans")).unwrap();
    for (frame, scan) in (0..20).chain((1..19).rev()).cycle().take(360).enumerate() {
        let file = real_data(&format!("handheld-hall/full{}.pcd", 56 + scan));
        std::os::unix::fs::symlink(file, bench.path(&format!("scans/{frame:04}.pcd"))).unwrap();
        lines += &format!("{} {}\n", frame as f64 / 2.0, rows[scan].split_once(' ').unwrap().1);
    }
    bench.write("truth.tum", &lines);
    let scene = Scene::replay(bench.path("scans")).with_setting("source.truth", bench.path("truth.tum").display());
    let report = scene.with_pipeline("odometry").run()?;
    assert!(report.metric("ate_m")? < KISS_ICP_ATE_M && report.metric("lost_frames")? == 0.0, "{:?}", report.metrics);
    Ok(())
}

#[test]
fn an_imu_that_contradicts_the_scans_is_blamed_for_its_real_fault() {
    let bench = Bench::new();
    bench.fossor(&["run", "handheld", "--set", "max_time_s=14", "--pipeline", "odometry", "--record", "a.mcap"]);
    for (fault, cause) in [
        (r#"source.mounts={"/imu": (rpy_deg: (180, 0, 0))}"#, "mount"),
        ("source.angular_rate_unit_rad_s=2.5", "unit"),
        (r#"source.time_offsets_s={"/imu": 0.2}"#, "clock"),
    ] {
        let warnings = bench.fossor(&["replay", "a.mcap", "--set", fault]).stderr;
        for word in ["mount", "unit", "clock"] {
            assert_eq!(warnings.contains(word), word == cause, "{warnings}");
        }
    }
}
