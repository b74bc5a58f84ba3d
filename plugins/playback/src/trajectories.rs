//! Reads a trajectory from a file or a bag.

use crate::bags;
use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_formats::bag;
use fossor_formats::trajectory::{self, Trajectory};
use std::path::Path;

/// The poses of a trajectory file, or of a bag. In a bag, `stream` names a topic or a TF pair,
/// `PARENT:CHILD`. Without it, the bag's only pose topic is taken, or else its `preferred` one.
pub fn read_poses(path: &Path, stream: Option<&str>, preferred: &str) -> Result<Trajectory> {
    match stream {
        _ if path.is_dir() || bag::is_bag(path) => {
            bags::read_poses(path, stream, preferred).map_err(|error| error.at(Place::file(path)))
        }
        Some(stream) => Err(Error::input(format!("it is no bag, so it has no topic `{stream}`")).at(Place::file(path))),
        None => trajectory::read(path),
    }
}

/// The ground-truth poses in a file. Poses without times go with `frames` line by line.
pub(crate) fn read_truth_file(
    path: &Path,
    frames: Option<&[Stamp]>,
    warnings: &mut Vec<String>,
) -> Result<Vec<StampedPose>> {
    let mut read = read_poses(path, None, "truth")?;
    warnings.append(&mut read.warnings);
    match frames {
        _ if read.timed => Ok(read.poses),
        Some(frames) if frames.len() == read.poses.len() => {
            Ok(frames.iter().zip(read.poses).map(|(&stamp, it)| StampedPose::new(stamp, it.pose)).collect())
        }
        _ => {
            let cause = format!(
                "its {} poses have no times, and the recording has no list of as many frames",
                read.poses.len()
            );
            Err(Error::input(cause).at(Place::file(path)))
        }
    }
}
