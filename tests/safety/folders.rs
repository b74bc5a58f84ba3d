//! Output folders that hold inputs, or files of the user's.

use super::{contents, small_scene};
use crate::support::Bench;

fn bench() -> Bench {
    let bench = Bench::new();
    bench.write("a.ron", &small_scene(""));
    bench
}

#[test]
fn the_default_folder_moves_aside_for_an_input_and_says_so() {
    let bench = bench();
    bench.exits("run a.ron --save-map", 0);
    let accepted = contents(&bench.path("out/a"));
    let differs = r#"run a.ron --seed 2 --expect 'Matches(file: "out/a/trajectory.tum", within_m: 0)'"#;
    let lines = [("run a.ron --map out/a", 0), ("run out/a/scene.ron", 0), (differs, 1), (differs, 1)];
    for (number, (line, status)) in (2..).zip(lines) {
        let ran = bench.exits(line, status);
        assert!(ran.stderr.contains(&format!("the output goes to out/a-{number}, because of out/a/")), "{ran:?}");
        assert!(ran.stdout.contains(&format!("out/a-{number}/report.html")), "{ran:?}");
        assert!(contents(&bench.path("out/a")) == accepted, "{line}");
    }
}

#[test]
fn a_file_that_the_user_wrote_or_changed_is_neither_replaced_nor_removed() {
    let bench = bench();
    bench.write("mine/scene.ron", "my own");
    bench.refuse(&["run", "a.ron", "--out", "mine"], &["mine/scene.ron", "Fossor did not write it"]);
    assert_eq!(contents(&bench.path("mine")).len(), 1);

    bench.exits("run a.ron --pipeline slam --out out", 0);
    for name in ["out/labels/000500.label", "out/labels/000003.label", "out/map.ply"] {
        bench.write(name, "my own");
    }
    bench.refuse(&["run", "a.ron", "--pipeline", "slam", "--out", "out"], &["changed since Fossor wrote it"]);
    bench.exits("run a.ron --pipeline odometry --out out", 0);
    assert!(contents(&bench.path("out/labels")).len() == 2 && bench.text("out/map.ply") == "my own");
    assert!(!bench.path("out/graph.g2o").exists());
}

#[test]
fn a_shorter_export_leaves_no_frames_of_the_longer_one() {
    let bench = bench();
    bench.exits("run a.ron --pipeline none --record a.mcap", 0);
    bench.exits("export a.mcap --out scans", 0);
    assert!(bench.path("scans/000008.ply").exists());
    bench.exits("export a.mcap --to 1 --out scans", 0);
    assert!(bench.path("scans/000002.ply").exists() && !bench.path("scans/000008.ply").exists());
}

#[test]
fn one_test_or_variant_does_not_replace_what_a_later_one_reads() {
    let bench = bench();
    bench.write("a.ron", &small_scene("expect: [Outcome(OutOfTime)]"));
    bench.write("b.ron", r#"Scene(version: 1, extends: "a.ron", expect: [Matches(file: "kept/1-a")])"#);
    bench.write("c.ron", r#"Scene(version: 1, extends: "a.ron", expect: [Matches(file: "swept/variant-1/seed-1")])"#);
    bench.exits("test a.ron --out kept", 0);
    bench.exits("sweep --vary scene=a.ron --seeds 1..2 --out swept", 0);
    let before = contents(&bench.path(""));
    bench.exits("test a.ron b.ron --seed 2 --threads 1 --out kept", 2);
    bench.exits("sweep --vary scene=a.ron,c.ron --seeds 1..2 --fresh --threads 1 --out swept", 2);
    assert!(contents(&bench.path("")) == before);
}

#[test]
fn a_failure_that_now_passes_is_dropped_whatever_its_place_in_the_list() {
    let bench = bench();
    for name in ["a.ron", "b.ron"] {
        bench.write(name, &small_scene(r#"expect: [AtLeast("path_m", 1)]"#));
    }
    bench.exits("test a.ron b.ron", 1);
    assert!(bench.path("out/failures/2-b/run.mcap").exists());
    bench.write("out/failures/1-a/notes.txt", "my own");
    bench.exits("test b.ron --set max_time_s=4", 0);
    assert!(!bench.path("out/failures/2-b").exists() && bench.path("out/failures/1-a/report.html").exists());
    bench.exits("test a.ron --set max_time_s=4", 0);
    assert!(contents(&bench.path("out/failures")).into_keys().eq([bench.path("out/failures/1-a/notes.txt")]));
}

#[test]
fn a_recording_replays_alike_where_the_files_of_its_scene_are_absent_or_changed() {
    let bench = bench();
    let calibration = r#"Calibration(version: 1, mounts: {"lidar": (xyz_m: (0, 0, 0.55), rpy_deg: (0, 0, 3))})"#;
    bench.write("mine/cal.ron", calibration);
    bench.write("mine/edits.ron", "Edits(version: 1, edits: [])");
    bench.exits("run a.ron --save-map --out mine/map", 0);
    bench.exits(
        "run a.ron --calibration mine/cal.ron --map mine/map --set loops.edits=mine/edits.ron --record a.mcap",
        0,
    );
    let is_alike = |line: &str| {
        bench.exits(&format!("{line} --out again"), 0);
        bench.text("again/trajectory.tum") == bench.text("out/a/trajectory.tum")
    };
    bench.write("mine/cal.ron", &calibration.replace("3))", "0))"));
    assert!(is_alike("replay a.mcap") && !is_alike("replay a.mcap --calibration mine/cal.ron"));
    std::fs::remove_dir_all(bench.path("mine")).unwrap();
    assert!(is_alike("replay a.mcap --record b.mcap") && is_alike("replay b.mcap"));
    bench.write("replay.ron", &bench.text("again/scene.ron"));
    assert!(is_alike("run replay.ron"));
}

#[test]
fn a_recording_without_a_copy_does_without_the_absent_file_and_warns() {
    let bench = bench();
    bench.exits("world a.ron --out old.ply", 0);
    bench.exits("run a.ron --pipeline fusion --use changes=geometry --set changes.file=old.ply --record a.mcap", 0);
    std::fs::remove_file(bench.path("old.ply")).unwrap();
    assert!(bench.exits("replay a.mcap --out again", 0).stderr.contains("the replay has no `changes` stage"));
    assert_eq!(bench.text("again/trajectory.tum"), bench.text("out/a/trajectory.tum"));
}
