//! Mistakes in scenes and on the command line exit with 2, and say where and what.

use crate::support::{Bench, short_scene};

#[test]
fn a_misspelt_name_in_a_scene_gets_its_place_and_the_nearest_valid_name() {
    let bench = Bench::new();
    let cases = [
        ("pipline: \"explore\",", "bad.ron:5:5:", "`pipeline`"),
        ("pipeline: \"explor\",", "bad.ron:5:15:", "`explore`"),
        ("use: {\"odometry\": ScanToMop},", "bad.ron:5:23:", "`ScanToMap`"),
        ("use: {\"odometry\": ScanToMap(cel_m: 1)},", "bad.ron:5:33:", "`cell_m`"),
        ("use: {\"planer\": Astar},", "bad.ron:5:", "`planner`"),
        ("set: {\"lidar.max_rang_m\": 5},", "bad.ron:5:", "`max_range_m`"),
        ("events: [At(seconds: 1, event: Blackout(sensor: \"lidr\"))],", "bad.ron:5:36:", "`lidar`"),
        ("expect: [Outcome(Hom)],", "bad.ron:5:", "`Home`"),
        ("expect: [AtLest(\"coverage\", 1)],", "bad.ron:5:14:", "`AtLeast`"),
    ];
    for (field, place, nearest) in cases {
        bench.write("bad.ron", &short_scene(field));
        bench.refuse(&["run", "bad.ron"], &[place, &format!("did you mean {nearest}?")]);
    }
    bench.refuse(&["test", "bad.ron"], &["did you mean `AtLeast`?"]);
    assert!(!bench.path("out").exists());
}

#[test]
fn a_misspelt_name_on_the_command_line_gets_the_nearest_valid_name() {
    let bench = Bench::new();
    let cases = [
        (["--use", "odometry=weel"], "wheel"),
        (["--use", "odometri=wheel"], "odometry"),
        (["--set", "odometri.deskew=false"], "odometry"),
        (["--set", "odometry.deskow=false"], "deskew"),
        (["--set", "lidr.beams=16"], "lidar"),
        (["--pipeline", "slum"], "slam"),
    ];
    for ([flag, value], nearest) in cases {
        bench.refuse(&["run", "room", flag, value], &[&format!("did you mean `{nearest}`?")]);
    }
    bench.refuse(&["run", "catacombs"], &["did you mean `catacomb`?"]);
}

#[test]
fn a_pipeline_with_a_missing_input_is_refused_naming_it() {
    let bench = Bench::new();
    bench.refuse(&["run", "room", "--use", "mapping=none"], &["traversability `geometric`", "needs a `mapping` stage"]);
    let blind = r#"Robot(version: 1, body: Tracked, sensors: [Sensor(name: "wheels", model: Wheels)])"#;
    bench.write("blind.ron", &short_scene("").replace("\"tracked-lidar\"", blind));
    bench.refuse(&["run", "blind.ron"], &["odometry `auto`", "needs a lidar or a depth camera"]);
}

#[test]
fn scenes_that_cannot_be_run_say_why() {
    let bench = Bench::new();
    let in_rock = "Excavation(hollows: [(size_m: (2, 2, 2))], start_m: (5, 0, 0))";
    let cases = [
        (short_scene("novelty: 1,").replace("version: 1", "version: 2"), "reads version 1"),
        (short_scene("").replace("version: 1,", ""), "`version`"),
        (short_scene("").replace("max_time_s: 2", "max_time_s: -2"), "`max_time_s` is -2"),
        (short_scene("events: [At(seconds: NaN, event: GoHome)],"), "`seconds` is NaN"),
        (short_scene(r#"set: {"seed": 1, "seed": 2},"#), "`seed` stands twice"),
        (short_scene("").replace("Room(size_m: (5, 4, 2.5), blocks: 1)", in_rock), "inside rock"),
        (short_scene("").replace("Room(size_m: (5, 4, 2.5), blocks: 1)", "Catacomb(length_m: 1e9)"), "`length_m`"),
        (String::new(), "bad.ron"),
    ];
    for (text, cause) in cases {
        bench.write("bad.ron", &text);
        bench.refuse(&["run", "bad.ron"], &["bad.ron", cause]);
    }
    bench.refuse(&["run", "missing.ron"], &["missing.ron"]);
    bench.refuse(&["run", "room", "--out", "bad.ron"], &["bad.ron"]);
    bench.refuse(&["sweep", "room", "--seeds", "3..3", "--out", "sweep"], &["leaves out"]);
}
