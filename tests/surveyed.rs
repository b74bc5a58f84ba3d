//! Surveyors' files through the commands: far coordinates, and ground truth of a few control points.

use crate::support::Bench;
use fossor_formats::{clouds, meshes, trajectory};
use nalgebra::Vector3;

const UTM: Vector3<f64> = Vector3::new(500_012.345, 5_400_067.891, 101.5);

/// The six faces of a room of 4 × 3 × 2 m, whose minimum corner is at `corner`.
fn room(corner: Vector3<f64>) -> String {
    let mut random = fossor_core::Random::new(1);
    let size = Vector3::new(4.0, 3.0, 2.0);
    let point = |index: usize| {
        let mut point = size.map(|side| random.between(0.0..side));
        point[index % 3] = size[index % 3] * (index / 3 % 2) as f64;
        format!("{:.4} {:.4} {:.4}\n", corner.x + point.x, corner.y + point.y, corner.z + point.z)
    };
    (0..12_000).map(point).collect()
}

/// The median distance of points from the nearest face of the room at [`UTM`].
fn misfit_m(points: impl Iterator<Item = Vector3<f64>>) -> f64 {
    let distance_m = |point: Vector3<f64>| {
        let inside = point - UTM;
        inside.abs().min().min((inside - Vector3::new(4.0, 3.0, 2.0)).abs().min())
    };
    fossor_core::quantile(points.map(distance_m), 0.5).unwrap()
}

#[test]
fn utm_keeps_its_millimetres_through_every_command() {
    let bench = Bench::new();
    bench.write("a.xyz", &format!("-9999 -9999 -9999\n{}", room(UTM)));
    bench.write("b.txt", &room(UTM + Vector3::x() * 0.05));
    bench.succeed(&["export", "a.xyz", "--out", "export"]);
    let settings = ["--set", "export.voxel_m=0.01", "--set", "export.format=pcd", "--save-map"];
    bench.succeed(&[&["replay", "a.xyz", "--out", "run"][..], &settings].concat());
    bench.succeed(&["refine", "run", "--out", "refined"]);
    for name in ["export/000000.ply", "run/map.ply", "run/map.pcd", "refined/map.ply"] {
        let cloud = clouds::read(&bench.path(name), Default::default()).unwrap().cloud;
        assert!(misfit_m(cloud.points.iter().map(|point| cloud.origin + point.cast())) < 1e-3, "{name}");
    }
    for name in ["run/trajectory.tum", "refined/keyframes.tum"] {
        assert!((trajectory::read(&bench.path(name)).unwrap().poses[0].pose.translation.vector - UTM).norm() < 6.0);
    }
    assert!(bench.text("run/map.yaml").contains("origin: [5000"));

    bench.succeed(&["mesh", "a.xyz", "--out", "mesh.ply"]);
    bench.succeed(&["replay", "a.xyz", "--pipeline", "fusion", "--out", "fused"]);
    for name in ["mesh.ply", "fused/mesh.ply"] {
        assert!(misfit_m(meshes::read(&bench.path(name)).unwrap().vertices.into_iter()) < 0.02, "{name}");
    }
    let json = |arguments: &[&str]| serde_json::from_str::<serde_json::Value>(&bench.succeed(arguments)).unwrap();
    let rows = json(&["register", "a.xyz", "b.txt", "--json"])["target_from_source"].clone();
    let rows: [[f64; 4]; 4] = serde_json::from_value(rows).unwrap();
    let moved = nalgebra::Matrix4::from(rows).transpose() * (UTM + Vector3::x() * 0.05).push(1.0);
    assert!((moved.xyz() - UTM).norm() < 1e-3);
    assert!(json(&["eval", "b.txt", "a.xyz", "--json"])["map_error_m"].as_f64().unwrap() < 1e-3);
    assert!(bench.succeed(&["changes", "a.xyz", "b.txt"]).contains("nothing has changed"));
}

#[test]
fn control_points_between_frames_score_a_run_and_a_truth_without_pairs_is_an_error() {
    let bench = Bench::new();
    for frame in 0..15 {
        bench.write(&format!("scans/{frame}.xyz"), &room(Vector3::new(-1.0 - 0.05 * f64::from(frame), -1.5, -1.0)));
    }
    let mark = |seconds: f64| format!("{seconds} {} {} {} 0 0 0 1\n", UTM.x + seconds / 2.0, UTM.y, UTM.z);
    bench.write("marks.txt", &[0.05, 0.65, 1.35].map(mark).concat());
    bench.succeed(&["replay", "scans", "--pipeline", "odometry", "--set", "source.truth=marks.txt", "--out", "run"]);
    assert!(bench.json("run/report.json")["metrics"]["ate_m"].as_f64().unwrap() < 0.005);
    assert_eq!(trajectory::read(&bench.path("run/truth.tum")).unwrap().poses[0].pose.translation.y, UTM.y);
    let errors = bench.succeed(&["eval", "run/trajectory.tum", "marks.txt", "--json"]);
    let errors: serde_json::Value = serde_json::from_str(&errors).unwrap();
    assert!(errors["pairs"] == 3 && errors["ate_m"].as_f64().unwrap() < 0.005, "{errors}");

    for seconds in [[100.0, 200.0], [-5.0, 200.0]] {
        bench.write("other.txt", &seconds.map(mark).concat());
        let arguments = ["replay", "scans", "--pipeline", "odometry", "--set", "source.truth=other.txt"];
        bench.refuse(&arguments, &["`other.txt` pairs with"]);
    }
}
