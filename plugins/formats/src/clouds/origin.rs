//! The offset that keeps far coordinates, such as UTM's, exact in `f32`.

use fossor_geometry::{Cloud, quantile};
use nalgebra::Vector3;

/// Beyond this many metres from zero, `f32` is coarser than a millimetre.
pub(super) const FAR_M: f64 = 10_000.0;
const STEP_M: f64 = 100.0;
const SAMPLES: usize = 255;

/// The offset to subtract from coordinates around `position`: a round number if it is far from zero, or else zero.
pub fn origin_near(position: &Vector3<f64>) -> Vector3<f64> {
    if position.amax() > FAR_M { position.map(|metres| (metres / STEP_M).round() * STEP_M) } else { Vector3::zeros() }
}

/// The median of each coordinate, which is robust to outliers.
pub fn median_position(cloud: &Cloud) -> Vector3<f64> {
    let median = |axis: usize| quantile(cloud.sample(SAMPLES).map(|point| point[axis]), 0.5).unwrap_or(0.0);
    cloud.origin + Vector3::from_fn(|axis, _| f64::from(median(axis)))
}
