//! Whether a planar scanner's rays were measured in the order in which they are listed.
//!
//! Some drivers list the rays of a clockwise scanner anticlockwise, and still give a positive time
//! step. Deskewing by it doubles the distortion. The first turns show which reading fits the map.

use fossor_core::prelude::*;

/// This many sweeps are compared.
const NUM_TRIALS: usize = 20;
/// A sweep with less rotation is hardly skewed, and does not count.
const MIN_ROTATION_RAD: f64 = 0.025;
/// Another reading must fit better than the stated one by this factor.
const MIN_FIT_GAIN: f32 = 1.02;

/// The summed inlier fractions under each reading of the rays' times.
#[derive(Default)]
pub(super) struct RayOrder {
    fit_as_stated: f32,
    fit_reversed: f32,
    fit_ignored: f32,
    num_trials: usize,
}

impl RayOrder {
    /// What to multiply the times by, as far as is known.
    pub fn factor(&self) -> f64 {
        let required = MIN_FIT_GAIN * self.fit_as_stated;
        if self.fit_reversed >= self.fit_ignored && self.fit_reversed > required {
            -1.0
        } else if self.fit_ignored > required {
            0.0
        } else {
            1.0
        }
    }

    /// Takes in a sweep. `fit` gives its inlier fraction when its times are multiplied by a factor.
    pub fn add_trial(&mut self, rotation_rad: f64, fit: impl Fn(f64) -> f32, journal: &Journal) {
        if self.num_trials < NUM_TRIALS && rotation_rad > MIN_ROTATION_RAD {
            self.fit_as_stated += fit(1.0);
            self.fit_reversed += fit(-1.0);
            self.fit_ignored += fit(0.0);
            self.num_trials += 1;
            if self.num_trials == NUM_TRIALS && self.factor() != 1.0 {
                let how = if self.factor() < 0.0 { "reversed" } else { "ignored" };
                journal.warn(format!("the scanner's rays fit the map better with their times {how}, so they are"));
            }
        }
    }
}
