//! Times in text, read without passing through a float, which would round a Unix time.

use chrono::NaiveDateTime;
use fossor_geometry::Stamp;

/// A decimal number of seconds. `None` if it is no number, or too large for a [`Stamp`].
pub fn parse_seconds(text: &str) -> Option<Stamp> {
    parse_scaled(text, 9).map(Stamp)
}

/// A decimal number times ten to the `power`, rounded to an integer.
pub(crate) fn parse_scaled(text: &str, power: i32) -> Option<i64> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, decimals) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = || whole.bytes().chain(decimals.bytes());
    if digits().next().is_none() || !digits().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let kept = whole.len() as i64 + i64::from(exponent.parse::<i16>().ok()?) + i64::from(power);
    let Ok(kept) = usize::try_from(kept) else { return Some(0) };
    let mut padded = digits().map(|digit| i64::from(digit - b'0')).chain(std::iter::repeat(0));
    let value = padded.by_ref().take(kept).try_fold(0i64, |value, digit| value.checked_mul(10)?.checked_add(digit))?;
    let value = value.checked_add(i64::from(padded.next() >= Some(5)))?;
    Some(if mantissa.starts_with('-') { -value } else { value })
}

/// A date and time such as `2011-09-26 13:10:58.005955326`, taken as UTC.
pub fn parse_date_time(text: &str) -> Option<Stamp> {
    // ISO 8601 also allows a `T`, a `Z` and a decimal comma.
    let text = text.trim().trim_matches('"').trim_end_matches('Z').replace('T', " ").replace(',', ".");
    let time = NaiveDateTime::parse_from_str(&text, "%F %T%.f").ok()?;
    time.and_utc().timestamp_nanos_opt().map(Stamp)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_geometry::seeded_cases!(256))]

        #[test]
        fn every_stamp_reads_back_exactly(nanos in -i64::MAX..i64::MAX) {
            prop_assert_eq!(parse_seconds(&Stamp(nanos).to_string()), Some(Stamp(nanos)));
        }
    }

    #[test]
    fn exponents_dates_and_nonsense() {
        assert_eq!(parse_seconds("1.305031102160407066e+09"), Some(Stamp(1_305_031_102_160_407_066)));
        assert_eq!(parse_seconds("1.5e-9"), Some(Stamp(2)));
        assert_eq!(["", ".", "1e10", "nan", "1.2.3"].map(parse_seconds), [None; 5]);
        assert_eq!(parse_date_time("2011-09-26 13:10:58.005955326"), Some(Stamp(1_317_042_658_005_955_326)));
        assert_eq!(parse_date_time("2000-02-29T00:00:00Z"), Some(Stamp(951_782_400_000_000_000)));
        assert_eq!(parse_date_time("\"1970-01-01\t00:01:02,5\""), Some(Stamp(62_500_000_000)));
        for text in ["2011-13-26 13:10:58", "2011-02-30 13:10:58", "9999-01-01 00:00:00", "2011-09-26"] {
            assert_eq!(parse_date_time(text), None, "{text}");
        }
    }
}
