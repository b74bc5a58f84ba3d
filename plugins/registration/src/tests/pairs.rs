//! What every pairwise method promises.

use super::scenery::{Scenery, error, offset, optical};
use crate::align::motion_between;
use crate::pairwise::*;
use fossor_core::geometry::{planar_pose, transformed};
use fossor_core::prelude::*;
use nalgebra::Vector3;

fn methods() -> [(&'static str, Box<dyn Registration>); 11] {
    [
        ("auto", Box::<Auto>::default()),
        ("point-to-point", Box::<PointToPoint>::default()),
        ("point-to-plane", Box::<PointToPlane>::default()),
        ("gicp", Box::<Gicp>::default()),
        ("mesh-gicp", Box::<MeshGicp>::default()),
        ("hybrid-icp", Box::<HybridIcp>::default()),
        ("nicp", Box::<Nicp>::default()),
        ("snicp", Box::<Snicp>::default()),
        ("photometric", Box::<Photometric>::default()),
        ("frame-to-model", Box::<FrameToModel>::default()),
        ("global", Box::<Global>::default()),
    ]
}

fn scan_of(points: impl IntoIterator<Item = Point>) -> Scan {
    Scan::new(Cloud::from_points(points.into_iter().collect()))
}

#[test]
fn every_method_aligns_lidar_scans_and_depth_frames() {
    let room = Scenery::room(1);
    let motion = offset(&mut Random::new(1), 0.15, 4.0);
    let frame = |pose: &Pose, seed| room.depth_frame(&(planar_pose(0.0, 0.0, 0.6) * pose), 0.001, true, seed);
    let lidar = ([room.scan(&Pose::identity(), 1), room.scan(&motion, 2)], motion);
    let camera = ([frame(&Pose::identity(), 1), frame(&motion, 2)], optical().inverse() * motion * optical());
    let unorganised = (camera.0.each_ref().map(|scan| scan_of(scan.cloud().points.clone())), camera.1);
    let mut faults = Vec::new();
    for (name, method) in methods() {
        for (sensor, ([target, source], ground_truth)) in
            [("lidar", &lidar), ("camera", &camera), ("bare", &unorganised)]
        {
            let found = method.register(target, source, &Pose::identity());
            let [metres, degrees] = error(&found.target_from_source, ground_truth);
            let slack = if name == "point-to-point" { 4.0 } else { 1.0 };
            if !(found.converged
                && found.degenerate_directions.is_empty()
                && found.inliers > 0.4
                && metres < 0.015 * slack
                && degrees < 0.3 * slack)
            {
                faults.push(format!(
                    "{name}, {sensor}: {metres} m, {degrees}°, {} {} {} {}",
                    found.converged,
                    found.overlap,
                    found.inliers,
                    found.degenerate_directions.len()
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn other_places_and_degenerate_clouds_never_converge() {
    let here = Scenery::room(1).scan(&Pose::identity(), 1);
    let elsewhere = Scenery::furnished([9.0, 5.0, 2.8], 30, 1.0, 2).scan(&Pose::identity(), 2);
    let line = scan_of((0..200).map(|step| Point::new(step as f32 / 50.0, 1.0, 0.0)));
    let tiny = scan_of(here.cloud().sample(3).copied());
    let spot = scan_of([Point::x(); 50]);
    let all = methods().into_iter().chain([("correlative", Box::<Correlative>::default() as _)]);
    for (name, method) in all {
        let empty = scan_of([]);
        let others = [&empty, &tiny, &spot, &elsewhere].map(|other| [&here, other]);
        for (case, [target, source]) in others.into_iter().chain([[&spot, &spot], [&tiny, &here]]).enumerate() {
            let found = method.register(target, source, &Pose::identity());
            assert!(!found.converged && found.information.norm() == 0.0, "{name}, {case}: {found:?}");
        }
        let found = method.register(&line, &line, &Pose::identity());
        assert!(
            !found.degenerate_directions.is_empty() && found.covariance().iter().all(|it| it.is_finite()),
            "{name}"
        );
    }
}

#[test]
fn a_plane_fixes_three_directions_and_names_the_others() {
    let plane = |seed, noise_m| {
        let mut random = Random::new(seed);
        let mut point =
            || Vector3::new(random.between(-2.0..2.0), random.between(-2.0..2.0), random.normal(noise_m) - 1.0);
        scan_of((0..5000).map(|_| point().cast()))
    };
    for noise_m in [0.0, 0.003] {
        let found = Auto::default().register(&plane(1, noise_m), &plane(2, noise_m), &Pose::translation(0.2, 0.0, 0.1));
        let translation = found.target_from_source.translation;
        assert!(
            found.converged
                && found.degenerate_directions.len() == 3
                && (translation.x - 0.2).abs() < 0.01
                && translation.z.abs() < 0.002,
            "{found:?}"
        );
    }
}

#[test]
fn clouds_in_utm_coordinates_align_as_well_as_near_the_origin() {
    let room = Scenery::room(3);
    let motion = offset(&mut Random::new(3), 0.2, 3.0);
    let far = |scan: Scan, origin: Vector3<f64>| {
        let mut cloud =
            Cloud::from_points(scan.cloud().points.iter().map(|point| point + Point::repeat(30.0)).collect());
        cloud.origin = origin.add_scalar(-30.0);
        Scan::new(cloud)
    };
    let place = Pose::translation(412_345.0, 5_623_456.0, 210.0);
    let [target, source] = [Pose::identity(), motion].map(|pose| far(room.scan(&pose, 1), place.translation.vector));
    for (name, method) in methods() {
        let found = method.register(&target, &source, &Pose::identity());
        let [metres, degrees] = error(&(place.inverse() * found.target_from_source * place), &motion);
        assert!(found.converged && metres < 0.05 && degrees < 0.7, "{name}: {found:?}");
        assert!((found.pivot - place.translation.vector).norm() < 3.0);
    }
}

#[test]
fn the_default_s_covariance_fits_its_errors() {
    type Sensor = fn(&Scenery, &Pose, u64) -> Scan;
    let camera: Sensor = |scenery, pose, seed| scenery.depth_frame(pose, 0.0015, false, seed);
    let cases: [(fn(u64) -> Scenery, Sensor, Pose); 3] = [
        (Scenery::room, Scenery::scan, Pose::identity()),
        (Scenery::gallery, Scenery::scan, Pose::identity()),
        (Scenery::room, camera, optical()),
    ];
    let means = cases.map(|(scenery, sense, mount)| {
        let squared = |seed: u64| {
            let scenery = scenery(seed);
            let motion = offset(&mut Random::new(seed), 0.2, 4.0);
            let found = Auto::default().register(
                &sense(&scenery, &Pose::identity(), seed),
                &sense(&scenery, &motion, !seed),
                &Pose::identity(),
            );
            let off = motion_between(&(mount.inverse() * motion * mount), &found.target_from_source);
            assert!(found.converged, "{seed}: {found:?}");
            off.dot(&(found.information * off))
        };
        (1..=16).map(squared).sum::<f64>() / 16.0
    });
    assert!(means.iter().all(|mean| (3.0..12.0).contains(mean)), "{means:?}");
}

#[test]
fn the_default_finds_any_heading_which_gicp_alone_does_not() {
    let room = Scenery::room(5);
    let mut random = Random::new(5);
    let target = room.scan(&Pose::identity(), 1);
    let translation = planar_pose(1.0, -0.6, 0.0);
    for heading in [1.5, 3.0, -2.0] {
        let tumble = offset(&mut random, 0.5, 70.0);
        let source = scan_of(transformed(
            &tumble.inverse(),
            &room.scan(&(translation * planar_pose(0.0, 0.0, heading)), 2).cloud().points,
        ));
        let found = Auto::default().register(&target, &source, &Pose::identity());
        let [metres, degrees] =
            error(&found.target_from_source, &(translation * planar_pose(0.0, 0.0, heading) * tumble));
        assert!(
            found.converged && found.method == "global" && metres < 0.01 && degrees < 0.2,
            "{metres} m, {degrees}°"
        );
        let near = Gicp::default().register(&target, &source, &Pose::identity());
        assert!(error(&near.target_from_source, &found.target_from_source)[1] > 20.0);
    }
}

#[test]
fn planar_scans_are_matched_from_anywhere_in_the_window() {
    let room = Scenery::furnished([9.0, 6.0, 1.0], 20, 1.2, 7);
    let target = room.laser_scan(&Pose::identity(), 1);
    for (ground_truth, is_in_window) in [(planar_pose(0.8, -0.6, 0.45), true), (planar_pose(-1.6, 0.7, 1.3), false)] {
        let source = room.laser_scan(&ground_truth, 2);
        let is_found = |method: &dyn Registration| {
            let found = method.register(&target, &source, &Pose::identity());
            let [metres, degrees] = error(&found.target_from_source, &ground_truth);
            found.converged && found.degenerate_directions.len() == 3 && metres < 0.015 && degrees < 0.3
        };
        let blind = Correlative { window_m: 0.0, window_deg: 0.0, ..Correlative::default() };
        assert_eq!(
            [is_found(&Auto::default()), is_found(&Correlative::default()), is_found(&blind)],
            [true, is_in_window, false]
        );
    }
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let room = Scenery::room(1);
    let target = room.scan(&Pose::identity(), 1);
    let source = room.scan(&planar_pose(0.2, 0.1, 0.05), 2);
    for (name, method) in methods() {
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            format!("{:?}", pool.install(|| method.register(&target, &source, &Pose::identity())))
        });
        assert_eq!(one, three, "{name}");
    }
}
