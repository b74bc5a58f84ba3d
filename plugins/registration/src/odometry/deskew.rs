//! Undoes the distortion of a scan that was measured while the sensor moved.

use crate::rigid::RigidTransform;
use fossor_core::prelude::*;
use rayon::prelude::*;

/// The motion is sampled at the ends of this many equal intervals, and interpolated in between.
const INTERVALS: usize = 16;
/// Fewer points are not worth another thread.
const MIN_POINTS_PER_THREAD: usize = 12_000;

/// A scan's points in the base frame at its stamp.
///
/// `motion` gives the base at a time in seconds after the stamp, in that frame. A scan whose points have
/// no times is only transformed by the extrinsics.
pub fn deskew(scan: &Scan, base_from_sensor: &Pose, motion: impl Fn(f64) -> Pose) -> Vec<Point> {
    let cloud = scan.cloud();
    let [first, last] = scan.span_s();
    let base_from_cloud = base_from_sensor * nalgebra::Translation3::from(cloud.origin);
    if first == last {
        let mount = RigidTransform::of(&base_from_cloud);
        return cloud.points.iter().map(|point| mount.transform_point(point)).collect();
    }

    let interval = (last - first) / INTERVALS as f32;
    let knot = |knot: usize| RigidTransform::of(&(motion((first + interval * knot as f32).into()) * base_from_cloud));
    let knots: Vec<RigidTransform> = (0..=INTERVALS).map(knot).collect();
    let undistort = |(point, time): (&Point, &f32)| {
        let position = (time - first) / interval;
        let knot = (position as i32 as usize).min(INTERVALS - 1);
        let before = knots[knot].transform_point(point);
        let after = knots[knot + 1].transform_point(point);
        before + (after - before) * (position - knot as f32)
    };
    cloud.points.par_iter().zip(&cloud.times).with_min_len(MIN_POINTS_PER_THREAD).map(undistort).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_spot_seen_throughout_a_sweep_collapses_to_one_point(speed in -3.0..3.0, yaw_rate in -2.0..2.0, first in -0.1f32..0.1) {
            let twist = Twist::planar(speed, yaw_rate);
            let mount = planar_pose(0.3, 0.1, 1.0);
            let spot = nalgebra::Point3::new(4.0, -2.0, 1.0);
            let times: Vec<f32> = (0..50).map(|step| first + step as f32 * 0.002).collect();
            let seen = |&time: &f32| (twist.over(time.into()) * mount).inverse_transform_point(&spot).coords.cast();
            let mut cloud = Cloud::from_points(times.iter().map(seen).collect());
            cloud.times = times;
            let points = deskew(&Scan::new(cloud), &mount, |seconds| twist.over(seconds));
            prop_assert!(points.iter().all(|point| (point.cast::<f64>() - spot.coords).norm() < 1e-3));
        }
    }
}
