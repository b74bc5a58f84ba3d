//! Whether a planar scanner's rays were measured in the order in which they are listed.
//!
//! Some drivers list the rays of a clockwise scanner anticlockwise, and still give a positive time
//! step. Deskewing by it doubles the distortion. The first turns show which reading fits the map.

use fossor_core::prelude::*;

/// What the stated times may have to be multiplied by.
const FACTORS: [f64; 3] = [1.0, -1.0, 0.0];
/// So many sweeps are compared, each of which turns by at least so many radians.
const TRIALS: usize = 20;
const LEAST_TURN: f64 = 0.025;
/// Another reading must fit so much better than the stated one.
const MARGIN: f32 = 1.02;

#[derive(Default)]
pub(super) struct RayOrder {
    fits: [f32; 3],
    trials: usize,
}

impl RayOrder {
    /// What to multiply the times by, as far as is known.
    pub fn factor(&self) -> f64 {
        let other = if self.fits[1] >= self.fits[2] { 1 } else { 2 };
        FACTORS[if self.fits[other] > MARGIN * self.fits[0] { other } else { 0 }]
    }

    /// Takes in a sweep that turns by so many radians. `fit` says how well it fits with a factor.
    pub fn examine(&mut self, turn: f64, fit: impl Fn(f64) -> f32, journal: &Journal) {
        if self.trials < TRIALS && turn > LEAST_TURN {
            self.fits.iter_mut().zip(FACTORS).for_each(|(sum, factor)| *sum += fit(factor));
            self.trials += 1;
            if self.trials == TRIALS && self.factor() != 1.0 {
                let how = if self.factor() < 0.0 { "reversed" } else { "ignored" };
                journal.warn(format!("the scanner's rays fit the map better with their times {how}, so they are"));
            }
        }
    }
}
