//! Pose graphs, loops and maps, from the command line.

use crate::support::{Bench, real_data};
use serde_json::Value;

fn figures(bench: &Bench, arguments: &[&str]) -> Value {
    serde_json::from_str(&bench.succeed(&[arguments, &["--json"]].concat())).unwrap()
}

#[test]
fn a_graph_without_vertices_is_solved_and_written_with_them() {
    let bench = Bench::new();
    let side = |from| format!("EDGE_SE2 {from} {} 2 0 1.5707963267948966 1 0 0 1 0 1\n", (from + 1) % 4);
    bench.write("square.g2o", &(0..4).map(side).collect::<String>());
    assert!(figures(&bench, &["optimize", "square.g2o", "--out", "solved.g2o"])["cost"].as_f64().unwrap() < 1e-12);
    let solved = bench.text("solved.g2o");
    let corner = solved.lines().find_map(|line| line.strip_prefix("VERTEX_SE2 2 ")).unwrap().split(' ');
    assert!(corner.take(2).all(|metres| (metres.parse::<f64>().unwrap() - 2.0).abs() < 1e-6));
    assert!(solved.ends_with(&bench.text("square.g2o")));
    bench.write("bad.g2o", "VERTEX_SE2 0 0 0 0\nEDGE_SE2 0 1 nan 0 0 1 0 0 1 0 1\n");
    bench.refuse(&["optimize", "bad.g2o", "--out", "solved.g2o"], &["bad.g2o:2", "`nan`"]);
    assert_eq!(bench.text("solved.g2o"), solved);
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn public_graphs_reach_gtsam_s_cost_and_lose_no_edge_to_the_robust_option() {
    for (name, cost) in [("intel", 22.502), ("parking-garage", 0.6342), ("sphere2500", 675.70)] {
        let graph = real_data(&format!("pose-graphs/{name}.g2o"));
        let found = figures(&Bench::new(), &["optimize", &graph, "--gtsam", "--robust", "--out", "out.g2o"]);
        assert!(
            (found["cost"].as_f64().unwrap() / cost - 1.0).abs() < 1e-3 && found["rejected"] == 0,
            "{name}: {found}"
        );
    }
}

/// A round of a kitchen by a small lidar.
fn kitchen_round(bench: &Bench, name: &str, more: &str) {
    let source = r#"Simulated(world: "kitchen", robot: "tracked-lidar", motion: Tour(speed_m_s: 1.5, turn_deg_s: 90))"#;
    bench.write(name, &format!(r#"Scene(version: 1, source: {source}, set: {{"lidar.columns": 256}}, {more})"#));
}

fn metric(bench: &Bench, folder: &str, name: &str) -> f64 {
    bench.json(&format!("{folder}/report.json"))["metrics"][name].as_f64().unwrap()
}

#[test]
fn a_stored_map_is_exported_refined_and_found_again_from_an_unknown_start() {
    let bench = Bench::new();
    kitchen_round(&bench, "round.ron", "");
    let exports = ["--set", "export.voxel_m=0.03", "--set", "export.format=las", "--set", "export.octomap_m=0.2"];
    bench.succeed(&[&["run", "round.ron", "--save-map", "--out", "first"][..], &exports].concat());
    assert!(bench.path("first/map.bt").exists() && metric(&bench, "first", "map_error_m") < 0.04);
    assert!(figures(&bench, &["eval", "first/map.las", "first/map.ply"])["map_error_m"].as_f64().unwrap() < 0.005);
    assert!(figures(&bench, &["optimize", "first/graph.g2o", "--out", "again.g2o"])["edges"].as_u64().unwrap() > 15);

    let edits = "Edits(version: 1, edits: [Measure(a: 0, b: 1, xyz_m: (5, 0, 0), rpy_deg: (0, 0, 90))])";
    bench.write("edits.ron", edits);
    bench.succeed(&["refine", "first", "--edits", "edits.ron", "--out", "refined"]);
    assert!(bench.succeed(&["refine", "refined"]).contains("edited"));
    bench.write("edits.ron", "Edits(version: 1, edits: [Delete(0, 4000)])");
    bench.refuse(&["refine", "first", "--edits", "edits.ron", "--out", "refined"], &["edits.ron", "edit 1", "4000"]);

    // A replay from the middle knows nothing of where it begins.
    bench.succeed(&["run", "round.ron", "--seed", "2", "--record", "second.mcap", "--out", "second"]);
    bench.succeed(&["replay", "second.mcap", "--from", "5", "--map", "first", "--out", "placed"]);
    let last = |folder: &str| {
        fossor::formats::trajectory::read(&bench.path(folder).join("trajectory.tum")).unwrap().poses.pop()
    };
    let off = last("second").unwrap().pose.inv_mul(&last("placed").unwrap().pose);
    assert!(off.translation.vector.norm() < 0.05 && metric(&bench, "placed", "map_matches") >= 5.0, "{off}");
    bench.refuse(&["run", "round.ron", "--map", "second"], &["second", "--save-map"]);
}

#[test]
fn a_knocked_lidar_is_calibrated_and_a_replay_applies_that() {
    let bench = Bench::new();
    let knock = "events: [At(seconds: 0, event: Knock(xyz_m: (0.08, -0.05, 0.04), rpy_deg: (3, -4, 6)))]";
    kitchen_round(&bench, "round.ron", knock);
    bench.succeed(&["run", "round.ron", "--record", "round.mcap", "--out", "knocked"]);
    bench.succeed(&["calibrate", "round.mcap", "--out", "lidar.ron"]);
    let found = fossor::mapping::calibration::Calibration::read(&bench.path("lidar.ron")).unwrap();
    let truth = fossor::core::geometry::pose_from_xyz_rpy([0.08, -0.05, 0.59], [3.0, -4.0, 6.0].map(f64::to_radians));
    let off = truth.inv_mul(&found.mounts["lidar"].pose());
    assert!(off.translation.vector.norm() < 0.015 && off.rotation.angle().to_degrees() < 0.5, "{found:?}");
    bench.succeed(&["replay", "round.mcap", "--calibration", "lidar.ron", "--out", "calibrated"]);
    assert!(metric(&bench, "calibrated", "ate_m") < 0.5 * metric(&bench, "knocked", "ate_m"));

    bench.write("other.ron", &bench.text("lidar.ron").replace("\"lidar\"", "\"lidor\""));
    bench.refuse(&["replay", "round.mcap", "--calibration", "other.ron", "--out", "none"], &["lidor", "`lidar`"]);
    bench.refuse(&["calibrate", "round.mcap", "--depth", "--out", "lidar.ron"], &["round.mcap", "bare wall"]);
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn real_lasers_and_a_depth_camera_are_mapped_with_no_settings() {
    let bench = Bench::new();
    bench.succeed(&["replay", &real_data("radish-aces/aces.clf.bz2"), "--out", "aces"]);
    let errors = figures(&bench, &["eval", "aces/trajectory.tum", &real_data("radish-aces/aces.relations")]);
    assert!(
        errors["relation_m"].as_f64().unwrap() <= 0.05 && errors["relation_deg"].as_f64().unwrap() <= 0.6,
        "{errors}"
    );
    assert!(metric(&bench, "aces", "revisit_error_m") < 0.04);
    bench.succeed(&["replay", &real_data("ros-bags/ros2/turtlebot"), "--out", "turtlebot"]);
    assert!(metric(&bench, "turtlebot", "wall_thickness_m") < 0.13);
    bench.succeed(&["replay", &real_data("7scenes-redkitchen"), "--out", "kitchen"]);
    assert!(metric(&bench, "kitchen", "ate_m") <= 0.025);
}
