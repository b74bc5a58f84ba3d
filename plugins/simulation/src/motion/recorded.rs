//! Motion along the poses in a file.

use super::{Motion, Script};
use crate::RayCaster;
use crate::sites::Site;
use fossor_core::Place;
use fossor_core::geometry::optical_frame;
use fossor_core::prelude::*;
use std::path::PathBuf;

settings! {
    /// The poses of the base, as a trajectory file states them.
    pub struct RecordedMotion {
        /// A TUM or CSV file, with times.
        file: Option<PathBuf> = None;
        /// A translation that is added to every position.
        shift_m: [f64; 3] = [0.0; 3], -1e8..=1e8;
        /// Whether the poses are a camera's, with z ahead and y down, as in the TUM RGB-D data sets.
        optical: bool = false;
        /// The time over which jitter is smoothed, since it would shake an IMU. No less than that between two poses.
        smoothing_s: f64 = 0.05, 0.005..=1.0;
    }
}

impl Motion for RecordedMotion {
    fn script(&self, _: &Site, _: &RayCaster) -> Result<Script> {
        let file = self.file.as_ref().ok_or_else(|| Error::input("it needs a `file`"))?;
        let mut read = fossor_formats::trajectory::read(file)?;
        if !read.timed {
            return Err(Error::input("its poses have no times").at(Place::file(file)));
        }
        let optical_from_base = if self.optical { optical_frame().inverse() } else { Pose::identity() };
        let translation = nalgebra::Translation3::from(self.shift_m);
        for stamped in &mut read.poses {
            stamped.pose = translation * stamped.pose * optical_from_base;
        }
        let gaps = read.poses.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp));
        let median_gap_s = fossor_core::quantile(gaps, 0.5).map_or(0.0, |gap| gap.min(0.25));
        Script::along(&read.poses, self.smoothing_s.max(median_gap_s)).map_err(|error| error.at(Place::file(file)))
    }
}
