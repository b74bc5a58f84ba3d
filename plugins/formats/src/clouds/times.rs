//! What a cloud's time field means. Drivers agree on neither its unit nor its zero.
//!
//! The unit is the one in which the scan lasts about as long as scans do. The times are absolute if
//! they then lie nearer to the stamp than to zero.

use super::fields::{Field, Scalar};
use fossor_core::Stamp;
use std::fmt;

/// No scan lasts longer, so times further than this from the stamp and from zero are on another clock.
const LONGEST_S: f64 = 60.0;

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
    Useless(&'static str),
    /// The field was read.
    Read {
        /// Its name.
        field: String,
        /// Its unit.
        unit_s: f64,
        /// What it counts from.
        zero: &'static str,
    },
}

impl PointTimes {
    /// The unit in seconds, if the times were read.
    pub fn unit_s(&self) -> Option<f64> {
        if let Self::Read { unit_s, .. } = self { Some(*unit_s) } else { None }
    }
}

impl fmt::Display for PointTimes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent => write!(f, "points have no times, so there is no deskewing"),
            Self::Useless(reason) => write!(f, "point times are {reason}, so there is no deskewing"),
            Self::Read { field, unit_s, zero } => {
                let known = [(1.0, "seconds"), (1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")];
                let name = known.iter().find(|(unit, _)| unit == unit_s).map(|(_, name)| name.to_string());
                let name = name.unwrap_or_else(|| format!("units of {unit_s} s"));
                write!(f, "point times in `{field}` are {name}, {zero}")
            }
        }
    }
}

/// Each point's seconds after the stamp, from the `values` of `field`.
pub(super) fn interpret(field: &Field, values: &[f64], rule: TimeRule) -> (Vec<f32>, PointTimes) {
    let useless = |reason| (Vec::new(), PointTimes::Useless(reason));
    let read = |unit_s: f64, from: f64, zero| {
        let times = values.iter().map(|value| ((value - from) * unit_s) as f32).collect();
        (times, PointTimes::Read { field: field.name.to_owned(), unit_s, zero })
    };
    let [first, last] = values.iter().fold([f64::MAX, f64::MIN], |[low, high], &time| [low.min(time), high.max(time)]);
    if values.iter().any(|time| !time.is_finite()) {
        return useless("not all numbers");
    } else if rule.verbatim && first.abs().max(last.abs()) < 1e6 {
        return read(1.0, 0.0, "relative to the stamp");
    } else if rule.unit_s == Some(0.0) {
        return useless("turned off");
    } else if first >= last {
        return useless("all equal");
    } else if field.scalar == Scalar::F32 && last.abs() * f64::from(f32::EPSILON) > (last - first) / 10.0 {
        return useless("absolute, in a float too coarse for them");
    }
    let fits = |unit_s: &f64| (last - first) * unit_s <= if *unit_s == 1.0 { 15.0 } else { 3.0 };
    let mut units = [1.0, 1e-3, 1e-6, 1e-9].into_iter().skip(usize::from(!field.scalar.is_float()));
    let unit_s = rule.unit_s.or_else(|| units.find(fits)).filter(|unit_s| (last - first) * unit_s < LONGEST_S);
    let Some(unit_s) = unit_s else { return useless("spread over too long a time") };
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
