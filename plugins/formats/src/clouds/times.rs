//! What a cloud's time field means. Drivers agree on neither its unit nor its zero.
//!
//! The unit is the one in which the scan lasts about as long as scans do. The times are absolute if
//! they then lie nearer to the stamp than to zero. A few times that lie far from all others are outliers, and
//! their points are dropped.

use super::Decoded;
use super::fields::{Field, Scalar};
use fossor_geometry::{Stamp, quantile};
use std::fmt;

/// No scan lasts longer, so times further than this from the stamp and from zero are on another clock.
const MAX_SCAN_S: f64 = 60.0;
/// A duration in this range determines the unit. A shorter one may be a fragment, which looks like a slow scan in a
/// unit that is a thousand times as large.
const TYPICAL_SCAN_S: std::ops::RangeInclusive<f64> = 0.02..=0.6;
/// An outlier lies more than this many interquartile ranges from the median.
const OUTLIER_IQRS: f64 = 10.0;
/// An outlier also lies more than this many seconds from the median.
const MIN_OUTLIER_S: f64 = 0.3;
/// The quartiles are taken from about this many times.
const SAMPLES: usize = 500;
/// With fewer times, no outliers are rejected.
const MIN_SAMPLES: usize = 16;

/// What is known of a cloud's times before it is decoded.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TimeRule {
    /// The message's stamp.
    pub stamp: Option<Stamp>,
    /// The unit in seconds. Zero ignores the times.
    pub unit_s: Option<f64>,
    /// Whether they are known to be seconds after the stamp, as in Fossor's own recordings.
    pub verbatim: bool,
}

impl TimeRule {
    /// Times in this unit, or in the one that they suggest.
    pub fn new(unit_s: Option<f64>, verbatim: bool) -> Self {
        Self { stamp: None, unit_s, verbatim }
    }

    /// The same, for a message with this stamp.
    pub fn at(self, stamp: Stamp) -> Self {
        Self { stamp: Some(stamp), ..self }
    }
}

/// How a cloud's times were read.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum PointTimes {
    /// It has no time field.
    #[default]
    Absent,
    /// The field is there, but cannot be used, for this reason.
    Unusable(&'static str),
    /// The field was read.
    Read {
        /// Its name.
        field: String,
        /// Its unit.
        unit_s: f64,
        /// What it counts from.
        zero: &'static str,
        /// How long the scan lasts.
        span_s: f64,
    },
}

impl PointTimes {
    /// The unit in seconds, if this scan determines it for other scans.
    pub fn unit_s(&self) -> Option<f64> {
        match self {
            Self::Read { unit_s, span_s, .. } if TYPICAL_SCAN_S.contains(span_s) => Some(*unit_s),
            _ => None,
        }
    }
}

impl fmt::Display for PointTimes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent => write!(f, "points have no times, so there is no deskewing"),
            Self::Unusable(reason) => write!(f, "point times are {reason}, so there is no deskewing"),
            Self::Read { field, unit_s, zero, .. } => {
                let known = [(1.0, "seconds"), (1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")];
                let name = known.iter().find(|(unit, _)| unit == unit_s).map(|(_, name)| name.to_string());
                let name = name.unwrap_or_else(|| format!("units of {unit_s} s"));
                write!(f, "point times in `{field}` are {name}, {zero}")
            }
        }
    }
}

/// The unit in which a span is as long as that of a scan.
fn unit_of(field: &Field, span: f64, rule: TimeRule) -> Option<f64> {
    // Livox and Ouster fix the unit of these.
    let is_nanoseconds = field.scalar == Scalar::U32 && ["t", "offset_time"].contains(&field.name) && span > 6e5;
    let fits = |unit_s: &f64| span * unit_s <= if *unit_s == 1.0 { 15.0 } else { 3.0 };
    let mut units = [1.0, 1e-3, 1e-6, 1e-9].into_iter().skip(usize::from(!field.scalar.is_float()));
    rule.unit_s.or(is_nanoseconds.then_some(1e-9)).or_else(|| units.find(fits))
}

/// Marks the times that are not finite, or far from the rest. `None` if there are none, or too few inliers.
fn find_outliers(field: &Field, values: &[f64], rule: TimeRule) -> Option<Vec<bool>> {
    if rule.verbatim || rule.unit_s == Some(0.0) || values.len() < MIN_SAMPLES {
        return None;
    }
    let sample = values.iter().step_by((values.len() / SAMPLES) | 1).copied().filter(|time| time.is_finite());
    let [low, median, high] = [0.25, 0.5, 0.75].map(|fraction| quantile(sample.clone(), fraction));
    let iqr = high? - low?;
    let median = median?;
    let threshold = (OUTLIER_IQRS * iqr).max(MIN_OUTLIER_S / unit_of(field, 2.0 * iqr, rule)?);
    let is_outlier = |time: &f64| !time.is_finite() || (time - median).abs() > threshold;
    let count = values.iter().filter(|time| is_outlier(time)).count();
    (iqr > 0.0 && count > 0 && count <= values.len() / 4).then(|| values.iter().map(is_outlier).collect())
}

/// Gives a cloud its times, from the `values` of `field`.
pub(super) fn apply(field: &Field, mut values: Vec<f64>, rule: TimeRule, decoded: &mut Decoded) {
    if let Some(is_outlier) = find_outliers(field, &values, rule) {
        decoded.cloud = decoded.cloud.without(&is_outlier);
        values =
            values.iter().zip(&is_outlier).filter(|(_, is_outlier)| !**is_outlier).map(|(time, _)| *time).collect();
        decoded.warnings.push("points whose times lie far outside their scan are left out".into());
    }
    (decoded.cloud.times, decoded.times) = interpret(field, &values, rule);
}

/// Each point's seconds after the stamp.
fn interpret(field: &Field, values: &[f64], rule: TimeRule) -> (Vec<f32>, PointTimes) {
    let unusable = |reason| (Vec::new(), PointTimes::Unusable(reason));
    let [first, last] = values.iter().fold([f64::MAX, f64::MIN], |[low, high], &time| [low.min(time), high.max(time)]);
    let read = |unit_s: f64, from: f64, zero| {
        let times = values.iter().map(|value| ((value - from) * unit_s) as f32).collect();
        (times, PointTimes::Read { field: field.name.to_owned(), unit_s, zero, span_s: (last - first) * unit_s })
    };
    if values.iter().any(|time| !time.is_finite()) {
        return unusable("not all numbers");
    } else if rule.verbatim && first.abs().max(last.abs()) < 1e6 {
        return read(1.0, 0.0, "relative to the stamp");
    } else if rule.unit_s == Some(0.0) {
        return unusable("turned off");
    } else if first >= last {
        return unusable("all equal");
    } else if field.scalar == Scalar::F32 && last.abs() * f64::from(f32::EPSILON) > (last - first) / 10.0 {
        return unusable("absolute, in a float too coarse for them");
    }
    let unit_s = unit_of(field, last - first, rule).filter(|unit_s| (last - first) * unit_s < MAX_SCAN_S);
    let Some(unit_s) = unit_s else { return unusable("spread over too long a time") };
    let stamp = rule.stamp.map(|stamp| stamp.seconds() / unit_s);
    match stamp.filter(|stamp| (first - stamp).abs() < first.abs().min((last - first) + 1.0 / unit_s)) {
        Some(stamp) => read(unit_s, stamp, "absolute"),
        None if first.abs() > (last - first) + 1.0 / unit_s => {
            read(unit_s, first, "absolute, on a clock of their own; the first is put at the stamp")
        }
        None if first < -0.01 * (last - first) => read(unit_s, 0.0, "relative to the stamp, and negative before it"),
        None => read(unit_s, 0.0, "relative to the stamp"),
    }
}
