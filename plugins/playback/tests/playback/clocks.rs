//! Bags whose streams, TF and log are not all on one clock.

use crate::made::{Entry, bag, imu, logged, scan, sorted, tf};
use crate::rig::{Played, play, play_and_copy};
use fossor_core::prelude::*;

const NOW: f64 = 1.7e9;

fn tenths(count: u32) -> impl Iterator<Item = f64> {
    (0..count).map(|step| f64::from(step) / 10.0)
}

/// The milliseconds of each reading of a kind, after the first scan.
fn times(played: &Played, is_wanted: fn(&Reading) -> bool) -> Vec<i64> {
    let start = played.scans()[0].0;
    let readings = played.measurements.iter().filter(|(_, it)| is_wanted(&it.reading));
    readings.map(|(_, it)| (it.stamp.seconds_since(start) * 1e3).round() as i64).collect()
}

fn every_tenth(count: i64) -> Vec<i64> {
    (0..count).map(|step| step * 100).collect()
}

fn is_scan(reading: &Reading) -> bool {
    matches!(reading, Reading::Scan(_))
}

fn is_imu(reading: &Reading) -> bool {
    matches!(reading, Reading::Imu(_))
}

#[test]
fn tf_on_another_clock_is_shifted_and_a_stated_offset_reaches_it() {
    let both = |at: f64| [scan("/points", NOW + at), logged(NOW + at, tf("/tf", 50.0 + at, "odom", "base_link", at))];
    let bag = sorted(tenths(40).flat_map(both).collect());
    let of_wheels = |changes| times(&play(bag.path(), changes).unwrap(), |it| matches!(it, Reading::Wheels(_)));
    assert_eq!(of_wheels(&[]), every_tenth(40));
    assert_eq!(of_wheels(&[("time_offsets_s", r#"{"/tf": 1699999949.98}"#)])[..2], [-20, 80]);
}

#[test]
fn a_simulator_s_bag_on_the_wall_clock_has_no_offset_at_any_pace() {
    for pace in [0.1, 0.5, 1.0, 4.0] {
        // The IMU starts late, when the two clocks have drifted apart.
        let samples = tenths(100).skip(40).map(|at| imu(NOW + at / pace, 5.0 + at, 9.8));
        let scans = tenths(100).map(|at| logged(NOW + at / pace, scan("/points", 5.0 + at)));
        let played = play_and_copy(sorted(scans.chain(samples).collect()).path(), &[]);
        assert_eq!(times(&played, is_scan), every_tenth(100), "{pace}");
        assert_eq!(times(&played, is_imu), every_tenth(100)[40..], "{pace}");
        assert!(!played.warnings.contains("offset"), "{}", played.warnings);
    }
}

#[test]
fn one_stamp_in_the_future_costs_one_message() {
    for (odd, leap_s) in [(1, 3.0), (20, 3.0), (20, 1e6), (59, 100.0)] {
        let both = |(step, at): (usize, f64)| {
            let stamp = NOW + at + if step == odd { leap_s } else { 0.0 };
            [logged(NOW + at, scan("/points", stamp)), imu(NOW + at, stamp, 9.8)]
        };
        let played = play(sorted(tenths(60).enumerate().flat_map(both).collect()).path(), &[]).unwrap();
        let mut wanted = every_tenth(60);
        wanted.remove(odd);
        assert_eq!([times(&played, is_scan), times(&played, is_imu)], [wanted.clone(), wanted], "{odd} {leap_s}");
    }
}

#[test]
fn a_clock_that_steps_from_1970_costs_nothing() {
    let both = |at: f64| {
        let time = at + if at < 2.0 { 30.0 } else { NOW };
        [scan("/points", time), imu(time, time, 9.8)]
    };
    let played = play(sorted(tenths(60).flat_map(both).collect()).path(), &[]).unwrap();
    assert_eq!([times(&played, is_scan), times(&played, is_imu)], [every_tenth(60), every_tenth(60)]);
}

#[test]
fn separate_recordings_in_a_folder_are_refused_and_splits_are_joined() {
    let run = |from: f64| tenths(30).map(|at| scan("/points", NOW + from + at)).collect::<Vec<Entry>>();
    assert_eq!(play(bag(&[run(0.0), run(3.0)]).path(), &[]).unwrap().scans().len(), 60);
    for (from, cause) in [(600.0, "597.1 s apart"), (0.5, "cover the same time")] {
        let error = play(bag(&[run(0.0), run(from)]).path(), &[]).err().unwrap().to_string();
        assert!(error.contains("separate recordings") && error.contains(cause), "{error}");
    }
}
