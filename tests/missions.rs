//! Whole missions, and that they repeat.

use crate::support::{Bench, in_repository};
use std::collections::BTreeMap;

/// Every output file but for its timings.
fn outputs(bench: &Bench, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let mut report = bench.json(&format!("{folder}/report.json"));
    report["timing"].take();
    let names = report["files"]
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap())
        .filter(|name| *name != "report.html")
        .chain([".fossor.json"]);
    let files = names.map(|name| (name.to_owned(), std::fs::read(bench.path(folder).join(name)).unwrap()));
    files.chain([("report.json".to_owned(), report.to_string().into_bytes())]).collect()
}

#[test]
fn the_bytes_depend_on_the_seed_but_not_on_threads_and_the_resolved_scene_repeats_them() {
    let bench = Bench::new();
    let changes = ["--set", "world.length_m=20", "--set", "world.loops=0", "--set", "max_time_s=25"];
    for (folder, seed, threads) in [("one", "5", "1"), ("two", "5", "2"), ("other", "6", "2")] {
        bench.succeed(
            &[&["run", "catacomb", "--seed", seed, "--threads", threads, "--out", folder], &changes[..]].concat(),
        );
    }
    bench.succeed(&["run", "one/scene.ron", "--threads", "3", "--out", "again"]);

    let one = outputs(&bench, "one");
    let expected = [
        ".fossor.json",
        "graph.g2o",
        "map.pgm",
        "map.ply",
        "map.yaml",
        "report.json",
        "scene.ron",
        "series.csv",
        "trajectory.tum",
        "truth.tum",
    ];
    assert!(one.keys().eq(expected.iter()));
    assert!(one == outputs(&bench, "two") && one == outputs(&bench, "again"));
    assert!(one["truth.tum"] != outputs(&bench, "other")["truth.tum"]);
}

#[test]
fn the_built_in_corridor_comes_home_and_its_files_agree_with_its_report() {
    let bench = Bench::new();
    let stdout = bench.succeed(&["run", "corridor"]);
    assert!(stdout.starts_with("corridor: home") && stdout.trim_end().ends_with("report.html"), "{stdout}");

    let metrics = &bench.json("out/corridor/report.json")["metrics"];
    let errors = bench.succeed(&["eval", "out/corridor/trajectory.tum", "out/corridor/truth.tum", "--json"]);
    let errors: serde_json::Value = serde_json::from_str(&errors).unwrap();
    assert_eq!(errors["pairs"], metrics["frames"]);
    assert!((errors["ate_m"].as_f64().unwrap() - metrics["ate_m"].as_f64().unwrap()).abs() < 1e-5);
    let series = bench.text("out/corridor/series.csv");
    let last: Vec<f64> = series.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    assert!((last[1] - metrics["path_m"].as_f64().unwrap()).abs() < 1e-3 && last[2] > 0.95);
    let true_m3 = 20.0 * 1.4 * 2.1;
    assert!((last[3] / true_m3 - 1.0).abs() < 0.3, "{} m³", last[3]);
}

#[test]
fn given_poses_are_exact_and_declared() {
    let bench = Bench::new();
    bench.succeed(&["run", "room", "--use", "odometry=given", "--set", "max_time_s=5", "--out", "given"]);
    let numbers = |name| bench.text(name).split_whitespace().map(|it| it.parse().unwrap()).collect::<Vec<f64>>();
    assert_eq!(numbers("given/trajectory.tum"), numbers("given/truth.tum"));
    assert!(bench.json("given/report.json")["warnings"][0].as_str().unwrap().contains("given"));
}

#[test]
fn without_retirement_a_pit_holds_the_robot_for_good() {
    let bench = Bench::new();
    let scene = in_repository("scenes/tests/pit.ron");
    let ran = bench.fossor(&["run", &scene, "--use", "exploration=Frontier(retire: false)", "--set", "max_time_s=150"]);
    assert!(ran.status == Some(1) && ran.stdout.starts_with("pit: out_of_time"), "{ran:?}");
}

#[test]
fn without_its_stage_dust_walls_the_robot_in() {
    let ran = Bench::new().fossor(&["run", &in_repository("scenes/tests/dust.ron"), "--use", "dust=none"]);
    assert!(ran.status == Some(1) && ran.stdout.contains("FAILED         wanted coverage"), "{ran:?}");
}

#[test]
fn without_deskewing_a_fast_turn_is_tracked_clearly_worse() {
    let bench = Bench::new();
    let turning = crate::support::short_scene("events: [At(seconds: 0.3, event: Steer(turn_deg_s: 60))],");
    let rpe_deg = |deskew: bool, prior: bool| {
        let scene = fossor::Scene::parse(&turning).unwrap().with_pipeline("odometry").with_output(bench.path("turn"));
        scene
            .with_setting("odometry.deskew", deskew)
            .with_setting("odometry.prior", prior)
            .run()
            .unwrap()
            .metric("rpe_deg")
            .unwrap()
    };
    let skewed = rpe_deg(false, true);
    assert!(rpe_deg(true, true) < 0.1 * skewed && rpe_deg(true, false) < 0.5 * skewed);
}
