//! `sweep`, `compare`, `shrink` and `diff`, and estimators side by side.

use crate::support::{Bench, drive, short_scene};
use std::process::Stdio;

const SWEEP: [&str; 6] = ["sweep", "drive.ron", "--seeds", "1..9", "--vary", "wheels.scale_error=0.02,0.3"];

fn bench() -> Bench {
    let bench = Bench::new();
    bench.write("drive.ron", &drive("expect: [Outcome(OutOfTime)],", ""));
    bench
}

fn sweep(bench: &Bench, more: &[&str]) -> crate::support::Ran {
    bench.fossor(&[&SWEEP[..], more].concat())
}

#[test]
fn a_row_equals_its_single_run_and_shards_add_up_to_the_whole() {
    let bench = bench();
    assert!(sweep(&bench, &["--out", "whole"]).stdout.contains("wheels.scale_error=0.3: 8 runs: 8 out_of_time"));
    let table = bench.text("whole/results.csv");
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split(',').collect()).collect();
    assert!(
        rows.len() == 17 && rows[0][..3] == ["seed", "wheels.scale_error", "outcome"] && rows[12][..2] == ["4", "0.3"]
    );
    bench.succeed(&["run", "drive.ron", "--seed", "4", "--set", "wheels.scale_error=0.3", "--out", "single"]);
    let ate = rows[0].iter().position(|name| *name == "ate_m").unwrap();
    assert_eq!(rows[12][ate].parse().ok(), bench.json("single/report.json")["metrics"]["ate_m"].as_f64());
    assert!(
        bench.text("whole/error_m-by-time_s.svg").contains("scale_error=0.3")
            && bench.text("whole/error_m-by-time_s.csv").lines().count() == 203
    );

    for (shard, lines) in [("1/3", 7), ("2/3", 12), ("3/3", 17)] {
        assert_eq!(sweep(&bench, &["--out", "parts", "--shard", shard]).status, Some(0));
        assert_eq!(bench.text("parts/results.csv").lines().count(), lines);
    }
    assert_eq!(bench.text("parts/results.csv"), table);
    assert!(sweep(&bench, &["--out", "parts"]).stderr.contains("16 of 16 runs are done"));
    bench.write("drive.ron", &drive("", "").replace("0.4", "0.2"));
    assert!(
        !sweep(&bench, &["--out", "parts"]).stderr.contains("done already") && bench.text("parts/results.csv") != table
    );
}

#[test]
fn a_sweep_that_is_killed_again_and_again_ends_with_the_table_of_an_unbroken_one() {
    let bench = bench();
    sweep(&bench, &["--out", "whole"]);
    let mut random = fossor::prelude::Random::new(1);
    let arguments = [&SWEEP[..], &["--out", "broken"]].concat();
    for done in [1, 3, 6] {
        let mut child = bench.command(&arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        while !bench.path(&format!("broken/variant-1/seed-{done}/row.json")).exists()
            && child.try_wait().unwrap().is_none()
        {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        std::thread::sleep(std::time::Duration::from_micros(random.below(30_000) as u64));
        child.kill().and_then(|()| child.wait()).unwrap();
    }
    assert!(bench.fossor(&arguments).stderr.contains("runs are done already"));
    for file in ["results.csv", "results.html"] {
        assert_eq!(bench.text(&format!("broken/{file}")), bench.text(&format!("whole/{file}")));
    }
}

#[test]
fn a_bad_setting_ends_a_sweep_at_once_but_a_run_that_breaks_down_is_a_row() {
    let bench = bench();
    bench.refuse(
        &["sweep", "drive.ron", "--seeds", "1..100000", "--vary", "wheels.noise=0.1,7", "--out", "bad"],
        &["`noise` is 7"],
    );
    bench.write("<b>ghost.ron", &drive("", r#"At(seconds: 1, event: Vanish(name: "<i>"))"#));
    let ran = bench.fossor(&["sweep", "--seeds", "1..4", "--vary", "scene=<b>ghost.ron,drive.ron", "--out", "mixed"]);
    assert!(ran.status == Some(1) && ran.stdout.contains("repeat with: fossor run '<b>ghost.ron' --seed 3"), "{ran:?}");
    let table = bench.text("mixed/results.csv");
    let page = bench.text("mixed/results.html");
    assert!(table.matches(",error,false,").count() == 3 && table.matches(",out_of_time,true,").count() == 3, "{table}");
    assert!(page.contains("0 of 3 succeeded (0.0% to 56.1%") && !page.contains("<b>") && !page.contains("<i>"));
}

#[test]
fn a_comparison_exits_with_1_on_a_regression_and_not_on_noise() {
    let bench = bench();
    for (folder, setting) in
        [("base", "wheels.noise=0.05"), ("noisy", "wheels.noise=0.051"), ("worse", "wheels.scale_error=0.1")]
    {
        bench.succeed(&["sweep", "drive.ron", "--seeds", "1..9", "--set", setting, "--out", folder]);
    }
    assert!(bench.succeed(&["compare", "base", "noisy"]).ends_with("no regression\n"));
    assert!(bench.succeed(&["compare", "worse", "base"]).contains("better"));
    for pair in [["base", "worse"], ["base/seed-2", "worse/seed-2/report.json"]] {
        let ran = bench.fossor(&[&["compare"], &pair[..]].concat());
        assert!(ran.status == Some(1) && ran.stdout.contains("regressed: ate_m"), "{ran:?}");
    }
    bench.succeed(&["compare", "base", "worse", "--gate", "collisions"]);
    bench.fossor(&["sweep", "drive.ron", "--seeds", "1..8", "--expect", r#"AtMost("ate_m", 0)"#, "--out", "noisy"]);
    let ran = bench.fossor(&["compare", "base", "noisy"]);
    for words in ["seed 7 now fails: wanted ate_m <= 0", "MISSING: the seeds [8]", "regressed: succeeded, missing runs"]
    {
        assert!(ran.status == Some(1) && ran.stdout.contains(words), "{ran:?}");
    }
    bench.refuse(&["compare", "base/seed-1", "base/seed-2"], &["same seed"]);
    bench.refuse(&["compare", "base", "."], &["results.json"]);
}

#[test]
fn a_failing_scene_shrinks_to_its_cause() {
    let bench = Bench::new();
    let events = r#"At(seconds: 9, event: Blackout(sensor: "imu", seconds: 1)), At(seconds: 40, event: Slip(left: 0.9, right: 0.9, seconds: 5)),
                    At(seconds: 50, event: Drop(sensor: "imu", share: 0.1))"#;
    let expect = r#"set: {"wheels.scale_error": 0}, expect: [AtLeast("path_m", 1), Always(AtMost("error_m", 0.6))],"#;
    bench.write("long.ron", &drive(expect, events).replace("max_time_s: 10", "max_time_s: 60"));
    bench.succeed(&["shrink", "long.ron", "--seed", "2", "--out", "small.ron"]);
    let text = bench.text("small.ron");
    let ran = bench.fossor(&["run", "small.ron", "--out", "out"]);
    assert!(
        text.contains("Slip") && !text.contains("Blackout") && !text.contains("Drop") && !text.contains("AtLeast"),
        "{text}"
    );
    assert!(ran.status == Some(1) && ran.stdout.contains("always error_m <= 0.6"));
    assert!(bench.json("out/report.json")["metrics"]["time_s"].as_f64() < Some(6.0), "{text}");
    bench.write("good.ron", &drive("expect: [Outcome(OutOfTime)],", ""));
    bench.refuse(&["shrink", "good.ron"], &["does not fail"]);
    bench.refuse(&["shrink", "long.ron", "--out", "long.ron"], &["replace"]);
}

#[test]
fn the_library_shrinks_a_scene_without_the_command() -> fossor::Result<()> {
    let events = r#"At(seconds: 1, event: Blackout(sensor: "imu", seconds: 1))"#;
    let scene = |expect| fossor::Scene::parse(&drive(expect, events));
    let shrink = fossor::study::Shrink::default();
    assert!(shrink.run(scene("expect: [Outcome(OutOfTime)],")?, &mut |_| {})?.is_none());

    let shrunk = shrink.run(scene(r#"expect: [Always(AtMost("path_m", 1))],"#)?, &mut |_| {})?.unwrap();
    let text = shrunk.text_for("small.ron".as_ref())?;
    assert!(shrunk.seconds < 5.0 && !text.contains("Blackout"), "{text}");
    assert!(!fossor::Scene::parse(&text)?.run()?.passed());
    Ok(())
}

#[test]
fn shrinking_keeps_the_goal_that_is_missed() {
    let bench = Bench::new();
    let events = r#"events: [At(seconds: 0, event: GoTo(at_m: (1.5, 0, 0))), At(seconds: 1, event: Drop(sensor: "imu", share: 0.1))],"#;
    bench.write(
        "goal.ron",
        &short_scene(events).replace("blocks: 1", "blocks: 0").replace("max_time_s: 2", "max_time_s: 3"),
    );
    for expectation in
        ["Eventually(Near((1.5, 0, 0), 0.01))", "Within(2.5, Near((1.5, 0, 0), 0.01))", r#"AtLeast("path_m", 2)"#]
    {
        bench.succeed(&["shrink", "goal.ron", "--expect", expectation, "--out", "small.ron"]);
        let text = bench.text("small.ron");
        assert!(text.contains("GoTo") && !text.contains("Drop"), "{expectation}: {text}");
    }
    // Here the blackout is the task.
    bench.write("dark.ron", &drive("", r#"At(seconds: 1, event: Blackout(sensor: "imu", seconds: 1))"#));
    bench.succeed(&["shrink", "dark.ron", "--expect", r#"Eventually(Event("alarm"))"#, "--out", "small.ron"]);
    assert!(bench.text("small.ron").contains("Blackout"));
}

#[test]
fn a_sweep_repeats_a_run_when_any_file_that_it_read_has_changed() {
    let bench = Bench::new();
    for name in ["parts.ron", "world.ron", "robot.ron", "sensor.ron", "pipeline.ron"] {
        std::fs::copy(crate::support::in_repository(&format!("tests/stored/1/{name}")), bench.path(name)).unwrap();
    }
    let is_reused =
        |scene| bench.fossor(&["sweep", scene, "--seeds", "1..2", "--out", "out"]).stderr.contains("done already");
    assert_eq!([is_reused("parts.ron"), is_reused("parts.ron")], [false, true]);
    bench.write("sensor.ron", &bench.text("sensor.ron"));
    assert!(is_reused("parts.ron"));
    bench.write("sensor.ron", &bench.text("sensor.ron").replace("beams: 16", "beams: 15"));
    assert!(!is_reused("parts.ron") && bench.text("out/results.csv").contains(",false,"));

    bench.write("clouds.ron", r#"Scene(version: 1, source: Recording(path: "clouds"), pipeline: "none")"#);
    for name in ["0", "1", "2"] {
        bench.write(&format!("clouds/{name}.xyz"), "1 0 0\n0 1 0\n0 0 1\n");
    }
    assert_eq!([is_reused("clouds.ron"), is_reused("clouds.ron")], [false, true]);
    for name in ["clouds/2.xyz", "clouds/3.xyz"] {
        bench.write(name, "2 0 0\n0 1 0\n0 0 1\n");
        assert_eq!([is_reused("clouds.ron"), is_reused("clouds.ron")], [false, true], "{name}");
    }
}

#[test]
fn a_diff_names_the_first_message_that_differs() {
    let bench = bench();
    bench.write("slip.ron", &drive("", "At(seconds: 4, event: Slip(left: 0.5, seconds: 1))"));
    for (scene, file) in [("drive.ron", "a.mcap"), ("drive.ron", "b.mcap"), ("slip.ron", "c.mcap")] {
        bench.succeed(&["run", scene, "--record", file]);
    }
    assert!(bench.succeed(&["diff", "a.mcap", "b.mcap"]).contains("are the same"));
    let ran = bench.fossor(&["diff", "a.mcap", "c.mcap", "--topic", "/imu"]);
    assert!(ran.status == Some(1) && ran.stdout.contains("of /imu, 4.0"), "{ran:?}");
    bench.refuse(&["diff", "a.mcap", "c.mcap", "--topic", "/imuu"], &["did you mean `/imu`"]);
}

#[test]
fn an_estimator_beside_the_one_that_steers_changes_nothing_and_gives_what_it_would_alone() {
    let bench = Bench::new();
    bench.write("short.ron", &short_scene(""));
    bench.succeed(&["run", "short.ron", "--out", "plain"]);
    let more = ["--beside", "wheel", "--beside", "fine=scan-to-map", "--set", "fine.cell_m=0.1", "--record", "a.mcap"];
    bench.succeed(&[&["run", "short.ron", "--out", "three"], &more[..]].concat());
    assert_eq!(bench.text("three/trajectory.tum"), bench.text("plain/trajectory.tum"));
    bench.succeed(&[
        "replay",
        "a.mcap",
        "--pipeline",
        "odometry",
        "--use",
        "odometry=scan-to-map",
        "--set",
        "odometry.cell_m=0.1",
        "--out",
        "alone",
    ]);
    assert_eq!(bench.text("three/trajectory-fine.tum"), bench.text("alone/trajectory.tum"));
    let metrics = bench.json("three/report.json")["metrics"].clone();
    assert!(
        ["wheel", "fine", "odometry"].iter().all(|label| metrics[format!("{label}.ate_m")].as_f64() < Some(0.05)),
        "{metrics}"
    );
    bench.succeed(&["run", "three/scene.ron", "--out", "again"]);
    assert_eq!(bench.json("again/report.json")["metrics"], metrics);
    bench.refuse(&["run", "short.ron", "--beside", "given"], &["beside another"]);
    bench.refuse(&["run", "short.ron", "--beside", "../x=wheel"], &["label"]);
}
