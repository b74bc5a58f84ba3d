//! Every output of every command, aimed at each of that command's inputs.

use super::{contents, small_scene};
use crate::support::{Bench, in_repository};
use std::collections::BTreeSet;
use std::os::unix::fs::symlink;

/// What `in/scene.ron` reads, and what `in/replay.ron` does.
const OF_SCENE: &str = "in/scene.ron in/base.ron in/robot.ron in/sensor.ron in/pipeline.ron in/site.ply in/edits.ron \
    in/cal.ron in/sites.ron in/run/map.fossor in/run/trajectory.tum";
const OF_REPLAY: &str = "in/replay.ron in/drive.mcap in/run/truth.tum";
const OF_KITTI: &str = "in/kitti/velodyne/000000.bin in/kitti/velodyne/000011.bin in/kitti/labels/000011.label";

/// A command, the option that names its output, and its inputs.
const CASES: [(&str, &str, &str); 27] = [
    (
        "run in/scene.ron --save-map --beside wheel --set export.format=Las --set export.octomap_m=0.2",
        "--out",
        OF_SCENE,
    ),
    ("run in/scene.ron", "--record", OF_SCENE),
    ("run in/replay.ron", "--record", OF_REPLAY),
    ("run in/scene.ron", "--screenshot", OF_SCENE),
    (
        "run in/small.ron --pipeline fusion --use changes=geometry --set changes.file=in/site.ply",
        "--out",
        "in/site.ply",
    ),
    ("replay in/kitti --pipeline ground", "--out", OF_KITTI),
    (
        "replay in/drive.mcap --map in/run --calibration in/cal.ron",
        "--record",
        "in/drive.mcap in/run/map.fossor in/cal.ron",
    ),
    ("replay in/drive.mcap", "--screenshot", "in/drive.mcap"),
    ("view in/drive.mcap", "--screenshot", "in/drive.mcap"),
    ("test in/replay.ron in/scene.ron", "--junit", OF_SCENE),
    ("test in/replay.ron", "--out", OF_REPLAY),
    ("sweep in/replay.ron --seeds 1..2 --fresh", "--out", OF_REPLAY),
    ("shrink in/scene.ron --max-runs 1 --expect 'AtMost(\"frames\", 0)'", "--out", OF_SCENE),
    ("export in/scans", "--out", "in/scans/000000.ply in/scans/000003.ply"),
    ("eval in/run/map.ply in/site.ply --no-align", "--curves", "in/run/map.ply in/site.ply"),
    ("optimize in/run/graph.g2o", "--out", ""),
    ("refine in/run --edits in/edits.ron", "--out", "in/edits.ron"),
    ("calibrate in/drive.mcap --calibration in/cal.ron", "--out", "in/drive.mcap in/cal.ron"),
    ("mesh in/run/map.ply", "--out", "in/run/map.ply"),
    ("changes in/site.ply in/run/map.ply", "--out", "in/site.ply in/run/map.ply"),
    ("plan in/run/map.yaml --from 0,0 --to 0.3,0", "--out", "in/run/map.yaml in/run/map.pgm"),
    ("train svm in/drive.mcap", "--out", "in/drive.mcap"),
    ("train svm in/scene.ron", "--out", OF_SCENE),
    ("world in/scene.ron", "--out", "in/scene.ron in/base.ron in/robot.ron in/site.ply"),
    ("world room --use world=mesh --set world.file=in/site.ply", "--out", "in/site.ply"),
    ("init room", "--out", "in/small.ron"),
    ("init fossor.py", "--out", "in/cal.ron"),
];
const WRITE_NOTHING: [&str; 7] = ["compare", "diff", "info", "register", "methods", "completions", "help"];
/// The options that name a file to be read.
const INPUT_OPTIONS: [&str; 5] = ["--calibration", "--robot", "--edits", "--poses", "--guess"];

fn furnished() -> Bench {
    let bench = Bench::new();
    for (stored, name) in [("robot", "robot"), ("sensor", "sensor"), ("pipeline", "pipeline"), ("predictive", "sites")]
    {
        let text = std::fs::read_to_string(in_repository(&format!("tests/stored/1/{stored}.ron"))).unwrap();
        bench.write(&format!("in/{name}.ron"), &text);
    }
    bench.write("in/small.ron", &small_scene(""));
    bench.write("in/edits.ron", "Edits(version: 1, edits: [])");
    bench.write("in/cal.ron", "Calibration(version: 1, mounts: {}, depths: {})");
    bench.write(
        "in/base.ron",
        r#"Scene(version: 1, source: Simulated(world: Mesh(file: "site.ply"), robot: "robot.ron"), max_time_s: 0.5,
            pipeline: "pipeline.ron", set: {"lidar.columns": 128, "loops.edits": "edits.ron"})"#,
    );
    bench.write(
        "in/scene.ron",
        r#"Scene(version: 1, extends: "base.ron", expect: [Matches(file: "run")], use: {"localisation": StoredMap(file: "run"),
            "calibration": File(file: "cal.ron"), "exploration": Predictive(model: "sites.ron")})"#,
    );
    bench.write(
        "in/replay.ron",
        r#"Scene(version: 1, source: Recording(path: "drive.mcap", settings: (truth: "run/truth.tum")),
            expect: [Outcome(Finished)])"#,
    );
    bench.exits("world in/small.ron --out in/site.ply", 0);
    bench.exits("run in/small.ron --set max_time_s=4 --save-map --record in/drive.mcap --out in/run", 0);
    bench.exits("export in/drive.mcap --out in/scans", 0);
    for frame in 0..12 {
        // As floats, these are points at 0.7 m and 3 m.
        bench.write(&format!("in/kitti/velodyne/{frame:06}.bin"), &"333?@@@@333?@@@@".repeat(4));
        bench.write(&format!("in/kitti/labels/{frame:06}.label"), &"(\0\0\0".repeat(4));
    }
    bench
}

/// The options that a command's help gives a file or a folder, each with whether it is a folder.
fn path_options(bench: &Bench, command: &str) -> Vec<(String, bool)> {
    let help = bench.succeed(&["help", command]);
    let words: Vec<&str> = help.split_whitespace().collect();
    let names_a_path =
        |pair: &&[&str]| pair[0].starts_with("--") && (pair[1].starts_with("<FILE") || pair[1] == "<DIR>");
    words.windows(2).filter(names_a_path).map(|pair| (pair[0].to_owned(), pair[1] == "<DIR>")).collect()
}

fn command_of(line: &str) -> &str {
    line.split(' ').next().unwrap()
}

#[test]
fn no_command_and_no_output_is_left_out() {
    let bench = Bench::new();
    let help = bench.succeed(&["--help"]);
    let listed = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let commands: Vec<&str> = listed.lines().filter_map(|line| line.split_whitespace().next()).collect();
    assert!(commands.len() > 20);
    for command in commands {
        let covered: BTreeSet<&str> = CASES.iter().filter(|it| command_of(it.0) == command).map(|it| it.1).collect();
        assert_eq!(covered.is_empty(), WRITE_NOTHING.contains(&command), "`{command}` needs a case, or writes nothing");
        for (option, _) in path_options(&bench, command) {
            let is_known = covered.contains(option.as_str()) || INPUT_OPTIONS.contains(&option.as_str());
            assert!(is_known, "`{command} {option}` needs a case");
        }
    }
}

#[test]
fn no_output_replaces_an_input() {
    let bench = furnished();
    let before = contents(&bench.path("in"));
    let assert_refused = |line: &str| {
        let ran = bench.exits(line, 2);
        let causes = ["write elsewhere", "exists already", "is written as .ply", "two outputs would", "has no viewer"];
        assert!(causes.iter().any(|cause| ran.stderr.contains(cause)), "{line}: {ran:?}");
        assert!(!ran.stderr.contains("The new files"), "refused only after the work: {line}: {ran:?}");
    };
    for (number, (command, option, inputs)) in CASES.into_iter().enumerate() {
        let is_folder = path_options(&bench, command_of(command)).contains(&(option.to_owned(), true));
        // What the command writes into a folder, if it is let.
        let earlier = format!("earlier-{number}");
        if is_folder {
            assert!(bench.line(&format!("{command} {option} {earlier}")).status < Some(2), "{command}");
        }
        let written = contents(&bench.path(&earlier));
        assert_eq!(is_folder, !written.is_empty(), "{command}");

        for input in inputs.split_whitespace() {
            let name = input.rsplit('/').next().unwrap();
            let [soft, hard] = ["soft", "hard"].map(|kind| format!("{kind}-{number}-{name}"));
            symlink(bench.path(input), bench.path(&soft)).unwrap();
            std::fs::hard_link(bench.path(input), bench.path(&hard)).unwrap();
            for spelling in [input, &soft, &hard, &format!("absent/../{input}")] {
                assert_refused(&format!("{command} {option} {spelling}"));
            }
            for (file, content) in &written {
                std::fs::remove_file(file).unwrap();
                symlink(bench.path(input), file).unwrap();
                assert_refused(&format!("{command} {option} {earlier}"));
                std::fs::remove_file(file).and_then(|()| std::fs::write(file, content)).unwrap();
            }
            assert!(contents(&bench.path("in")) == before, "{command} {option} {input}");
        }
    }
    for line in [
        "replay in/kitti --pipeline ground --out in/kitti",
        "replay in/scans --out in/scans",
        "export in/scans --from 1 --out in/scans",
        "run in/scene.ron --out in/run",
        "run in/replay.ron --out in/run",
        "run in/run/scene.ron --out in/run",
        "run in/small.ron --out clash --record clash/trajectory.tum",
    ] {
        assert_refused(line);
    }
    assert!(contents(&bench.path("in")) == before);
}

#[test]
fn optimize_and_refine_rewrite_in_place() {
    let bench = furnished();
    bench
        .write("in/edits.ron", "Edits(version: 1, edits: [Measure(a: 0, b: 1, xyz_m: (2, 0, 0), rpy_deg: (0, 0, 0))])");
    let before = contents(&bench.path("in/run"));
    bench.exits("refine in/run --edits in/edits.ron --out in/run", 0);
    bench.exits("optimize in/run/graph.g2o --out in/run/graph.g2o", 0);
    let after = contents(&bench.path("in/run"));
    let [map, trajectory] = ["in/run/map.fossor", "in/run/trajectory.tum"].map(|name| bench.path(name));
    assert!(before[&map] != after[&map] && before[&trajectory] == after[&trajectory]);
}
