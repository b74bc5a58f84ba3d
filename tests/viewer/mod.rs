//! The real window under Xvfb, and `report.html` in Chromium. `.ci/viewer` installs what they need.

mod browser;
mod desktop;

use desktop::{Desktop, wait_for};
use fossor::core::drawing::Color;
use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

const SCENE: &str = r#"Scene(
    version: 1,
    name: "<script>",
    source: Simulated(world: Room(), robot: "tracked-lidar"),
    max_time_s: 15,
    events: [At(seconds: 12, event: Blackout(sensor: "lidar", seconds: 0.2))],
    expect: [AtMost("ate_m", 0.1)],
)"#;

fn desktop_with_scene() -> Desktop {
    let desktop = Desktop::start();
    desktop.bench.write("scene.ron", SCENE);
    desktop
}

/// Every file of an output folder, without the timings.
fn untimed_files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let read = |entry: std::io::Result<std::fs::DirEntry>| {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let bytes = std::fs::read(folder.join(&name)).unwrap();
        let without = |from: &str, to: &str| {
            let (before, rest) = str::from_utf8(&bytes).unwrap().split_once(from).unwrap();
            [before, rest.split_once(to).unwrap().1].concat().into_bytes()
        };
        let untimed = match name.as_str() {
            "report.json" => without("\"timing\"", "\n  }"),
            "report.html" => without("<h2>Stage times", "</section>"),
            _ => bytes,
        };
        (name, untimed)
    };
    std::fs::read_dir(folder).unwrap().map(read).collect()
}

fn assert_same_files(desktop: &Desktop, folders: [&str; 2]) {
    let [one, other] = folders.map(|name| untimed_files(&desktop.bench.path(name)));
    assert!(one.keys().eq(other.keys()) && one.contains_key("trajectory.tum") && one.contains_key("map.ply"));
    let differing: Vec<_> = one.keys().filter(|&name| one[name] != other[name]).collect();
    assert!(differing.is_empty(), "{differing:?} differ");
}

#[test]
fn keys_pause_step_and_drive_a_mission_and_its_scene_repeats_it() {
    let desktop = desktop_with_scene();
    let mut fossor = desktop.open("run scene.ron --set max_time_s=40 --view --out watched");
    wait_for("the map", || desktop.view().shows_a_map().then_some(()));
    desktop.xdotool("key space");
    let paused_s = desktop.paused_at();
    assert!(desktop.title_with("paused").starts_with("<script> - "));

    // A drag stops the camera from following the map as it grows.
    desktop.xdotool(
        "mousemove 700 400 mousedown 1 sleep 0.5 mousemove 720 400 sleep 0.5 mouseup 1 sleep 0.5 mousemove 5 5",
    );
    let step = |keys: &str, ticks: u32| {
        desktop.xdotool(keys);
        desktop.title_with(&format!("paused at {:.2} s", paused_s + f64::from(ticks) / 20.0));
    };
    step("key Right", 1);
    step("key Left", 0);
    let before = wait_for("a still picture", || {
        let view = desktop.view();
        std::thread::sleep(std::time::Duration::from_secs(1));
        (view == desktop.view()).then_some(view)
    });
    step("key Right Right Right Right", 4);
    wait_for("the next scans", || (desktop.view().pixels_unlike(&before) > 1000).then_some(()));
    step("key Left Left Left Left", 0);
    wait_for("the earlier picture again", || (desktop.view() == before).then_some(()));

    desktop.xdotool("keydown w");
    desktop.title_with("playing");
    desktop.xdotool("sleep 1 keyup w key g sleep 1 mousemove 770 420 sleep 1 click 1 sleep 1 key r Up Up Up Up Up");
    let scene = desktop.bench.path("watched/scene.ron");
    wait_for("the output folder", || scene.with_file_name("report.json").exists().then_some(()));
    assert!(fossor.0.try_wait().unwrap().is_none(), "the window stays open after the run");
    Command::new("kill").args(["-INT", &fossor.0.id().to_string()]).status().unwrap();
    assert!(wait_for("the exit", || fossor.0.try_wait().unwrap()).success());

    let text = std::fs::read_to_string(scene).unwrap();
    assert!(
        ["Steer(speed_m_s: 0.5", "Steer(speed_m_s: 0.0", "GoTo(", "Resume"].iter().all(|it| text.contains(it)),
        "{text}"
    );
    desktop.succeed("run watched/scene.ron --out repeated");
    assert_same_files(&desktop, ["watched", "repeated"]);
}

#[test]
fn a_screenshot_shows_the_run_and_changes_none_of_its_files() {
    let desktop = desktop_with_scene();
    desktop.succeed("run scene.ron --out watched --screenshot pictures/run.png");
    desktop.succeed("run scene.ron --out unwatched");
    assert_same_files(&desktop, ["watched", "unwatched"]);

    desktop.succeed("view watched --screenshot pictures/folder.png");
    for name in ["pictures/run.png", "pictures/folder.png"] {
        let view = desktop.saved_view(name);
        assert!(view.shows_a_map(), "{name}");
        assert!([Color::ORANGE, Color::GREEN, Color::YELLOW].iter().all(|color| view.count(color.0) > 30), "{name}");
    }
    desktop.succeed("view watched/map.ply --screenshot cloud.png");
    assert!(desktop.saved_view("cloud.png").shows_a_map());
    desktop.succeed("world scene.ron --out world.ply");
    desktop.succeed("view world.ply --screenshot mesh.png");
    let mesh = desktop.saved_view("mesh.png");
    assert!(
        !mesh.shows_a_map() && (8..20).map(|tenth| mesh.count([10 * tenth; 3])).sum::<usize>() > 50_000,
        "a grey surface"
    );
}

#[test]
fn a_recording_seeks_forwards_and_back() {
    let desktop = desktop_with_scene();
    desktop.succeed("run scene.ron --record room.mcap");
    let _fossor = desktop.open("view room.mcap");
    desktop.xdotool("key Home");
    desktop.title_with("paused at 0.00 s");
    for (keys, seconds) in [("shift+Right shift+Right", 10), ("End", 15), ("Home", 0), ("shift+Right", 5)] {
        desktop.xdotool(&format!("key {keys}"));
        desktop.title_with(&format!("paused at {seconds}.00 s"));
        wait_for("the scans of that time", || (desktop.view().shows_a_map() == (seconds > 0)).then_some(()));
    }
}

#[test]
fn what_keeps_the_window_from_opening_is_named() {
    let desktop = desktop_with_scene();
    desktop.bench.write("broken.ply", "ply\nformat ascii 1.0\nelement vertex 9\n");
    let cases: [(&str, &[(&str, &str)], &str); 6] = [
        ("run scene.ron --view", &[("DISPLAY", "")], "there is no display"),
        ("run scene.ron --view", &[("VK_DRIVER_FILES", "none"), ("VK_ICD_FILENAMES", "none")], "mesa-vulkan-drivers"),
        ("run scene.ron --view --use odometry=wheal", &[], "`wheel`"),
        ("run scene.ron --screenshot picture.jpg", &[], "must end in `.png`"),
        ("view missing.mcap", &[], "missing.mcap"),
        ("view broken.ply", &[], "broken.ply"),
    ];
    for (arguments, environment, cause) in cases {
        let output = desktop.fossor(arguments).envs(environment.iter().copied()).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && message.contains(cause) && !message.contains("panicked"),
            "{arguments}: {message}"
        );
    }
    assert!(!desktop.bench.path("out").exists());
}

#[test]
fn the_refiner_shows_a_stored_map_and_saves_an_undo() {
    let desktop = desktop_with_scene();
    desktop.succeed("run scene.ron --save-map --out mapped");
    desktop.bench.write("mapped/edits.ron", "Edits(version: 1, edits: [Delete(0, 1)])");
    let _fossor = desktop.open("view mapped/map.fossor");
    wait_for("the map", || desktop.view().shows_a_map().then_some(()));
    // The window reads modifiers once a frame, and software rendering takes long over one.
    desktop.xdotool("keydown ctrl key z");
    wait_for("the saved edits", || (!desktop.bench.text("mapped/edits.ron").contains("Delete")).then_some(()));
}

#[test]
fn what_is_found_when_the_run_ends_is_shown() {
    let desktop = Desktop::start();
    desktop.succeed("run revisit --out out --screenshot changes.png");
    assert!(desktop.saved_view("changes.png").count(Color::RED.0) > 300, "the ellipsoid around the urn");
}
