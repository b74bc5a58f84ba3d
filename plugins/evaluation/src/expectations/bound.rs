//! A value against a bound.

/// Whether `low <= high`. Many figures are `f32`s, and the one nearest to 0.1 is above the `f64` 0.1. So two that
/// print alike are equal, unless they are whole numbers.
pub(super) fn is_at_most(low: f64, high: f64) -> bool {
    low <= high || low as f32 == high as f32 && (low.fract() != 0.0 || high.fract() != 0.0)
}

/// How near `low <= high` is to being true, from 0 to 1.
pub(super) fn progress(low: f64, high: f64) -> f64 {
    if is_at_most(low, high) {
        1.0
    } else if high > 0.0 && low > 0.0 {
        high / low
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_on_its_bound_meets_it() {
        assert!(is_at_most(0.1f32.into(), 0.1) && is_at_most(0.01, 0.01f32.into()) && is_at_most(0.1 + 0.2, 0.3));
        assert!(!is_at_most(0.100001, 0.1) && !is_at_most(1e9 + 1.0, 1e9) && !is_at_most(f64::NAN, 1.0));
    }
}
