//! Names the times at which the wheels or the gyro disagree with the scans.

use super::{Aids, DeadReckoning};
use fossor_core::prelude::*;

/// The motions of about this time are compared.
const WINDOW_S: f64 = 2.0;
/// Clocks lag, so they agree within this, plus a fraction of the larger one.
const TOLERANCE_M: f64 = 0.1;
const TOLERANCE_DEG: f64 = 15.0;
const TOLERANCE_FRACTION: f64 = 0.3;
/// A sensor has frozen if it gives less than this fraction of the scans' motion.
const FROZEN_FRACTION: f64 = 0.2;

#[derive(Debug, Default)]
pub(crate) struct AidMonitor {
    /// How often the wheels or the gyro have been at fault.
    pub faults: usize,
    known_jumps: usize,
    is_disagreeing: bool,
}

/// How a measured motion differs from the scans', if it does. All are lengths, or all are angles.
fn difference(measured: f64, scanned: f64, error: f64, tolerance: f64) -> Option<&'static str> {
    if error <= tolerance + TOLERANCE_FRACTION * measured.max(scanned) {
        None
    } else if measured < FROZEN_FRACTION * scanned {
        Some("froze")
    } else if measured > scanned + tolerance {
        Some("slipped")
    } else {
        Some("disagreed with the scans")
    }
}

fn fault_between(from: &StampedPose, to: &StampedPose, reckoning: &DeadReckoning) -> Option<String> {
    let measured = reckoning.aided_by(Aids::ALL, from.stamp, to.stamp, &Twist::default());
    if !reckoning.has_wheels_between(from.stamp, to.stamp) {
        return None;
    }
    let scanned = from.pose.inv_mul(&to.pose);
    let error = measured.pose.inv_mul(&scanned);
    let [measured_rad, scanned_rad, error_rad] = [measured.pose, scanned, error].map(|it| it.rotation.angle());
    if let Some(fault) = difference(measured_rad, scanned_rad, error_rad, TOLERANCE_DEG.to_radians()) {
        let sensor = if measured.has_gyro { "gyro" } else { "wheels" };
        let fault = if measured.has_gyro && fault == "slipped" { "disagreed with the scans" } else { fault };
        return Some(format!("the {sensor} {fault}"));
    }
    let [measured_m, scanned_m, error_m] = [measured.pose, scanned, error].map(|it| it.translation.vector.xy().norm());
    difference(measured_m, scanned_m, error_m, TOLERANCE_M).map(|fault| format!("the wheels {fault}"))
}

impl AidMonitor {
    /// Reports the jumps that have been taken out of the wheels' path since the last call.
    pub fn report_jumps(&mut self, reckoning: &DeadReckoning, journal: &Journal) {
        if reckoning.wheel_jumps() > self.known_jumps {
            self.known_jumps = reckoning.wheel_jumps();
            self.faults += 1;
            journal.event("the wheel odometry jumped or restarted; that step is left out");
        }
    }

    /// Compares the last seconds of `tracked`, poses that registration has given without a gap.
    pub fn compare(&mut self, tracked: &[StampedPose], reckoning: &DeadReckoning, journal: &Journal) {
        let Some(newest) = tracked.last() else { return };
        let older = tracked.partition_point(|pose| newest.stamp.seconds_since(pose.stamp) >= WINDOW_S);
        let Some(from) = tracked[..older].last() else { return };
        let fault = fault_between(from, newest, reckoning);
        let was_disagreeing = std::mem::replace(&mut self.is_disagreeing, fault.is_some());
        if let Some(fault) = fault
            && !was_disagreeing
        {
            self.faults += 1;
            journal.event(format!("{fault}; odometry follows the scans"));
        }
    }
}
