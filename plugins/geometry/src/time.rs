//! Sensor time. Nothing in the pipeline reads the wall clock, except to measure it.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// An instant, in nanoseconds on the source's clock. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub i64);

impl Stamp {
    /// The nanosecond nearest to `seconds`.
    pub fn from_seconds(seconds: f64) -> Self {
        let whole = (seconds.trunc() as i64).saturating_mul(NANOS_PER_SECOND);
        Self(whole.saturating_add((seconds.fract() * 1e9).round() as i64))
    }

    /// Seconds since the clock's zero. For Unix times this is only good to 0.2 µs.
    pub fn seconds(self) -> f64 {
        (self.0 / NANOS_PER_SECOND) as f64 + (self.0 % NANOS_PER_SECOND) as f64 / 1e9
    }

    /// Seconds from `earlier` to this instant; negative if it is in fact later.
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e9
    }

    /// The instant `seconds` later, or earlier if negative.
    pub fn plus_seconds(self, seconds: f64) -> Self {
        Self(self.0.saturating_add(Self::from_seconds(seconds).0))
    }
}

fn nanos(span: Duration) -> i64 {
    span.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Stamp {
    type Output = Self;
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(nanos(span)))
    }
}

impl Sub<Duration> for Stamp {
    type Output = Self;
    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(span)))
    }
}

/// Seconds with all nine decimals.
impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let nanos = self.0.unsigned_abs();
        let per_second = NANOS_PER_SECOND as u64;
        write!(f, "{sign}{}.{:09}", nanos / per_second, nanos % per_second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_print_every_nanosecond() {
        assert_eq!(Stamp(1_305_031_102_160_407_001).to_string(), "1305031102.160407001");
        assert_eq!(Stamp::from_seconds(-0.25).to_string(), "-0.250000000");
    }

    #[test]
    fn absurd_times_saturate() {
        assert_eq!(Stamp(5).plus_seconds(1e300), Stamp(i64::MAX));
        assert_eq!(Stamp(i64::MAX) + Duration::from_millis(50), Stamp(i64::MAX));
    }
}
