//! What a scene expects of its run.

use crate::Report;
use bevy_app::App;
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};

/// An expectation, and how the run met it.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// What the scene asked for.
    pub wanted: String,
    /// What the run gave.
    pub got: String,
    /// Whether that will do.
    pub passed: bool,
}

impl Verdict {
    /// A verdict.
    pub fn new(wanted: impl Into<String>, got: impl Into<String>, passed: bool) -> Self {
        Self { wanted: wanted.into(), got: got.into(), passed }
    }
}

/// A kind of expectation that scenes can name.
pub trait Expectation: Send + Sync + 'static {
    /// Judges a run by its report, which has no verdicts yet.
    fn judge(&self, report: &Report) -> Verdict;
}

impl Stage for dyn Expectation {
    const NAME: &'static str = "expectation";
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Ends(Outcome);

impl Settings for Ends {}

impl Expectation for Ends {
    fn judge(&self, report: &Report) -> Verdict {
        Verdict::new(
            format!("outcome {}", self.0),
            format!("{} ({})", report.outcome, report.reason),
            report.outcome == self.0,
        )
    }
}

/// A metric's name, and its lower bound or, if `UPPER`, its upper one.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Bound<const UPPER: bool>(String, f64);

impl<const UPPER: bool> Settings for Bound<UPPER> {
    fn check(&self) -> Result<()> {
        self.1.is_finite().then_some(()).ok_or_else(|| Error::input(format!("the bound of `{}` is {}", self.0, self.1)))
    }
}

impl<const UPPER: bool> Expectation for Bound<UPPER> {
    fn judge(&self, report: &Report) -> Verdict {
        let Self(metric, bound) = self;
        let wanted = format!("{metric} {} {bound}", if UPPER { "<=" } else { ">=" });
        match report.metric(metric) {
            Ok(value) => {
                Verdict::new(wanted, format!("{}", value as f32), if UPPER { value <= *bound } else { value >= *bound })
            }
            Err(missing) => Verdict::new(wanted, missing.to_string(), false),
        }
    }
}

pub(crate) fn register(app: &mut App) {
    fn add<T: Settings + Expectation>(app: &mut App, name: &'static str, about: &'static str) {
        app.register_method::<dyn Expectation, T>(Method::new(name, about), |it, _| Ok(Box::new(it)));
    }
    app.register_kind::<dyn Expectation>();
    add::<Ends>(app, "outcome", "The run ends this way, as in `Outcome(Home)`.");
    add::<Bound<false>>(app, "at-least", "A metric reaches a value, as in `AtLeast(\"coverage\", 0.95)`.");
    add::<Bound<true>>(app, "at-most", "A metric stays within a value, as in `AtMost(\"ate_m\", 0.15)`.");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_metric_that_is_missing_or_nan_meets_no_bound() {
        let report = Report { metrics: [("ate_m".into(), 0.1), ("odd".into(), f64::NAN)].into(), ..Report::default() };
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
