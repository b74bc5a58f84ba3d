//! The unit of length of a scan that states none.

use fossor_geometry::{Cloud, quantile};

/// The number of points that are sampled.
const SAMPLES: usize = 2000;
/// Fewer points are inconclusive.
const MIN_POINTS: usize = 30;
/// No robot's sensor has half of its returns beyond this many metres, or within this many millimetres.
const MAX_MEDIAN_RANGE: f64 = 250.0;
/// Nor has it a tenth of them beyond this many millimetres.
const MAX_FAR_RANGE_MM: f64 = 500_000.0;
/// A cloud that is smaller than this fraction of its distance from zero is a map in far coordinates.
const MIN_SPREAD_RATIO: f64 = 0.1;

/// Whether one scan, in its sensor's frame, is in millimetres: its ranges are implausible as metres and typical as
/// millimetres. It is not for maps: one of a square kilometre around zero looks the same.
pub fn is_in_millimetres(scan: &Cloud) -> bool {
    if scan.len() < MIN_POINTS {
        return false;
    }
    let positions: Vec<_> = scan.sample(SAMPLES).map(|point| scan.origin + point.cast()).collect();
    let centroid = positions.iter().sum::<nalgebra::Vector3<f64>>() / positions.len() as f64;
    let distance_from = |centre: nalgebra::Vector3<f64>, fraction| {
        let distances = positions.iter().map(|position| (position - centre).norm() as f32);
        quantile(distances, fraction).map_or(0.0, f64::from)
    };
    let median_range = distance_from(Default::default(), 0.5);
    let far_range = distance_from(Default::default(), 0.9);
    let spread = distance_from(centroid, 0.9);
    median_range > MAX_MEDIAN_RANGE && far_range < MAX_FAR_RANGE_MM && spread > MIN_SPREAD_RATIO * median_range
}

/// Turns a scan in millimetres into one in metres.
pub fn millimetres_to_metres(scan: &mut Cloud) {
    let origin = std::mem::take(&mut scan.origin);
    for point in &mut scan.points {
        *point = ((origin + point.cast()) / 1000.0).cast();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_geometry::Point;

    fn ring(radius: f32, centre: Point) -> Cloud {
        let point = |step: u16| centre + Point::new(f32::from(step).cos(), f32::from(step).sin(), 0.1) * radius;
        Cloud::from_points((0..500).map(point).collect())
    }

    #[test]
    fn rooms_and_streets_are_told_in_either_unit_and_far_maps_are_left_alone() {
        for radius_m in [0.5, 4.0, 80.0] {
            assert!(!is_in_millimetres(&ring(radius_m, Point::zeros())));
            let mut scan = ring(radius_m * 1000.0, Point::zeros());
            assert!(is_in_millimetres(&scan));
            millimetres_to_metres(&mut scan);
            assert!((scan.points[0].x - radius_m).abs() < 1e-5);
        }
        assert!(!is_in_millimetres(&ring(20.0, Point::new(3000.0, 1000.0, 0.0))));
        assert!(!is_in_millimetres(&ring(900.0, Point::new(5e5, 5e6, 0.0))));
    }
}
