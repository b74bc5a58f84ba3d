//! The triangulation variance of a point, and the information gain of one more view.
//!
//! After E. Palazzolo, *Active 3D Reconstruction for Mobile Robots*, PhD thesis, University of Bonn, 2019.
//! Intersecting two scalar covariances keeps the smaller, so a view that is no better gains nothing.
//! The thesis's gain takes views to be independent, and would reward one that is merely repeated.

use fossor_core::Point;

/// The variance of a point that no two views have triangulated.
pub const UNKNOWN_M2: f32 = 1e7;

/// The variance of a point's distance from the `first` camera, if the `second` sees it one pixel off.
#[inline]
pub fn variance_m2(point: &Point, first: &Point, second: &Point, focal_px: f32) -> f32 {
    let ray = point - first;
    let other = point - second;
    let lengths = ray.norm() * other.norm();
    let sin = ray.cross(&other).norm() / lengths;
    let cos = ray.dot(&other) / lengths;
    // The thesis's law of sines, without its angles. A pixel narrows the angle at the point by 1 / focal.
    let narrowed = sin * focal_px - cos;
    if narrowed > 0.0 { (other.norm() / narrowed).powi(2).min(UNKNOWN_M2) } else { UNKNOWN_M2 }
}

/// The information, in nats, of bringing a variance down to `new_m2`.
#[inline]
pub fn gain(now_m2: f32, new_m2: f32) -> f32 {
    if new_m2 < now_m2 { 0.5 * (now_m2 / new_m2).ln_1p() } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Random;

    fn sigma_m(second: Point) -> f32 {
        variance_m2(&(Point::z() * 5.0), &Point::zeros(), &second, 1000.0).sqrt()
    }

    #[test]
    fn deviations_are_those_of_triangulation() {
        let around = |degrees: f32| Point::new(degrees.to_radians().sin(), 0.0, 1.0 - degrees.to_radians().cos()) * 5.0;
        for (second, wanted_m) in [(Point::x(), 0.02613), (around(10.0), 0.0290), (around(90.0), 0.0050)] {
            assert!((sigma_m(second) / wanted_m - 1.0).abs() < 0.003, "{}", sigma_m(second));
            let mut random = Random::new(1);
            let bearing = f64::from(second.x.atan2(5.0 - second.z));
            let mut depth = || f64::from(second.z) + f64::from(second.x) / (bearing + random.normal(1e-3)).tan();
            let drawn_m = ((0..4000).map(|_| (depth() - 5.0).powi(2)).sum::<f64>() / 4000.0).sqrt();
            assert!((drawn_m as f32 / wanted_m - 1.0).abs() < 0.1);
        }
        let once = sigma_m(Point::x()).powi(2);
        assert!((gain(UNKNOWN_M2, once) - 11.70).abs() < 0.01 && gain(once, once) == 0.0);
        assert_eq!(sigma_m(Point::x() * 1e-4).powi(2).round(), UNKNOWN_M2);
    }
}
