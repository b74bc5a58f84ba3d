//! A run is compared with the trajectory of one that was accepted.

use super::{Expectation, Verdict};
use crate::{Evaluation, Report, Subject};
use bevy_app::App;
use fossor_core::prelude::*;
use fossor_formats::trajectory;
use fossor_mapping::MapOrigin;
use std::path::PathBuf;

/// Stamps that differ by less are the same.
const STAMP_TOLERANCE_S: f64 = 1e-4;

settings! {
    /// Every pose of an earlier run is found again, without any alignment.
    struct Matches {
        /// Its `trajectory.tum`, or its output folder.
        file: PathBuf = PathBuf::new();
        /// The largest translation error of a pose.
        within_m: f64 = 0.05, 0.0..=1e6;
        /// The largest rotation error of a pose.
        within_deg: f64 = 1.0, 0.0..=180.0;
    }
}

struct TrajectoryMatch {
    settings: Matches,
    accepted: Vec<StampedPose>,
    found: Vec<StampedPose>,
}

impl Expectation for TrajectoryMatch {
    fn watch(&mut self, subject: &Subject, evaluation: &Evaluation) {
        if let Some(paths) = evaluation.paths() {
            self.found = subject.agent.resource::<MapOrigin>().place_path(&paths.estimate);
        }
    }

    fn judge(&self, _: &Report) -> Verdict {
        let Matches { within_m, within_deg, .. } = self.settings;
        let wanted = format!("the accepted run's {} poses, within {within_m} m and {within_deg}°", self.accepted.len());
        let mut max_error_m = 0f64;
        let mut max_error_deg = 0f64;
        for accepted in &self.accepted {
            let next = self.found.partition_point(|it| accepted.stamp.seconds_since(it.stamp) > STAMP_TOLERANCE_S);
            let Some(found) =
                self.found.get(next).filter(|it| it.stamp.seconds_since(accepted.stamp) < STAMP_TOLERANCE_S)
            else {
                return Verdict::new(wanted, format!("no pose at {}", accepted.stamp), false).with_progress(0.0);
            };
            let error = accepted.pose.inv_mul(&found.pose);
            max_error_m = max_error_m.max(error.translation.vector.norm());
            max_error_deg = max_error_deg.max(error.rotation.angle().to_degrees());
        }
        // Any other scene has another trajectory, so none may take this one's place.
        let passed = max_error_m <= within_m && max_error_deg <= within_deg;
        Verdict::new(wanted, format!("up to {max_error_m:.4} m and {max_error_deg:.3}°"), passed).with_progress(0.0)
    }
}

pub(super) fn register(app: &mut App) {
    let method =
        Method::new("matches", "The trajectory is that of an accepted run, as in `Matches(file: \"accepted.tum\")`.");
    app.register_method::<dyn Expectation, Matches>(method, |settings, _| {
        let file = match &settings.file {
            file if file.as_os_str().is_empty() => return Err(Error::input("it needs a `file`")),
            folder if folder.is_dir() => folder.join("trajectory.tum"),
            file => file.clone(),
        };
        Ok(Box::new(TrajectoryMatch { accepted: trajectory::read(&file)?.poses, settings, found: Vec::new() }))
    });
}
