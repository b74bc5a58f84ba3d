//! The report, the message and the exit status agree, and a job that was not done does not pass.

use super::small_scene;
use crate::support::{Bench, short_scene};

/// A mission in an empty room, with these events.
fn errand(events: &str) -> String {
    let scene = short_scene(&format!(r#"set: {{"lidar.columns": 256}}, events: [{events}]"#));
    scene.replace("blocks: 1", "blocks: 0").replace("max_time_s: 2", "max_time_s: 90")
}

#[test]
fn runs_tests_and_sweeps_follow_one_rule() {
    let bench = Bench::new();
    bench.write("timed.ron", &small_scene(""));
    bench.write("lost.ron", &errand(r#"At(seconds: 0.5, event: Blackout(sensor: "lidar", seconds: 60))"#));
    for (arguments, passes) in [
        ("timed.ron", true),
        ("lost.ron", false),
        (r#"lost.ron --expect 'AtMost("collisions", 0)'"#, false),
        ("lost.ron --expect 'Outcome(Lost)'", true),
        ("timed.ron --expect 'Outcome(Home)'", false),
    ] {
        let status = i32::from(!passes);
        let run = bench.exits(&format!("run {arguments} --out run"), status);
        assert!(
            bench.json("run/report.json")["passed"] == passes && run.stdout.contains("FAILED") != passes,
            "{run:?}"
        );
        assert_eq!(bench.text("run/report.html").contains(">passed<"), passes);
        bench.exits(&format!("test {arguments}"), status);
        let sweep = bench.exits(&format!("sweep {arguments} --seeds 1..2 --out sweep"), status);
        assert!(sweep.stdout.contains(&format!("{} of 1 succeeded", u8::from(passes))), "{sweep:?}");
        assert_eq!(sweep.stdout.contains("seed 1 failed"), !passes);
        assert!(bench.text("sweep/results.csv").contains(&format!(",{passes},")));
    }
}

#[test]
fn a_robot_that_never_sets_out_is_stuck_unless_it_sees_all_from_its_start() {
    let bench = Bench::new();
    for line in [
        "run cave --use robot=multirotor --pipeline fly --set world.length_m=20 --set world.loops=0",
        "run catacomb --set world.length_m=20 --set body.width_m=1.5 --set body.length_m=1.6",
    ] {
        assert!(bench.exits(line, 1).stdout.contains("stuck (the robot never left its start"), "{line}");
    }
    let closet = "run room --set 'world.size_m=(2.5, 2.5, 2.5)' --set world.blocks=0";
    bench.exits(&format!(r#"{closet} --expect 'Outcome(Home)' --expect 'AtMost("path_m", 0.1)'"#), 0);
}

#[test]
fn goals_that_fail_or_are_replaced_or_left_open_are_reported() {
    let bench = Bench::new();
    let go = |seconds: f64, x: f64| format!("At(seconds: {seconds}, event: GoTo(at_m: ({x}, 0, 0))),");
    bench.write("goals.ron", &errand(&[go(0.0, -1.5), go(1.0, 0.5), go(12.0, 30.0), go(89.5, -1.0)].concat()));
    let ran = bench.exits("run goals.ron", 0);
    for words in [
        "the goal at [-1.5, 0.0, 0.0] was not reached: a later order replaced it at 1.00 s",
        "the goal at [30.0, 0.0, 0.0] failed",
        "the goal at [-1.0, 0.0, 0.0] was not reached before the run ended",
    ] {
        assert!(ran.stderr.contains(words), "{ran:?}");
    }
    let metrics = &bench.json("out/goals/report.json")["metrics"];
    assert!(["goals_reached", "goals_failed", "goals_replaced"].iter().all(|name| metrics[name] == 1), "{metrics}");
}

#[test]
fn a_spot_that_is_missed_is_reported_with_the_closest_approach() {
    let bench = Bench::new();
    bench.write("past.ron", &crate::support::drive("expect: [Eventually(Near((2, 1, 0), 0.5))]", ""));
    let said = bench.fail(&["run", "past.ron"]);
    let (metres, rest) = said.split_once("closest approach of ").unwrap().1.split_once(" m away").unwrap();
    let seconds = rest.split_once(" at ").unwrap().1.split_once(" s").unwrap().0;
    let [metres, seconds] = [metres, seconds].map(|number| number.parse::<f64>().unwrap());
    assert!((metres - 1.0).abs() < 0.03 && (seconds - 5.1).abs() < 0.3, "{said}");
}
