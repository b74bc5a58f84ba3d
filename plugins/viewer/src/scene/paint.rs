//! Colouring by value.

use fossor_core::quantile;

/// What decides a vertex's colour. The shader knows these by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Paint {
    Plain = 0,
    Height = 1,
    Intensity = 2,
    Rgb = 3,
    Label = 4,
}

impl Paint {
    pub fn name(self) -> &'static str {
        ["Plain", "Height", "Intensity", "Colour", "Label"][self as usize]
    }
}

/// The stops of the colour scale, from low to high. Even the lowest stands out from the ground.
pub(crate) const RAMP: [[u8; 3]; 6] =
    [[70, 78, 184], [48, 134, 222], [44, 190, 196], [122, 216, 118], [240, 214, 84], [250, 132, 72]];

/// The colour `fraction` of the way up the scale.
pub(crate) fn ramp(fraction: f32) -> [u8; 3] {
    let along = fraction.clamp(0.0, 1.0) * (RAMP.len() - 1) as f32;
    let stop = (along as usize).min(RAMP.len() - 2);
    let mix = |low: f32, high: f32| (low + (high - low) * (along - stop as f32)) as u8;
    std::array::from_fn(|channel| mix(RAMP[stop][channel].into(), RAMP[stop + 1][channel].into()))
}

/// The range of the finite values without the outer 2% at each end. It is never empty.
pub(crate) fn robust_range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let [Some(low), Some(high)] = [0.02, 0.98].map(|fraction| quantile(values.iter().copied(), fraction)) else {
        return [0.0, 1.0];
    };
    if high - low > 1e-9 { [low, high] } else { [low - 0.5, low + 0.5] }
}
