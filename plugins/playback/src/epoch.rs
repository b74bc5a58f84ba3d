//! A simulated run's clock starts at zero. Its recording's does not, for other tools take such stamps for relative
//! ones.

use fossor_core::prelude::*;

/// What a recording adds to the times of a run whose clock starts near zero.
pub const EPOCH: Stamp = Stamp(1_700_000_000_000_000_000);
/// A clock that starts before this time, in 1973, is no Unix time.
const NEAR_ZERO: Stamp = Stamp(100_000_000_000_000_000);

/// The nanoseconds that the recording of a run with this start adds.
pub(crate) fn added_ns(start: Stamp) -> i64 {
    if start < NEAR_ZERO { EPOCH.0 } else { 0 }
}

/// Subtracts the epoch from the stamps of a recording's poses, if that puts them within a `span` of its run.
pub fn take_off_epoch(poses: &mut [StampedPose], span: [Stamp; 2]) {
    let of_run = |pose: &StampedPose| Stamp(pose.stamp.0.saturating_sub(added_ns(span[0])));
    if poses.iter().any(|pose| (span[0]..=span[1]).contains(&of_run(pose))) {
        for pose in poses {
            pose.stamp = of_run(pose);
        }
    }
}
