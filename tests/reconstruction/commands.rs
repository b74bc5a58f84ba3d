//! Reconstruction from the command line.

use crate::support::{Bench, in_repository, real_data};
use fossor::formats::meshes;

fn metric(bench: &Bench, folder: &str, name: &str) -> f64 {
    bench.json(&format!("{folder}/report.json"))["metrics"][name].as_f64().unwrap_or_else(|| panic!("no `{name}`"))
}

#[test]
fn a_crowd_stays_out_of_the_mesh_at_any_thread_count() {
    let bench = Bench::new();
    let small = ["run", "crowd", "--set", "camera.size=(320,240)", "--set", "max_time_s=3"];
    for (folder, more) in
        [("one", ["--threads", "1"]), ("three", ["--threads", "3"]), ("plain", ["--use", "dynamics=none"])]
    {
        bench.succeed(&[&small[..], &more, &["--out", folder]].concat());
    }
    let bytes = |name: &str| std::fs::read(bench.path(name)).unwrap();
    assert!(
        bytes("one/mesh.ply") == bytes("three/mesh.ply")
            && bytes("one/trajectory.tum") == bytes("three/trajectory.tum")
    );
    let [ghosts, plain] = ["one", "plain"].map(|folder| 1.0 - metric(&bench, folder, "mesh_accuracy"));
    assert!(metric(&bench, "one", "ate_m") < 0.03 && plain > 3.0 * ghosts, "{ghosts} {plain}");
    let [ply, glb] = ["one/mesh.ply", "one/mesh.glb"].map(|name| meshes::read(&bench.path(name)).unwrap());
    assert!(ply.triangles == glb.triangles && ply.colors == glb.colors && !ply.colors.is_empty());
}

#[test]
fn a_full_volume_ends_the_run_with_an_error_and_keeps_the_mesh() {
    let bench = Bench::new();
    let run = ["run", "revisit", "--set", "fusion.max_memory_mb=9", "--out", "out"];
    bench.refuse(&run, &["fusion.max_memory_mb", "fusion.voxel_m"]);
    assert!(
        meshes::read(&bench.path("out/mesh.ply")).unwrap().triangles.len() > 10_000
            && metric(&bench, "out", "voxels_mb") <= 9.0
    );
}

#[test]
fn a_revisit_s_meshes_and_recording_give_its_changes_again_and_an_unchanged_site_gives_none() {
    let bench = Bench::new();
    bench.succeed(&["run", "revisit", "--seed", "5", "--out", "out", "--record", "both.mcap"]);
    assert!(bench.text("out/report.html").contains("removed at ["));
    let kinds = |json: &serde_json::Value| {
        let mut kinds: Vec<String> =
            json["regions"].as_array().unwrap().iter().map(|it| it["kind"].to_string()).collect();
        kinds.sort();
        kinds.concat()
    };
    bench.succeed(&["changes", "out/old-mesh.ply", "out", "--out", "again"]);
    for folder in ["out", "again"] {
        assert_eq!(kinds(&bench.json(&format!("{folder}/changes.json"))), r#""added""removed""#);
    }
    bench.succeed(&["replay", "both.mcap", "--from", "8.2", "--pipeline", "none", "--record", "second.mcap"]);
    let from_photographs = bench.succeed(&["changes", "out/old-mesh.ply", "second.mcap", "--method", "images"]);
    assert!(from_photographs.contains("changed at"), "{from_photographs}");
    assert_eq!(bench.succeed(&["changes", "out", "out/mesh.glb"]), "nothing has changed\n");
    bench.refuse(&["changes", "out", "out", "--method", "images"], &["--poses"]);
    bench.refuse(&["changes", "missing.ply", "out"], &["missing.ply"]);

    let text = std::fs::read_to_string(in_repository("scenes/revisit.ron")).unwrap();
    let events = text.find("        At(seconds: 7.7, event: Vanish").unwrap()
        ..text.find("        At(seconds: 7.7, event: NewVisit").unwrap();
    bench.write(
        "same.ron",
        &text.replace(&text[events], "").replace("AtLeast(\"changes_found\", 2)", "AtMost(\"changes\", 0)"),
    );
    bench.succeed(&["run", "same.ron"]);
    bench.succeed(&["run", "same.ron", "--use", "changes=images"]);
}

#[test]
fn a_scanned_site_and_its_cloud_become_worlds_in_which_a_second_mission_succeeds() {
    let bench = Bench::new();
    let small = ["--set", "lidar.columns=256"];
    bench.succeed(&[&["run", "room", "--use", "fusion=tsdf", "--out", "first"], &small[..]].concat());
    bench.succeed(&["mesh", "first/map.ply", "--out", "survey.glb"]);
    bench.succeed(&["world", "room", "--out", "truth.ply"]);
    for mesh in ["first/mesh.ply", "survey.glb"] {
        let figures: serde_json::Value =
            serde_json::from_str(&bench.succeed(&["eval", mesh, "truth.ply", "--no-align", "--json"])).unwrap();
        assert!(
            figures["accuracy_5cm"].as_f64() > Some(0.95) && figures["completeness_5cm"].as_f64() > Some(0.5),
            "{figures}"
        );
        let file = format!("world.file={mesh}");
        bench.succeed(
            &[&["run", "room", "--use", "world=mesh", "--set", &file, "--out", "second"], &small[..]].concat(),
        );
        assert!(
            bench.json("second/report.json")["outcome"] == "home" && metric(&bench, "second", "coverage") > 0.9,
            "{mesh}"
        );
    }
    bench.refuse(&["mesh", "first/map.ply", "--out", "first/map.ply"], &["replace"]);
    bench.refuse(&["mesh", "first/map.ply", "--set", "voxel_m=0"], &["voxel_m"]);
}

#[test]
fn a_cloud_in_utm_keeps_its_place() {
    let bench = Bench::new();
    let point = |at: usize| {
        format!("{:.3} {:.3} 100\n", 500_000.0 + (at / 60) as f64 * 0.05, 5_600_000.0 + (at % 60) as f64 * 0.05)
    };
    bench.write("field.xyz", &(0..3600).map(point).collect::<String>());
    for name in ["field.ply", "field.glb"] {
        bench.succeed(&["mesh", "field.xyz", "--out", name]);
        let (mesh, origin) = meshes::read(&bench.path(name)).unwrap().upright();
        let middle = fossor::nalgebra::Vector3::new(500_001.475, 5_600_001.475, 100.0);
        assert!(
            mesh.vertices
                .iter()
                .map(|it| origin + it.cast() - middle)
                .all(|it| it.xy().amax() < 1.6 && it.z.abs() < 0.003)
        );
        assert!(mesh.corners().all(|[a, b, c]| (b - a).cross(&(c - a)).z >= 0.0));
    }
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn a_real_kitchen_is_tracked_and_little_of_it_is_taken_for_moving_or_changed() {
    let bench = Bench::new();
    let kitchen = real_data("7scenes-redkitchen");
    let replay = ["replay", &kitchen, "--pipeline", "fusion", "--use"];
    bench.succeed(&[&replay[..], &["odometry=sdf", "--use", "dynamics=residual", "--out", "tracked"]].concat());
    bench.succeed(&[&replay[..], &["odometry=given", "--out", "given"]].concat());
    let masked = metric(&bench, "tracked", "masked_points") / (200.0 * 640.0 * 480.0);
    println!("{} {masked}", metric(&bench, "tracked", "ate_m"));
    assert!(
        metric(&bench, "tracked", "ate_m") < 0.04 && masked < 0.03 && metric(&bench, "given", "mesh_triangles") > 3e5
    );
    assert_eq!(bench.succeed(&["changes", "given", "tracked"]), "nothing has changed\n");
    // The colour is not registered to the depth, which the search of other depths can take for a sliver.
    let images = ["changes", "given", &kitchen, "--method", "images", "--set", "spacing_m=0.1"];
    let found: serde_json::Value = serde_json::from_str(&bench.succeed(&[&images[..], &["--json"]].concat())).unwrap();
    let regions = found["regions"].as_array().unwrap();
    let is_small = |region: &serde_json::Value| {
        let longest: [f64; 3] = serde_json::from_value(region["half_axes_m"][0].clone()).unwrap();
        nalgebra::Vector3::from(longest).norm() < 0.2
    };
    assert!(regions.len() <= 1 && regions.iter().all(is_small), "{found}");
    assert_eq!(bench.succeed(&[&images[..], &["--set", "stereo=false"]].concat()), "nothing has changed\n");
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn a_real_mine_s_cloud_becomes_a_tunnel_with_the_air_inside() {
    let bench = Bench::new();
    let cloud = real_data("mines/jinchuan.pcd");
    bench.succeed(&["mesh", &cloud]);
    let figures: serde_json::Value =
        serde_json::from_str(&bench.succeed(&["eval", "mesh.ply", &cloud, "--no-align", "--json"])).unwrap();
    let mesh = meshes::read(&bench.path("mesh.ply")).unwrap().upright().0;
    let middle = mesh.vertices.iter().sum::<fossor::prelude::Point>() / mesh.vertices.len() as f32;
    let enclosed_m3: f32 = mesh.corners().map(|[a, b, c]| (a - middle).dot(&(b - a).cross(&(c - a))) / 6.0).sum();
    assert!(figures["completeness_10cm"].as_f64() > Some(0.5) && enclosed_m3 < -2000.0, "{figures} {enclosed_m3}");
}
