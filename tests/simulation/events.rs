use super::*;
use crate::support::Bench;

const LIDAR: &str = "mount: (xyz_m: (0, 0, 0.55)), model: SpinningLidar(beams: 16, columns: 128, dropout: 0)";

fn run_with_events(eye: &str, events: &[(f64, &str)], seconds: f64) -> Seen {
    watch(&with_events(scene("Room(size_m: (12, 6, 3), blocks: 0)", "Tracked", eye, ""), events), seconds, &[])
}

#[test]
fn messages_are_dropped_delayed_and_misdated_for_as_long_as_is_said() {
    let lags = |event: &str| -> Vec<f64> {
        let deliveries = run_with_events("model: Imu", &[(1.0, event)], 4.0).recorded.deliveries;
        deliveries.iter().map(|it| it.delivered.seconds_since(it.measurement.stamp)).collect()
    };
    let late = |lags: Vec<f64>, range: std::ops::Range<f64>| {
        (lags.len(), lags.iter().filter(|lag| range.contains(lag)).count())
    };
    assert_near(lags("Drop(sensor: \"eye\", share: 0.5, seconds: 2)").len() as f64, 600.0, 0.05);
    assert_eq!(late(lags("Delay(sensor: \"eye\", by_s: 0.3, jitter_s: 0.1, seconds: 2)"), 0.29..0.46), (800, 400));
    assert_eq!(late(lags("ClockOffset(sensor: \"eye\", by_s: 0.2)"), -0.21..-0.14), (800, 600));
}

#[test]
fn a_recording_with_faults_replays_as_it_ran() {
    let bench = Bench::new();
    let faults = [
        "Drop(share: 0.3)",
        "Delay(sensor: \"imu\", by_s: 0.05, jitter_s: 0.05)",
        "ClockOffset(sensor: \"wheels\")",
        "Dust()",
        "Knock()",
    ];
    let events = faults.map(|fault| format!("At(seconds: 0.5, event: {fault})")).join(", ");
    bench.write("a.ron", &crate::support::short_scene(&format!("events: [{events}],")));
    bench.succeed(&["run", "a.ron", "--out", "run", "--record", "a.mcap"]);
    bench.succeed(&["replay", "a.mcap", "--out", "replay"]);
    assert_eq!(bench.text("run/trajectory.tum"), bench.text("replay/trajectory.tum"));
}

#[test]
fn dust_stops_rays_by_its_visibility_and_gives_false_returns_until_it_settles() {
    let seen = run_with_events(LIDAR, &[(0.5, "Dust(visibility_m: 2, seconds: 0.5)")], 1.5);
    let [clear, dusty, settled] = [2, 7, 12].map(|scan| seen.ranges(&seen.scans()[scan], 1.0));
    let inliers = |ranges: &[RangeSample]| ranges.iter().filter(|it| it.error_m().abs() < 0.1).count();
    assert_near(inliers(&dusty) as f64, clear.iter().map(|it| f64::from(-it.true_m / 2.0).exp()).sum(), 0.12);
    assert!(dusty.len() - inliers(&dusty) > 150 && inliers(&settled) == 16 * 128);
}

#[test]
fn a_knock_moves_the_sensor_but_not_what_the_robot_believes() {
    let mut seen =
        run_with_events(LIDAR, &[(0.5, "Knock(sensor: \"eye\", rpy_deg: (0, 5, 0), xyz_m: (0, 0.1, 0))")], 1.0);
    let error_m = |seen: &Seen, scan: usize| {
        root_mean_square(seen.ranges(&seen.scans()[scan], 1.0).iter().map(RangeSample::error_m))
    };
    assert!(error_m(&seen, 2) < 0.025 && error_m(&seen, 8) > 0.1);
    seen.mount = fossor::core::geometry::pose_from_xyz_rpy([0.0, 0.1, 0.55], [0.0, 5f64.to_radians(), 0.0]);
    assert!(error_m(&seen, 8) < 0.025);
}

#[test]
fn slipping_tracks_count_more_than_the_robot_moves() {
    let seen = run_with_events(
        "model: Wheels(scale_error: 0, noise: 0)",
        &[(0.0, "Steer(speed_m_s: 0.4)"), (1.0, "Slip(seconds: 3)")],
        6.0,
    );
    let speed = |from_s: f64| seen.at(from_s + 1.0).translation.x - seen.at(from_s).translation.x;
    let Some((_, Reading::Wheels(wheels))) = seen.readings().next_back() else { panic!() };
    assert_near(speed(2.5), 0.16, 0.03);
    assert_near(speed(5.0), 0.4, 0.03);
    assert_near(wheels.pose.translation.x - seen.at(6.0).translation.x, 3.0 * 0.24, 0.1);
}

#[test]
fn a_kidnapped_robot_is_far_away_and_its_imu_felt_nothing() {
    for (event, wanted) in [("Kidnap(to_m: (4, 2, 0), yaw_deg: 90)", 4.4..4.6), ("Kidnap()", 3.0..7.0)] {
        let seen = run_with_events("model: Imu", &[(1.0, event)], 2.0);
        assert!(
            wanted.contains(&seen.at(2.0).translation.vector.norm())
                && seen.report.metric("collisions").unwrap() == 0.0
        );
        assert!(
            seen.readings()
                .all(|(_, it)| matches!(it, Reading::Imu(imu) if (imu.acceleration.norm() - 9.8).abs() < 0.5))
        );
    }
}

#[test]
fn things_appear_are_seen_and_hit_and_vanish() {
    let appear = (0.5, "Appear(name: \"crate\", at_m: (2, 0, 0))");
    let seen = run_with_events(
        "mount: (xyz_m: (0, 0, 0.55)), model: PlanarLidar(beams: 5, dropout: 0)",
        &[appear, (1.0, "Vanish(name: \"crate\")")],
        1.5,
    );
    assert_eq!([2, 7, 12].map(|scan| (seen.scans()[scan].1.cloud().points[2].x * 2.0).round()), [12.0, 3.0, 12.0]);
    let collisions = |events: &[_]| run_with_events("model: Imu", events, 4.0).report.metric("collisions").unwrap();
    let drive = (0.0, "Steer(speed_m_s: 0.5)");
    assert_eq!(
        [collisions(&[drive, appear]), collisions(&[drive, appear, (1.0, "Vanish(name: \"crate\")")])],
        [1.0, 0.0]
    );
}

#[test]
fn a_walker_keeps_its_pace_and_turns_back_before_the_robot() {
    let seen = run_with_events(
        "model: Imu",
        &[(0.0, "Appear(shape: Person, at_m: (4, 0, 0), path_m: [(-4, 0, 0)], speed_m_s: 1)")],
        9.0,
    );
    let places: Vec<f64> = seen.recorded.things.iter().map(|things| things[0].world_from_thing.translation.x).collect();
    assert_near(places[20] - places[40], 1.0, 0.01);
    assert!((0.7..1.2).contains(&places.iter().fold(9.0, |a, b| b.min(a))) && places[179] > 2.5);
    assert_eq!(seen.report.metric("collisions").unwrap(), 0.0);
}
