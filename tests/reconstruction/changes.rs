//! Changes from photographs, and from two scans.

use super::*;
use fossor::core::geometry::{Projection, pose_from_xyz_rpy, transform, transformed};
use fossor::nalgebra::Vector3;
use fossor::reconstruction::ColoredMesh;
use fossor::reconstruction::changes::{Changes, Findings, Geometry, Images, ImagesSettings, Kind};

/// Five photographs, 0.6 m apart, of things before a wall 12 m from the origin, and the mesh without those things.
fn photographs(wall: &str, things: &str, seed: u64) -> (Vec<Shot>, Mesh) {
    let path = "(at_m: (6.5, -1.5, 1.5), yaw_deg: 15), (at_m: (6.5, 1.5, 1.5), yaw_deg: -15, speed_m_s: 0.6)";
    let seen = |things: &str| {
        let things = format!("(shape: Room, size_m: (24, 12, 5), material: {wall}), {things}");
        film(&filming(&things, "size: (320, 240), rate_hz: 1", path), seed)
    };
    (seen(things).shots().drain(..6).skip(1).collect(), (*seen("").site.mesh).clone())
}

fn shown(shots: &[Shot], old: &Mesh, error_deg: f64, settings: ImagesSettings) -> Images {
    let mut method = Images::new(settings);
    let mut random = Random::new(shots[0].frame().depths[5000].to_bits().into());
    method.remember(old.clone().into());
    for shot in shots {
        let error = Pose::rotation(Vector3::from_fn(|_, _| random.normal(error_deg.to_radians())));
        let mut image = (**shot.frame().color.as_ref().unwrap()).clone();
        image.camera = Some(shot.frame().camera);
        method.see(&image.into(), &(shot.world_from_camera * error)).unwrap();
    }
    method
}

const OBJECTS: &str = "(size_m: (0.5, 1, 1), at_m: (10, -1, 1), material: Print, color: (200, 60, 50), name: \"red\"), \
                       (shape: Sphere, at_m: (10, 1, 1), material: Print, color: (50, 80, 200), name: \"blue\")";

#[test]
fn several_neighbours_remove_the_ghosts_that_one_leaves() {
    let (shots, old) = photographs("Fresco", OBJECTS, 1);
    let [all, one, plain] = [(4, true), (1, true), (4, false)].map(|(neighbours, stereo)| {
        let mut overlap = Overlap::default();
        let settings = with(|settings: &mut ImagesSettings| {
            settings.neighbours = neighbours;
            settings.stereo = stereo;
        });
        let masks = shown(&shots, &old, 0.05, settings).disagreements();
        for (mask, shot) in masks.iter().zip(&shots) {
            overlap.add(mask, &shot.showing(&[99]));
        }
        overlap
    });
    println!("{:?}", [all, one, plain].map(|it| (it.precision(), it.recall())));
    assert!(all.precision() >= 0.7 && all.recall() >= 0.5 && one.precision() <= all.precision() - 0.2);
    // By colours alone, as published, things of one hue confirm themselves.
    assert!(plain.recall() < 0.2);
}

#[test]
fn new_paint_and_poor_poses_are_no_change() {
    let mut quiet = 0;
    let mut flagged = [0; 2];
    for seed in 0..20 {
        // 0.4° is two pixels.
        let (shots, old) = photographs(["Print", "Brick", "Fresco"][seed % 3], "", seed as u64);
        let method =
            |choice| shown(&shots, &old, 0.4, with(|it: &mut ImagesSettings| (it.angle_sigma_deg, it.stereo) = choice));
        for (count, sigma_deg) in flagged.iter_mut().zip([0.4, 0.0]) {
            *count += method((sigma_deg, false)).disagreements().iter().flat_map(Mask::indices).count();
        }
        quiet += usize::from(method((0.4, true)).conclude(None).unwrap().regions.is_empty());
    }
    assert!(quiet >= 19 && flagged[1] >= 5 * flagged[0], "{quiet} {flagged:?}");
}

#[test]
fn two_objects_before_a_wall_become_two_ellipsoids() {
    let (shots, old) = photographs("Fresco", OBJECTS, 1);
    let mut regions = shown(&shots, &old, 0.05, ImagesSettings::default()).conclude(None).unwrap().regions;
    regions.sort_by(|a, b| a.centre.y.total_cmp(&b.centre.y));
    assert_eq!(regions.len(), 2, "{regions:?}");
    let camera = shots[2].frame().camera;
    let pose = shots[2].world_from_camera;
    let eye = pose.translation.vector;
    for (region, y) in regions.iter().zip([-1.0, 1.0]) {
        let truth = Vector3::new(10.0, y, 1.5);
        let on_the_wall = eye + (region.centre - eye) * (12.0 - eye.x) / (region.centre.x - eye.x);
        assert!((region.centre - truth).norm() < 0.4 && (on_the_wall - truth).norm() > 1.0, "{region}");
    }
    let crosses = |pixel: usize| {
        let ray = pose.rotation * camera.ray([(pixel % 320) as f32, (pixel / 320) as f32]).cast();
        regions.iter().any(|region| {
            let shape = region.covariance.try_inverse().unwrap();
            let to = region.centre - eye;
            to.dot(&(shape * to)) - ray.dot(&(shape * to)).powi(2) / ray.dot(&(shape * ray)) <= 4.0
        })
    };
    let mut overlap = Overlap::default();
    overlap.add(&Mask::of(camera.size, crosses), &shots[2].showing(&[99]));
    println!("{} {}", overlap.iou(), overlap.recall());
    assert!(overlap.iou() >= 0.4 && overlap.recall() >= 0.8);
}

/// A room as a lidar on a walk round its middle finds it.
fn scanned(things: &str, seed: u64) -> ColoredMesh {
    let world = format!(
        "Composed(start_m: (-3, -2, 0), things: [(shape: Room, size_m: (9, 7, 2.6)), (at_m: (4, 1.5, 0)), (shape: Cylinder, at_m: (-4, 3, 0)), {things}])"
    );
    let path = "Waypoints(speed_m_s: 2, turn_deg_s: 180, path: [(at_m: (-3, -2, 1.3)), (at_m: (3, -2, 1.3)), (at_m: (3, 2, 1.3)), (at_m: (-3, 2, 1.3))])";
    let scene =
        Scene::parse(&moving(scene(&world, "Rig", "model: SpinningLidar(rate_hz: 5, range_noise_m: 0.01)", ""), path))
            .unwrap();
    let scene =
        scene.with_seed(seed).with_pipeline("odometry").with_method("odometry", "given").with_method("fusion", "tsdf");
    let harvest = |run: &mut Run| run.world().resource::<fossor::reconstruction::fusion::FinalMesh>().0.clone();
    (*scene.run_into(|_| {}, harvest).unwrap().1).clone()
}

fn compared(old: &ColoredMesh, new: &ColoredMesh) -> Findings {
    let mut method = Geometry::new(Default::default());
    method.remember(old.clone());
    method.conclude(Some(new)).unwrap()
}

#[test]
fn two_scans_in_different_frames_show_what_came_and_went_but_not_what_was_left_out() {
    let old = scanned("(size_m: (1, 0.8, 0.7), at_m: (-1.2, 0, 0))", 1);
    let mut new = scanned("(shape: Cylinder, size_m: (0.8, 0.8, 1), at_m: (1.2, 0.3, 0))", 2);
    let mut part = old.clone();
    // The far wall, the ceiling and the crate with the floor around it were not scanned.
    let is_scanned =
        |it: Point| it.x < 3.0 && it.z < 2.0 && (it.xy() - fossor::nalgebra::Vector2::new(-1.2, 0.0)).amax() > 0.7;
    part.mesh.triangles.retain(|it| is_scanned(old.mesh.vertices[it[0] as usize]));
    assert!(compared(&old, &part).regions.is_empty() && compared(&part, &old).regions.is_empty());

    let new_from_old = pose_from_xyz_rpy([2.0, -1.0, 0.3], [0.0, 0.02, 0.6]);
    new.mesh.vertices = transformed(&new_from_old, &new.mesh.vertices).collect();
    let findings = compared(&old, &new);
    assert!(
        transform(&(findings.old_from_new.unwrap() * new_from_old), &Point::new(4.0, 3.0, 0.0))
            .metric_distance(&Point::new(4.0, 3.0, 0.0))
            < 0.01
    );
    assert_eq!(findings.regions.len(), 2, "{:?}", findings.regions);
    for (kind, centre, volume_m3, sign) in
        [(Kind::Removed, [-1.2, 0.0, 0.4], 0.56, -1.0), (Kind::Added, [1.2, 0.3, 0.55], 0.503, 1.0)]
    {
        let region = findings.regions.iter().find(|it| it.kind == kind).unwrap();
        println!("{region}");
        assert!((region.centre - Vector3::from(centre)).norm() < 0.15 && sign * region.distance_m.unwrap() > 0.6);
        assert!((region.volume_m3.unwrap() / volume_m3 - 1.0).abs() < 0.15);
    }
}

#[test]
fn a_table_that_has_gone_is_found_although_the_floor_under_it_was_seen() {
    let old = scanned("(shape: Table, size_m: (0.9, 0.7, 0.75))", 1);
    let new = scanned("", 2);
    let regions = compared(&old, &new).regions;
    assert!(
        matches!(&regions[..], [only] if only.kind == Kind::Removed && only.centre.xy().norm() < 0.2),
        "{regions:?}"
    );
}
