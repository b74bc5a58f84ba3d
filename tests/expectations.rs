//! Expectations over time and over seeds, and scenes that extend others.

use crate::support::{Bench, drive};
use fossor::prelude::*;

#[test]
fn conditions_are_watched_over_time_in_regions_and_after_events() {
    let slip = "At(seconds: 5, event: Slip(left: 0.9, right: 0.9, seconds: 2))";
    let cases = [
        (r#"Always(AtMost("error_m", 2))"#, true, "it held"),
        (r#"Always(AtMost("error_m", 0.3))"#, false, "at 6.00 s"),
        (r#"Always(AtMost("eror_m", 2))"#, false, "no value of `eror_m`"),
        (r#"Always(AtMost("ate_m", 2))"#, false, "no value of `ate_m`"),
        ("Always(Not(Inside((1, -1, -1), (2, 1, 1))))", false, "position [1.0"),
        ("Eventually(Near((2, 0, 0), 0.2))", true, "it at 4."),
        ("Eventually(Near((9, 0, 0), 0.2))", false, "when the run ended"),
        (r#"Within(4, All([AtLeast("path_m", 1), AtLeast("speed_m_s", 0.3)]))"#, true, "it at 3.00 s"),
        (r#"Within(4, Any([AtLeast("path_m", 3), Event("Slip")]))"#, false, "no such event at 4.00 s"),
        (r#"Whenever(Event("Slip"), 1, AtMost("speed_m_s", 0.1))"#, true, "it at 5."),
        (r#"Whenever(AtMost("speed_m_s", 0.1), 1, AtLeast("speed_m_s", 0.3))"#, false, "at 6."),
        (r#"Whenever(Event("Blackout"), 1, AtLeast("time_s", 0))"#, false, "no such event when the run ended"),
    ];
    let report = cases
        .iter()
        .fold(Scene::parse(&drive("", slip)).unwrap(), |scene, case| scene.expecting(case.0))
        .run()
        .unwrap();
    for (verdict, (text, passed, got)) in report.expectations.iter().zip(cases) {
        assert!(verdict.passed == passed && verdict.got.contains(got), "{text}: {verdict:?}");
    }
    for absurd in [
        "Within(-1, All([]))",
        "Always(Inside((1, 0, 0), (0, 0, 0)))",
        r#"Eventually(AtMost("x", NaN))"#,
        "Always(Nearby)",
    ] {
        assert!(Scene::parse(&drive("", "")).unwrap().expecting(absurd).run().is_err(), "{absurd}");
    }
}

#[test]
fn a_scene_extends_another_and_a_circle_is_refused() {
    let bench = Bench::new();
    bench.write(
        "base/drive.ron",
        &drive(r#"seed: 3, expect: [AtMost("ate_m", 0.1)], set: {"wheels.scale_error": 0},"#, ""),
    );
    let slip = "events: [At(seconds: 1, event: Slip(left: 0.9, right: 0.9, seconds: 3))]";
    bench.write(
        "slip.ron",
        &format!(
            r#"Scene(version: 1, extends: "base/drive.ron", max_time_s: 6, {slip}, expect: [AtLeast("path_m", 1)])"#
        ),
    );
    assert_eq!(bench.fossor(&["run", "slip.ron", "--out", "out"]).status, Some(1));
    let report = bench.json("out/report.json");
    assert!(report["seed"] == 3 && report["metrics"]["time_s"] == 6 && report["name"] == "slip", "{report}");
    assert!(report["expectations"][0]["passed"] == false && report["expectations"][1]["passed"] == true);
    assert!(bench.text("out/scene.ron").contains("scale_error: 0.0,"));

    bench.write("room.ron", r#"Scene(version: 1, extends: "room", max_time_s: 1, expect: [Outcome(OutOfTime)])"#);
    bench.succeed(&["test", "room.ron"]);
    bench.write("a.ron", r#"Scene(version: 1, extends: "a.ron")"#);
    bench.refuse(&["run", "a.ron"], &["a.ron", "circle"]);
    bench.write("b.ron", "Scene(version: 1)");
    bench.refuse(&["run", "b.ron"], &["b.ron", "`source`"]);
}

#[test]
fn a_test_over_seeds_allows_some_to_fail_and_a_failure_leaves_its_report_and_recording() {
    let bench = Bench::new();
    // The wheels count too much with about half of the seeds.
    let scene = |pass: u32| {
        drive(
            &format!(
                r#"expect: [AtLeast("start_to_end_m", 3.9)], set: {{"wheels.scale_error": 0.2}}, over: Seeds(count: 12, pass: {pass}),"#
            ),
            "",
        )
    };
    bench.write("lenient.ron", &scene(2));
    bench.write("strict.ron", &scene(11));
    let ran = bench.fossor(&["test", "lenient.ron", "strict.ron", "--junit", "results.xml"]);
    assert!(
        ran.status == Some(1)
            && ran.stdout.contains("wanted 11 of 12 seeds")
            && ran.stdout.contains("1 passed, 1 failed"),
        "{ran:?}"
    );
    let junit = bench.text("results.xml");
    let files: Vec<&str> = junit.split("[[ATTACHMENT|").skip(1).map(|rest| rest.split("]]").next().unwrap()).collect();
    assert!(
        files.len() == 2
            && files[0].starts_with("out/failures/2-strict/seed-")
            && bench.text(files[0]).contains("1 of 1 expectations failed")
    );
    assert!(bench.succeed(&["info", files[1]]).contains("/wheels"));
    bench.write("absurd.ron", &scene(13));
    bench.refuse(&["test", "absurd.ron"], &["absurd.ron", "`pass`"]);
}

#[test]
fn a_replay_is_held_to_an_accepted_run_to_a_reference_and_to_its_own_sharpness() {
    let bench = Bench::new();
    let recording = crate::support::in_repository("recordings/room.mcap");
    bench.succeed(&["replay", &recording, "--out", "tests/accepted"]);
    let source = format!(r#"Recording(path: {recording:?}, settings: (truth: "accepted/truth.tum"))"#);
    let expect =
        r#"[Matches(file: "accepted", within_m: 0.001), AtMost("ate_m", 0.05), AtMost("wall_thickness_m", 0.2)]"#;
    bench.write("tests/room.ron", &format!("Scene(version: 1, source: {source}, expect: {expect})"));
    assert!(bench.succeed(&["test", "tests"]).ends_with("1 passed, 0 failed\n"));
    for (change, got) in [("--use=odometry=wheel", "got up to"), ("--set=source.to_s=1", "got no pose at")] {
        let ran = bench.fossor(&["test", "tests", change]);
        assert!(ran.status == Some(1) && ran.stdout.contains(got), "{ran:?}");
    }
}
