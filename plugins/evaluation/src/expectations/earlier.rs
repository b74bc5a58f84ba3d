//! A run is held to the trajectory of one that was accepted.

use super::{Expectation, Verdict};
use crate::{Evaluation, Report, Subject};
use bevy_app::App;
use fossor_core::prelude::*;
use fossor_formats::trajectory;
use fossor_mapping::MapOrigin;
use std::path::PathBuf;

/// Stamps that differ by less are the same.
const SAME_S: f64 = 1e-4;

settings! {
    /// Every pose of an earlier run is found again, without any alignment.
    struct Matches {
        /// Its `trajectory.tum`, or its output folder.
        file: PathBuf = PathBuf::new();
        /// How far a position may differ.
        within_m: f64 = 0.05, 0.0..=1e6;
        /// How far an orientation may.
        within_deg: f64 = 1.0, 0.0..=180.0;
    }
}

struct Comparison {
    settings: Matches,
    accepted: Vec<StampedPose>,
    found: Vec<StampedPose>,
}

impl Expectation for Comparison {
    fn watch(&mut self, subject: &Subject, evaluation: &Evaluation) {
        if let Some(paths) = evaluation.paths() {
            self.found = subject.agent.resource::<MapOrigin>().place_path(&paths.estimate);
        }
    }

    fn judge(&self, _: &Report) -> Verdict {
        let Matches { within_m, within_deg, .. } = self.settings;
        let wanted = format!("the accepted run's {} poses, within {within_m} m and {within_deg}°", self.accepted.len());
        let (mut metres, mut degrees) = (0f64, 0f64);
        for accepted in &self.accepted {
            let next = self.found.partition_point(|it| accepted.stamp.seconds_since(it.stamp) > SAME_S);
            let Some(found) = self.found.get(next).filter(|it| it.stamp.seconds_since(accepted.stamp) < SAME_S) else {
                return Verdict::new(wanted, format!("no pose at {}", accepted.stamp), false).short_of_it(0.0);
            };
            let off = accepted.pose.inv_mul(&found.pose);
            (metres, degrees) =
                (metres.max(off.translation.vector.norm()), degrees.max(off.rotation.angle().to_degrees()));
        }
        // Any other scene has another trajectory, so none may take this one's place.
        let passed = metres <= within_m && degrees <= within_deg;
        Verdict::new(wanted, format!("up to {metres:.4} m and {degrees:.3}°"), passed).short_of_it(0.0)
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
        Ok(Box::new(Comparison { accepted: trajectory::read(&file)?.poses, settings, found: Vec::new() }))
    });
}
