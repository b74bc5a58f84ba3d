//! Robust kernels, for registration and for the graph solver.

use nalgebra::RealField;

/// How a squared Mahalanobis distance becomes a cost. Each parameter is such a squared distance too.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kernel<T = f64> {
    /// Plain least squares.
    Squared,
    /// Linear in the distance beyond the parameter.
    Huber(T),
    /// The weight halves at the parameter.
    Cauchy(T),
    /// Full weight up to the parameter, beyond which the weighted error stops growing (Serafin, 2017).
    Capped(T),
    /// A max-mixture (Olson and Agarwal, 2013) with a null hypothesis a million times as wide, which
    /// is the likelier beyond the parameter.
    MaxMixture(T),
}

const NULL_HYPOTHESIS_WEIGHT: f64 = 1e-6;

impl<T: RealField + Copy> Kernel<T> {
    /// The Cauchy kernel whose weight halves at `sigmas` standard deviations.
    pub fn cauchy(sigmas: T) -> Self {
        Self::Cauchy(sigmas * sigmas)
    }

    /// The weight of a residual in iteratively reweighted least squares: the derivative of [`Self::cost`].
    #[inline]
    pub fn weight(self, squared: T) -> T {
        match self {
            Self::Cauchy(half) => half / (half + squared),
            Self::Huber(knee) if squared > knee => (knee / squared).sqrt(),
            Self::Capped(cap) if squared > cap => cap / squared,
            Self::MaxMixture(switch) if squared > switch => nalgebra::convert(NULL_HYPOTHESIS_WEIGHT),
            _ => T::one(),
        }
    }

    /// The cost of a residual.
    #[inline]
    pub fn cost(self, squared: T) -> T {
        match self {
            Self::Cauchy(half) => half * (squared / half).ln_1p(),
            Self::Huber(knee) if squared > knee => nalgebra::convert::<_, T>(2.0) * (knee * squared).sqrt() - knee,
            Self::Capped(cap) if squared > cap => cap + cap * (squared / cap).ln(),
            Self::MaxMixture(switch) if squared > switch => switch + self.weight(squared) * (squared - switch),
            _ => squared,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(256))]

        #[test]
        fn the_weight_is_the_slope_of_the_cost(parameter in 0.1..50.0f64, squared in 0.01..100.0f64) {
            const STEP: f64 = 1e-6;
            prop_assume!((squared - parameter).abs() > STEP);
            let robust = [Kernel::Huber, Kernel::Cauchy, Kernel::Capped, Kernel::MaxMixture].map(|kind| kind(parameter));
            for kernel in robust.into_iter().chain([Kernel::Squared]) {
                let slope = (kernel.cost(squared + STEP) - kernel.cost(squared - STEP)) / (2.0 * STEP);
                prop_assert!((slope - kernel.weight(squared)).abs() < 1e-6, "{kernel:?}");
            }
        }
    }
}
