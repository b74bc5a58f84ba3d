//! Expectations of how a run ends.

use super::bound::{is_at_most, progress};
use super::{Expectation, Verdict, add};
use crate::Report;
use bevy_app::App;
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};

/// The metrics that are high in any run that is cut short.
const END_OF_RUN_METRICS: [&str; 5] =
    ["home_error_m", "goal_error_m", "start_to_end_m", "battery_left", "changes_missed"];

#[derive(Clone, Default, Serialize, Deserialize)]
struct Ends(Outcome);

impl Settings for Ends {}

impl Expectation for Ends {
    fn judge(&self, report: &Report) -> Verdict {
        let got = format!("{} ({})", report.outcome, report.reason);
        let verdict = Verdict::new(format!("outcome {}", self.0), got, report.outcome == self.0);
        // A failure that is expected has its cause in the scene.
        if self.0.is_failure() { verdict.with_progress(0.0) } else { verdict }
    }
}

/// A metric's name, and its lower bound or, if `UPPER`, its upper one.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Bound<const UPPER: bool>(String, f64);

impl<const UPPER: bool> Settings for Bound<UPPER> {
    fn check(&self) -> Result<()> {
        let Self(metric, bound) = self;
        if bound.is_finite() { Ok(()) } else { Err(Error::input(format!("the bound of `{metric}` is {bound}"))) }
    }
}

impl<const UPPER: bool> Expectation for Bound<UPPER> {
    fn judge(&self, report: &Report) -> Verdict {
        let Self(metric, bound) = self;
        let wanted = format!("{metric} {} {bound}", if UPPER { "<=" } else { ">=" });
        let value = match report.metric(metric) {
            Ok(value) => value,
            Err(missing) => return Verdict::new(wanted, missing.to_string(), false).with_progress(0.0),
        };
        let [low, high] = if UPPER { [value, *bound] } else { [*bound, value] };
        let verdict = Verdict::new(wanted, format!("{}", value as f32), is_at_most(low, high));
        if UPPER && !END_OF_RUN_METRICS.contains(&metric.as_str()) {
            verdict.by(report.timing.sensor_s)
        } else {
            verdict.with_progress(progress(low, high))
        }
    }
}

pub(super) fn register(app: &mut App) {
    add::<Ends>(app, "outcome", "The run ends this way, as in `Outcome(Home)`.");
    add::<Bound<false>>(app, "at-least", "A metric reaches a value, as in `AtLeast(\"coverage\", 0.95)`.");
    add::<Bound<true>>(app, "at-most", "A metric stays within a value, as in `AtMost(\"ate_m\", 0.15)`.");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_metric_that_is_missing_or_nan_meets_no_bound() {
        let mut report = Report::default();
        report.metrics = [("ate_m".into(), 0.1), ("odd".into(), f64::NAN)].into();
        let passes = |metric: &str| {
            [
                Bound::<false>(metric.into(), 0.1).judge(&report).passed,
                Bound::<true>(metric.into(), 0.09).judge(&report).passed,
            ]
        };
        assert_eq!([passes("ate_m"), passes("odd"), passes("ate")], [[true, false], [false; 2], [false; 2]]);
        assert!(Bound::<true>("ate".into(), 1.0).judge(&report).got.contains("did you mean `ate_m`?"));
    }
}
