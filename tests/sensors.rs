//! The simulated robot and its sensors do what their settings say.

use fossor::core::geometry::{pose_at, transform};
use fossor::prelude::*;
use fossor::simulation::{Ray, RayCaster};
use fossor::truth::{TruePath, TrueSite};
use nalgebra::Vector3;

#[derive(Resource, Default)]
struct Heard(Vec<Measurement>);

/// What a robot's sensors delivered in three seconds of holding one command, and the truth.
struct Drive {
    heard: Vec<Measurement>,
    path: Vec<StampedPose>,
    site: RayCaster,
}

fn drive(speed_m_s: f64, turn_deg_s: f64) -> Drive {
    let steer = format!("events: [At(seconds: 0, event: Steer(speed_m_s: {speed_m_s}, turn_deg_s: {turn_deg_s}))],");
    let listen = |app: &mut App| {
        let listen = |mut measurements: MessageReader<Measurement>, mut heard: ResMut<Heard>| {
            heard.0.extend(measurements.read().cloned())
        };
        app.init_resource::<Heard>().add_systems(Tick, listen.in_set(Step::Record));
    };
    let scene = Scene::parse(&crate::support::short_scene(&steer)).unwrap().with_pipeline("none").with_plugin(listen);
    let mut seen = None;
    let keep = |run: &mut Run| {
        let world = run.world();
        seen = (world.resource::<Clock>().elapsed_s() >= 3.0).then(|| Drive {
            heard: world.resource::<Heard>().0.clone(),
            path: world.get::<TruePath>(run.robot()).unwrap().0.clone(),
            site: RayCaster::new(&world.resource::<TrueSite>().mesh),
        });
    };
    scene
        .with_setting("max_time_s", 3)
        .with_setting("world.blocks", 0)
        .with_setting("wheels.noise", 0)
        .run_watched(keep)
        .unwrap();
    seen.unwrap()
}

#[test]
fn each_lidar_column_is_cast_from_the_pose_at_its_own_time_with_the_stated_noise() {
    let Drive { heard, path, site } = drive(0.2, 40.0);
    let last_scan =
        |it: &Measurement| if let Reading::Scan(scan) = &it.reading { Some((it.stamp, scan.clone())) } else { None };
    let (stamp, scan) = heard.iter().rev().find_map(last_scan).unwrap();
    let cloud = scan.cloud();
    let range_error_m = |time_counts: f64| {
        let ray = |(point, &time): (&Point, &f32)| {
            let base = pose_at(&path, stamp.plus_seconds(f64::from(time) * time_counts)).unwrap();
            let origin = transform(&base, &(Point::z() * 0.55));
            Ray { origin, direction: base.rotation.cast() * point.normalize(), reach: 50.0 }
        };
        let hits = site.cast(&cloud.points.iter().zip(&cloud.times).map(ray).collect::<Vec<_>>());
        let errors = hits.iter().zip(&cloud.points).map(|(hit, point)| (hit.unwrap().distance - point.norm()).powi(2));
        (errors.sum::<f32>() / cloud.len() as f32).sqrt()
    };
    assert!((range_error_m(1.0) - 0.02).abs() < 0.001 && range_error_m(0.0) > 0.04);
    assert!((1.0 - cloud.len() as f64 / (32.0 * 512.0) - 0.02).abs() < 0.005);
}

#[test]
fn at_rest_the_imu_reads_gravity_and_its_bias() {
    let Drive { heard, path, .. } = drive(0.0, 0.0);
    let samples: Vec<_> =
        heard.iter().filter_map(|it| if let Reading::Imu(imu) = it.reading { Some(imu) } else { None }).collect();
    assert_eq!(samples.len(), 600);
    let rate_deg_s = samples.iter().map(|imu| imu.angular_velocity).sum::<Vector3<f64>>().map(f64::to_degrees) / 600.0;
    let force = samples.iter().map(|imu| imu.acceleration).sum::<Vector3<f64>>() / 600.0;
    assert!(
        rate_deg_s.iter().all(|rate| (rate.abs() - 0.1).abs() < 0.02) && (force - Vector3::z() * 9.807).norm() < 0.03
    );
    assert!((path[path.len() - 1].pose.translation.vector - path[0].pose.translation.vector).norm() < 1e-4);
}

#[test]
fn the_robot_keeps_to_its_top_speed_and_its_wheels_miss_slip_and_scale() {
    let Drive { heard, path, .. } = drive(5.0, 0.0);
    let wheels =
        heard.iter().rev().find_map(|it| if let Reading::Wheels(wheels) = it.reading { Some(wheels) } else { None });
    assert!(((wheels.unwrap().twist.linear.x / 0.5 - 1.0).abs() - 0.02).abs() < 1e-9);
    let speed_m_s = path[60].pose.translation.x - path[40].pose.translation.x;
    assert!((0.49..0.4995).contains(&speed_m_s), "{speed_m_s}");
}
