use super::*;
use fossor::core::sensing::{Gps, Imu};
use nalgebra::Vector3;

fn samples(seen: &Seen) -> Vec<Imu> {
    seen.readings().filter_map(|(_, it)| if let Reading::Imu(imu) = it { Some(*imu) } else { None }).collect()
}

#[test]
fn at_rest_the_imu_reads_gravity_its_bias_and_its_noise() {
    let seen = watch(&scene(FIELD, "Tracked", "model: Imu", ""), 3.0, &[]);
    let samples = samples(&seen);
    assert_eq!(samples.len(), 600);
    let rate = samples.iter().map(|imu| imu.angular_velocity).sum::<Vector3<f64>>() / 600.0;
    let force = samples.iter().map(|imu| imu.acceleration).sum::<Vector3<f64>>() / 600.0;
    assert!(
        rate.iter().all(|rate| (rate.to_degrees().abs() - 0.1).abs() < 0.02)
            && (force - Vector3::z() * 9.807).norm() < 0.03
    );
    assert_near(
        root_mean_square(samples.iter().flat_map(|it| (it.acceleration - force).cast::<f32>().data.0[0])),
        0.03,
        0.1,
    );
    assert!((seen.at(3.0).translation.vector - seen.at(0.0).translation.vector).norm() < 1e-4);
}

#[test]
fn a_walker_sways_and_a_perfect_imu_in_the_hand_integrates_to_the_true_path() {
    let imu = "Imu(gyro_noise_deg_s: 0, gyro_bias_deg_s: 0, accelerometer_noise_m_s2: 0, accelerometer_bias_m_s2: 0)";
    let walk = "Waypoints(speed_m_s: 1, turn_deg_s: 180, path: [(), (at_m: (3, 0, 0)), (at_m: (3, 3, 0))])";
    let seen = watch(&moving(scene(FIELD, "Handheld", &format!("model: {imu}"), ""), walk), 20.0, &[]);
    assert_eq!(seen.report.outcome, Outcome::Finished);
    let heights = (30..60).map(|tick| seen.path[tick].pose.translation.z as f32 - 1.3);
    assert!((0.01..0.04).contains(&root_mean_square(heights)));

    let mut pose = seen.at(0.05);
    let mut velocity = (seen.at(0.1).translation.vector - seen.at(0.0).translation.vector) / 0.1;
    for pair in samples(&seen)[9..1000].windows(2) {
        pose.rotation *= nalgebra::UnitQuaternion::new((pair[0].angular_velocity + pair[1].angular_velocity) * 0.0025);
        let change = (pose.rotation * pair[1].acceleration - Vector3::z() * 9.80665) * 0.005;
        pose.translation.vector += (velocity + change / 2.0) * 0.005;
        velocity += change;
    }
    let error = pose.inv_mul(&seen.at(5.0));
    assert!(error.translation.vector.norm() < 0.03 && error.rotation.angle() < 1e-3, "{error}");
}

#[test]
fn gps_has_its_stated_noise_under_the_sky_and_no_fix_under_a_roof() {
    let fixes = |world: &str, model: &str| -> Vec<Gps> {
        let seen = watch(&scene(world, "Rig(height_m: 1)", &format!("model: {model}"), ""), 20.0, &[]);
        seen.readings().filter_map(|(_, it)| if let Reading::Gps(fix) = it { Some(*fix) } else { None }).collect()
    };
    let field = FIELD.replace("ground", "start_m: (80, 50, 0), ground");
    let white = fixes(&field, "Gps(origin_deg: (60, 10), origin_altitude_m: 0, correlation_s: 0, rate_hz: 100)");
    // A degree at 60° north is 111,412 m along the meridian, and 55,800 m along the parallel.
    assert_near(
        root_mean_square(white.iter().map(|it| ((it.latitude_deg - 60.0) * 111_412.0 - 50.0) as f32)),
        1.0,
        0.1,
    );
    assert_near(
        root_mean_square(white.iter().map(|it| ((it.longitude_deg - 10.0) * 55_800.0 - 80.0) as f32)),
        1.0,
        0.1,
    );
    assert_near(root_mean_square(white.iter().map(|it| it.altitude_m as f32 - 1.0)), 2.0, 0.1);
    let steps =
        fixes(FIELD, "Gps").windows(2).map(|pair| (pair[1].altitude_m - pair[0].altitude_m) as f32).collect::<Vec<_>>();
    assert!(root_mean_square(steps) < 0.4 && fixes("\"kitchen\"", "Gps").is_empty());
}

#[test]
fn tags_are_seen_from_nearby_with_their_stated_noise() {
    let scene = moving(
        scene("Catacomb(length_m: 30, loops: 0, tags: 5)", "Rig(height_m: 1)", "model: Tags(rate_hz: 20)", ""),
        "Tour",
    );
    let seen = watch(&scene, 200.0, &[]);
    let mut errors = Vec::new();
    let mut ids = std::collections::BTreeSet::new();
    for (stamp, reading) in seen.readings() {
        let Reading::Tags(tags) = reading else { panic!() };
        for tag in tags.iter() {
            let truth = seen.at(stamp.seconds()).inv_mul(&seen.site.tags[tag.id as usize]).translation.vector;
            assert!(truth.norm() <= 4.0 && truth.angle(&tag.sensor_from_tag.translation.vector) < 0.02);
            errors.push((tag.sensor_from_tag.translation.vector.norm() - truth.norm()) as f32);
            ids.insert(tag.id);
        }
    }
    assert_eq!(ids.len(), 5);
    assert_near(root_mean_square(errors), 0.1, 0.1);
}

#[test]
fn driving_drains_the_battery_faster_and_an_empty_one_ends_the_run() {
    let lasts_s = |body, command, outcome| {
        let scene =
            with_events(scene(FIELD, body, "model: Battery(capacity_wh: 0.1, idle_w: 36)", ""), &[(0.0, command)]);
        let report = watch(&scene, 20.0, &[]).report;
        assert_eq!((report.outcome, report.metric("battery_left").unwrap()), (outcome, 0.0));
        report.metric("time_s").unwrap()
    };
    assert_near(lasts_s("Tracked", "Steer()", Outcome::Stuck), 10.0, 0.01);
    assert!((4.0..7.0).contains(&lasts_s("Tracked", "Steer(speed_m_s: 0.5)", Outcome::Stuck)));
    assert!(lasts_s("Multirotor", "Steer(climb_m_s: 1)", Outcome::Crashed) < 2.5);
}
