//! The offset that keeps far coordinates, such as UTM's, exact in `f32`.

use fossor_geometry::{Cloud, quantile};
use nalgebra::Vector3;

/// Beyond this many metres from zero, `f32` is coarser than a millimetre.
pub(super) const FAR_M: f64 = 10_000.0;
const STEP_M: f64 = 100.0;
const SAMPLES: usize = 255;

/// What to take off the coordinates around `position`: zero, unless it is far, and then a round number.
pub fn origin_near(position: &Vector3<f64>) -> Vector3<f64> {
    if position.amax() > FAR_M { position.map(|metres| (metres / STEP_M).round() * STEP_M) } else { Vector3::zeros() }
}

/// The median of each coordinate, which stray points do not move.
pub fn median_position(cloud: &Cloud) -> Vector3<f64> {
    let median = |axis: usize| quantile(cloud.sample(SAMPLES).map(|point| point[axis]), 0.5).unwrap_or(0.0);
    cloud.origin + Vector3::from_fn(|axis, _| f64::from(median(axis)))
}
