//! The units and the marks for "no measurement" of lasers, clouds and IMUs.

use crate::made::{Cdr, Entry, header, scan, sorted, wheels};
use crate::rig::{Played, play, play_and_copy};
use fossor_core::prelude::*;
use fossor_core::sensing::{Imu, LaserScan};
use fossor_formats::ros::{Type, encode};

/// A ring of a hundred points, whose times run up to `span`.
fn ring(radius: f32, span: f32) -> Cloud {
    let fractions = (0..100u8).map(|step| f32::from(step) / 99.0);
    let mut cloud = Cloud::from_points(
        fractions.clone().map(|it| Point::new((6.0 * it).cos(), (6.0 * it).sin(), 0.1) * radius).collect(),
    );
    cloud.times = fractions.map(|fraction| fraction * span).collect();
    cloud
}

fn play_clouds(clouds: impl Iterator<Item = Cloud>) -> Played {
    let entry = |(cloud, step): (Cloud, u32)| -> Entry {
        let at = 100.0 + f64::from(step) / 10.0;
        ("/points", at, encode::point_cloud(&header(at, "lidar"), &cloud, &[]))
    };
    play_and_copy(sorted(clouds.zip(0..).map(entry).collect()).path(), &[])
}

fn rates(played: &Played) -> Vec<f64> {
    let rate = |(_, it): &(usize, Measurement)| {
        if let Reading::Imu(imu) = it.reading { Some(imu.angular_velocity.z) } else { None }
    };
    played.measurements.iter().filter_map(rate).collect()
}

#[test]
fn range_max_is_no_return() {
    let laser_scan =
        encode::laser_scan(&header(1.0, "laser"), &LaserScan::new(0.0, 0.1, [0.1, 12.0], vec![11.99, 12.0, 3.0]));
    let played = play_and_copy(sorted(vec![("/scan", 1.0, laser_scan)]).path(), &[]);
    let ranges: Vec<_> = played.scans()[0].1.cloud().points.iter().map(|it| (it.norm() * 100.0).round()).collect();
    assert_eq!(ranges, [1199.0, 300.0]);
}

#[test]
fn a_short_first_scan_does_not_fix_the_unit_of_time() {
    // In milliseconds. Alone, the first would pass for a slow scan in seconds.
    let played = play_clouds((0..10).map(|step| ring(5.0, if step == 0 { 2.0 } else { 100.0 })));
    let spans: Vec<_> = played.scans().iter().map(|(_, scan)| (scan.span_s()[1] * 1e3).round()).collect();
    assert_eq!(spans, [&[2.0][..], &[100.0; 9]].concat());
}

#[test]
fn points_with_outlier_times_are_dropped() {
    let mut odd = ring(5.0, 0.1);
    odd.times[10] = 4e6;
    odd.times[20] = f32::NAN;
    let played = play_clouds([odd, ring(5.0, 0.1), ring(5.0, 0.1)].into_iter());
    let found: Vec<_> = played.scans().iter().map(|(_, scan)| (scan.cloud().len(), scan.span_s())).collect();
    assert_eq!(found, [(98, [0.0, 0.1]), (100, [0.0, 0.1]), (100, [0.0, 0.1])]);
}

#[test]
fn millimetres_are_recognised_and_long_ranges_are_not_taken_for_them() {
    for (radius, wanted_m) in [(4000.0, 4.0), (120.0, 120.0)] {
        let played = play_clouds((0..3).map(|_| ring(radius, 0.1)));
        assert!((played.scans()[2].1.cloud().points[0].x - wanted_m).abs() < 1e-4, "{radius}");
    }
}

#[test]
fn degrees_a_second_are_recognised_by_their_size_or_by_the_wheels() {
    for (read, wheels_rad_s, wanted) in [
        (30.0, None, 30f64.to_radians()),
        (5.7, Some(0.1), 5.7f64.to_radians()),
        (2.0, None, 2.0),
        (2.0, Some(1.0), 2.0),
    ] {
        let mut entries = Vec::new();
        for at in (0..50).map(|step| 100.0 + f64::from(step) / 10.0) {
            let sample = Imu { angular_velocity: [0.0, 0.0, read].into(), acceleration: [0.0, 0.0, 9.8].into() };
            entries.extend([scan("/points", at), ("/imu", at, encode::imu(&header(at, "imu"), &sample))]);
            entries.extend(wheels_rad_s.map(|rate| wheels("/odom", at, "base_link", 0.0, rate)));
        }
        assert!((rates(&play_and_copy(sorted(entries).path(), &[]))[49] - wanted).abs() < 1e-12, "{read}");
    }
}

#[test]
fn rates_of_zero_with_a_covariance_of_minus_one_are_no_gyro() {
    for (rate, wanted) in [(0.0, vec![]), (0.25, vec![0.25])] {
        let cdr = Cdr::stamped(1.0, "imu").doubles(&[0.0; 13]).doubles(&[0.0, 0.0, rate, -1.0]).doubles(&[0.0; 8]);
        let sample = cdr.doubles(&[0.0, 0.0, 9.8]).doubles(&[0.0; 9]).of(Type::Imu);
        let played = play(sorted(vec![scan("/points", 1.0), ("/imu", 1.0, sample)]).path(), &[]).unwrap();
        assert_eq!(rates(&played), wanted);
        assert_eq!(played.warnings.contains("it has no gyro"), wanted.is_empty());
    }
}

#[test]
fn xcdr2_puts_a_size_before_a_sequence_of_structs_and_aligns_doubles_to_four() {
    let pose = [0.4f64, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0].map(f64::to_le_bytes);
    let edges = Cdr::new().counts(&[96, 1, 1, 0]).text("base_link").text("lidar").bytes(4, pose.as_flattened());
    let mut message = edges.of(Type::TfMessage);
    message.bytes[1] = 7;
    let played = play(sorted(vec![("/tf_static", 1.0, message), scan("/points", 1.0)]).path(), &[]).unwrap();
    assert_eq!(played.mount("/points"), [0.4, 0.0, 0.0]);
}
