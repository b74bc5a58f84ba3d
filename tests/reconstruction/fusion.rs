//! The volume, and tracking on it.

use super::*;
use fossor::evaluation::meshes::AccuracyCurves;

#[test]
fn a_bent_corridor_across_the_origin_is_accurate_sparse_and_better_than_its_last_frames() {
    let world =
        "Excavation(galleries: [(path_m: [(-5, -5, 0), (5, -5, 0), (5, 5, 0)], width_m: 1.2)], start_m: (-4, -5, 0))";
    let path = "Waypoints(speed_m_s: 1.5, path: [(at_m: (-4, -5, 1)), (at_m: (5, -5, 1)), (at_m: (5, 4, 1))])";
    let eye = "model: DepthCamera(size: (160, 120), rate_hz: 15, noise_m: (0.01, 0, 0))";
    let seen = film(&moving(scene(world, "Rig", eye, ""), path), 1);
    let [(volume, averaged), (_, overwritten)] = [(1.0, 64.0), (1000.0, 1.0)].map(|(weight, max_weight)| {
        let volume = fused(
            &seen.shots(),
            0.02,
            &with(|exposure: &mut DepthIntegration| {
                exposure.weight = weight;
                exposure.max_weight = max_weight;
                exposure.range_m = 3.0;
            }),
        );
        let curves = AccuracyCurves::of(&volume.mesh(1.0).mesh, &seen.site.mesh).unwrap();
        (volume, curves)
    });
    let allocated_fraction = volume.voxels() as f32 * 0.02f32.powi(3) / (11.0 * 11.0 * 2.2);
    println!("{:?} {allocated_fraction} {} {}", averaged.at(0.02), averaged.error_m, overwritten.error_m);
    assert!(averaged.at(0.02)[0] >= 0.95 && allocated_fraction < 0.25 && overwritten.error_m >= 1.8 * averaged.error_m);
}

#[test]
fn a_box_that_is_taken_away_fades_only_where_space_is_carved() {
    let things = "(shape: Room), (size_m: (0.5, 0.5, 0.5), at_m: (1.5, 0, 0.75), name: \"box\")";
    let scene = filming(things, "", "(at_m: (0, 0, 1), yaw_deg: 0, wait_s: 5)");
    let shots = film(&with_events(scene, &[(3.35, "Vanish(name: \"box\")")]), 1).shots();
    let [carved, kept] = [true, false].map(|carves| {
        let on_the_box = |frames: usize| {
            let mesh =
                fused(&shots[..frames], 0.02, &with(|it: &mut DepthIntegration| it.carves = carves)).mesh(3.0).mesh;
            mesh.vertices.iter().filter(|it| (*it - Point::new(1.5, 0.0, 1.0)).amax() < 0.4).count() as f32
        };
        on_the_box(160) / on_the_box(100)
    });
    assert!(carved <= 0.01 && kept > 0.9, "{carved} {kept}");
}

#[test]
fn colour_holds_the_track_along_a_flat_wall_and_distance_in_a_bare_corner() {
    let wall = filming(
        "(shape: Room, size_m: (2, 8, 4), material: Print)",
        "",
        "(at_m: (0, 0, 2), yaw_deg: 0), (at_m: (0, 1, 2), yaw_deg: 0)",
    );
    let sdf = [("odometry", "sdf")];
    let [with_color, without] = [&[][..], &[("odometry.color_weight", "0")]]
        .map(|settings| (run(&wall, "odometry", &sdf, settings).metrics["start_to_end_m"] - 1.0).abs());
    let corner = "(size_m: (3, 3, 0.1), material: Plastic), (size_m: (0.1, 3, 3), at_m: (1.5, 0, 0), material: Plastic), \
                  (size_m: (3, 0.1, 3), at_m: (0, 1.5, 0), material: Plastic)";
    let path = "(at_m: (0, 0.3, 1), yaw_deg: 40, pitch_deg: 25), (at_m: (0.4, -0.2, 1.2), yaw_deg: 55, pitch_deg: 30)";
    let [both, color_alone] = [&[][..], &[("odometry.distance_weight", "0")]]
        .map(|settings| run(&filming(corner, "", path), "odometry", &sdf, settings).metrics["ate_m"]);
    println!("{with_color} {without} {both} {color_alone}");
    assert!(with_color < 0.03 && without > 0.5 && both < 0.01 && color_alone >= 5.0 * both);
}

#[test]
fn the_mesh_follows_corrected_poses() {
    // Wheels that count a few percent too much close no ring, unless the loop does it for them.
    let scene = std::fs::read_to_string(crate::support::in_repository("scenes/proximity.ron")).unwrap();
    let [closed, open] = ["proximity", "none"].map(|loops| {
        let report = run(&scene, "fusion", &[("loops", loops)], &[]);
        (report.metrics["mesh_error_m"], report.events.iter().any(|(_, text)| text.contains("fused again")))
    });
    println!("{closed:?} {open:?}");
    assert!(closed.1 && !open.1 && closed.0 < 0.6 * open.0);
}

#[test]
fn a_camera_s_frames_are_fused_again_where_the_keyframes_have_gone() {
    let path = "(at_m: (-2, 0, 1.2), yaw_deg: 90), (at_m: (2, 0, 1.2), yaw_deg: 90)";
    let scene = filming("(shape: Room, size_m: (12, 3, 6), material: Print)", "rate_hz: 10", path);
    let farthest = |events: &[(f64, &str)]| {
        let scene = Scene::parse(&with_events(scene.clone(), events))
            .unwrap()
            .with_pipeline("fusion")
            .with_method("odometry", "given");
        let harvest = |run: &mut Run| run.world().resource::<fossor::reconstruction::fusion::FinalMesh>().0.clone();
        let model = scene.with_method("loops", "none").run_into(|_| {}, harvest).unwrap().1;
        assert!(model.colors.iter().any(|[red, _, blue]| red.abs_diff(*blue) > 50));
        [-2.0, 2.0]
            .map(|x| model.mesh.vertices.iter().filter(|it| (it.x - x).abs() < 0.1).map(|it| it.y).fold(0.0, f32::max))
    };
    let [first, last] = farthest(&[]);
    let [held, moved] = farthest(&[(8.8, "MoveKeyframes(shift_m: (0, 0.5, 0), bend: true)")]);
    assert!(
        (first - 1.5).abs() < 0.03 && (last - 1.5).abs() < 0.03 && held < 1.75 && moved > 1.85,
        "{first} {last} {held} {moved}"
    );
}
