//! The ground truth of ICL-NUIM (Handa et al., 2014). Its stamps are frame numbers, and its poses are those of a
//! camera with a negative `fy`: y is up, in a left-handed world.

use crate::files;
use fossor_geometry::{Pose, Stamp, StampedPose};
use nalgebra::{Quaternion, UnitQuaternion};
use std::path::Path;

/// The rate at which its frames were rendered.
pub const RATE_HZ: f64 = 30.0;
const MAX_FRAMES: f64 = 1e6;

/// Whether a file is named as its trajectories are.
pub fn is_ground_truth(path: &Path) -> bool {
    files::name(path).ends_with(".gt.freiburg")
}

/// Reverses y in both the camera's frame and the world's.
pub fn mirror(poses: &mut [StampedPose]) {
    for StampedPose { pose, .. } in poses {
        let [x, y, z] = pose.translation.vector.into();
        let [i, j, k, w] = pose.rotation.coords.into();
        *pose = Pose::from_parts([x, -y, z].into(), UnitQuaternion::new_unchecked(Quaternion::new(w, -i, j, -k)));
    }
}

/// Whether these could be frame numbers that were read as seconds.
pub fn are_frame_numbers(stamps: impl IntoIterator<Item = Stamp>) -> bool {
    stamps.into_iter().all(|stamp| stamp.seconds().fract() == 0.0 && (0.0..MAX_FRAMES).contains(&stamp.seconds()))
}

/// The time of the frame whose number was read as seconds.
pub fn time_of_frame(number: Stamp, rate_hz: f64) -> Stamp {
    Stamp::from_seconds(number.seconds() / rate_hz)
}

/// Gives poses that are stamped with frame numbers their times. Returns whether they were.
pub fn stamp_frame_numbers(poses: &mut [StampedPose], rate_hz: f64) -> bool {
    if !are_frame_numbers(poses.iter().map(|pose| pose.stamp)) {
        return false;
    }
    for pose in poses {
        pose.stamp = time_of_frame(pose.stamp, rate_hz);
    }
    true
}
