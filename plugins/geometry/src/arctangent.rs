//! An arctangent for loops over whole scans.

use std::f32::consts::{FRAC_PI_2, PI};

/// `y.atan2(x)` to within a microradian. It has no branch and calls no library, so loops over it vectorise.
#[inline]
pub fn fast_atan2(y: f32, x: f32) -> f32 {
    /// A minimax fit of odd powers on `0..=1`, highest first.
    const SERIES: [f32; 8] =
        [-0.004054058, 0.02186123, -0.05590989, 0.09642004, -0.13908534, 0.19946536, -0.33329856, 0.99999934];
    let is_steep = y.abs() > x.abs();
    let (small, large) = if is_steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    let ratio = small / (large + f32::MIN_POSITIVE);
    let angle = ratio * SERIES[1..].iter().fold(SERIES[0], |sum, term| sum * (ratio * ratio) + term);
    let angle = if is_steep { FRAC_PI_2 - angle } else { angle };
    (if x < 0.0 { PI - angle } else { angle }).copysign(y)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(4096))]

        #[test]
        fn it_matches_the_library(y in -50.0..50.0f32, x in -50.0..50.0f32) {
            for (y, x) in [(y, x), (0.0, x), (y, 0.0), (0.0, 0.0)] {
                prop_assert!((fast_atan2(y, x) - y.atan2(x)).abs() < 1e-6);
            }
        }
    }
}
