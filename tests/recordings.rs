//! `--record`, `replay` of what it wrote, `info` and `export`.

use crate::support::{Bench, in_repository, short_scene};
use serde_json::Value;

const EVENTS: &str = r#"events: [
    At(seconds: 0.4, event: Blackout(sensor: "lidar", seconds: 0.3)),
    At(seconds: 1.2, event: MoveKeyframes(shift_m: (0.3, 0, 0), yaw_deg: 5)),
    At(seconds: 1.5, event: Steer(speed_m_s: 0.2)),
],"#;

fn count(listing: &Value, name: &str) -> Option<u64> {
    listing["streams"].as_array()?.iter().find(|stream| stream["name"] == name)?["count"].as_u64()
}

fn info(bench: &Bench, recording: &str) -> Value {
    serde_json::from_str(&bench.succeed(&["info", recording, "--json"])).unwrap()
}

#[test]
fn a_recorded_mission_replays_to_the_same_bytes() {
    let bench = Bench::new();
    bench.write("a.ron", &short_scene(EVENTS));
    let mut trajectories = Vec::new();
    for change in [["--set", "seed=4"], ["--use", "odometry=given"], ["--use", "odometry=wheel"]] {
        bench.succeed(&[&["run", "a.ron", "--record", "a.mcap", "--out", "live"][..], &change].concat());
        bench.succeed(&["replay", "a.mcap", "--record", "b.mcap", "--out", "replayed", "--threads", "1"]);
        bench.succeed(&["replay", "b.mcap", "--out", "copied"]);
        bench.succeed(&["run", "replayed/scene.ron", "--out", "repeated"]);
        for (folder, file) in
            ["replayed", "copied", "repeated"].iter().flat_map(|it| [(it, "trajectory.tum"), (it, "truth.tum")])
        {
            assert_eq!(
                bench.text(&format!("{folder}/{file}")),
                bench.text(&format!("live/{file}")),
                "{change:?}: {folder}/{file}"
            );
        }
        trajectories.push(bench.text("live/trajectory.tum"));
    }
    assert!(trajectories[0] != trajectories[1] && trajectories[1] != trajectories[2]);
}

#[test]
fn the_shipped_recording_is_listed_replayed_cut_and_exported() {
    let (bench, shipped) = (Bench::new(), in_repository("recordings/room.mcap"));
    let listing = info(&bench, &shipped);
    let scans = count(&listing, "/lidar").unwrap();
    assert_eq!(listing["warnings"], serde_json::json!([]));

    bench.succeed(&["replay", &shipped, "--out", "whole"]);
    let metrics = &bench.json("whole/report.json")["metrics"];
    assert!(metrics["frames"].as_f64() == Some(scans as f64) && metrics["ate_m"].as_f64().unwrap() < 0.05, "{metrics}");
    let errors: Value =
        serde_json::from_str(&bench.succeed(&["eval", "whole/trajectory.tum", &shipped, "--json"])).unwrap();
    assert!((errors["ate_m"].as_f64().unwrap() - metrics["ate_m"].as_f64().unwrap()).abs() < 1e-3);
    bench.succeed(&["eval", &shipped, &shipped, "--estimate-topic", "map:base_link", "--truth-topic", "/truth"]);

    bench.succeed(&[
        "replay",
        &shipped,
        "--from",
        "1.01",
        "--to",
        "3.01",
        "--pipeline",
        "none",
        "--record",
        "clip.mcap",
    ]);
    let clipped = count(&info(&bench, "clip.mcap"), "/lidar").unwrap();
    assert_eq!(clipped, 4, "two seconds at 2 Hz");
    bench.succeed(&["replay", "clip.mcap", "--out", "clip"]);
    assert_eq!(bench.text("clip/trajectory.tum").lines().count(), 4);

    bench.succeed(&["export", "clip.mcap", "--out", "scans"]);
    assert!(bench.path("scans/000003.ply").exists() && !bench.path("scans/000004.ply").exists());
    assert_eq!(count(&info(&bench, "scans"), "lidar"), Some(4));
}

#[test]
fn a_recording_that_is_cut_off_replays_its_intact_part() {
    let bench = Bench::new();
    let whole = std::fs::read(in_repository("recordings/room.mcap")).unwrap();
    std::fs::write(bench.path("cut.mcap"), &whole[..whole.len() * 3 / 4]).unwrap();
    let ran = bench.fossor(&["replay", "cut.mcap", "--out", "cut"]);
    assert!(ran.status == Some(0) && ran.stderr.contains("the rest is lost"), "{ran:?}");
    bench.succeed(&["replay", &in_repository("recordings/room.mcap"), "--out", "whole"]);
    let [cut, whole] = ["cut", "whole"].map(|folder| bench.text(&format!("{folder}/trajectory.tum")));
    assert!(cut.len() < whole.len() && cut.lines().take(3).eq(whole.lines().take(3)));
}

#[test]
fn bad_recordings_and_options_are_refused_by_name() {
    let bench = Bench::new();
    std::fs::copy(in_repository("recordings/room.mcap"), bench.path("a.mcap")).unwrap();
    bench.write("empty.bag", "");
    bench.write("notes.txt", "these are no points\n");
    bench.write("arm.urdf", "<robot xmlns:xacro='xacro'><xacro:arm/></robot>");
    bench.refuse(&["info", "empty.bag"], &["empty.bag", "is empty"]);
    bench.refuse(&["info", "notes.txt"], &["notes.txt", "x, y and z"]);
    bench.refuse(&["replay", "a.mcap", "--record", "./a.mcap"], &["record to another place"]);
    bench.refuse(&["replay", "a.mcap", "--from", "3", "--to", "2"], &["must be after"]);
    bench.refuse(&["replay", "a.mcap", "--robot", "arm.urdf"], &["arm.urdf", "xacro"]);
    bench.refuse(&["replay", "a.mcap", "--use", "follower=pursuit"], &["can be driven"]);
    bench.refuse(&["info", "a.mcap", "--set", "source.lidr=/a"], &["did you mean `lidar`?"]);
    bench.refuse(&["export", "a.mcap", "--out", "x", "--set", "source.lidar=none"], &["no scan"]);
    bench.refuse(&["eval", "a.mcap", "a.mcap", "--truth-topic", "/truht"], &["did you mean `/truth`?"]);
}
