//! Why the scans contradict an IMU, from the turns that each of them saw once the IMU was no longer used.

use super::inertial::Samples;
use fossor_core::prelude::*;
use nalgebra::Vector3;

/// How much of the path is compared. The samples reach back twice as far.
const COMPARED_S: f64 = 5.0;
/// The largest offset of the clocks that is looked for, and the step of the search.
const MOST_LAG_S: f64 = 1.0;
const LAG_STEP_S: f64 = 0.01;
/// A robot that turns less than this shows nothing about its gyro.
const LEAST_TURN_RAD: f64 = 0.2;
/// A cause must leave no more than this share of the squared disagreement.
const UNEXPLAINED_SHARE: f64 = 0.2;

/// The poses that the scans alone gave lately.
#[derive(Default)]
pub(super) struct Diagnosis {
    path: Vec<StampedPose>,
}

/// What the gyro summed up from one instant to another, about the axes of the base.
fn felt_turn(samples: &Samples, from: Stamp, to: Stamp) -> Vector3<f64> {
    let (mut turn, mut start) = (Vector3::zeros(), from);
    for (end, sample, _) in samples.between(from, to) {
        turn += sample.map_or(Vector3::zeros(), |imu| imu.angular_velocity) * end.seconds_since(start);
        start = end;
    }
    samples.base_from_imu.rotation * turn
}

impl Diagnosis {
    /// Takes the next pose, and names the cause once the robot has turned enough to show it.
    pub fn cause(&mut self, latest: StampedPose, samples: &Samples) -> Option<String> {
        self.path.push(latest);
        if latest.stamp.seconds_since(self.path[0].stamp) < COMPARED_S + MOST_LAG_S {
            return None;
        }
        let mut path = std::mem::take(&mut self.path);
        path.retain(|it| latest.stamp.seconds_since(it.stamp) >= MOST_LAG_S);
        let steps = || path.windows(2).map(|pair| (pair[0], pair[1]));
        let seen: Vec<_> = steps().map(|(from, to)| from.pose.inv_mul(&to.pose).rotation.scaled_axis()).collect();
        if largest_swing(&seen) < LEAST_TURN_RAD {
            return None;
        }
        let felt = |lag_s: f64| -> Vec<_> {
            let turn = |from: Stamp, to: Stamp| felt_turn(samples, from.plus_seconds(lag_s), to.plus_seconds(lag_s));
            steps().map(|(from, to)| turn(from.stamp, to.stamp)).collect()
        };
        Some(explain(&seen, felt))
    }
}

/// How far from its first heading the path has been.
fn largest_swing(turns: &[Vector3<f64>]) -> f64 {
    let (mut sum, mut largest) = (Vector3::zeros(), 0.0);
    for turn in turns {
        sum += turn;
        largest = sum.norm().max(largest);
    }
    largest
}

/// `felt` gives the gyro's turns over the same steps, read so many seconds later.
fn explain(seen: &[Vector3<f64>], felt: impl Fn(f64) -> Vec<Vector3<f64>>) -> String {
    let sum = |felt: &[Vector3<f64>], term: &dyn Fn(&Vector3<f64>, &Vector3<f64>) -> f64| -> f64 {
        seen.iter().zip(felt).map(|(seen, felt)| term(seen, felt)).sum()
    };
    let miss = |felt: &[Vector3<f64>]| sum(felt, &|seen, felt| (seen - felt).norm_squared());
    let now = felt(0.0);
    let (along, size) = (sum(&now, &|seen, felt| seen.dot(felt)), sum(&now, &|seen, _| seen.norm_squared()));
    let scale = along / size;
    let angle_deg = (along / sum(&now, &|seen, felt| seen.norm() * felt.norm())).clamp(-1.0, 1.0).acos().to_degrees();

    // Each cause, with the disagreement that it leaves.
    let mut causes = vec![(
        sum(&now, &|seen, felt| (seen.norm() - felt.norm()).powi(2)),
        format!("the IMU turns about an axis {angle_deg:.0}° from the lidar's, so the mount of one of them is wrong"),
    )];
    if scale >= 0.0 {
        let text = format!("the gyro reads {scale:.2} times the turns that the scans show, so its unit is wrong");
        causes.push((sum(&now, &|seen, felt| (seen * scale - felt).norm_squared()), text));
    }
    let reach = (MOST_LAG_S / LAG_STEP_S) as i32;
    for lag_s in (-reach..=reach).map(|step| f64::from(step) * LAG_STEP_S) {
        let text = format!("the IMU's stamps are {lag_s:+.2} s from the lidar's, so one of their clocks is wrong");
        causes.push((miss(&felt(lag_s)), text));
    }
    match causes.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((left, text)) if left < UNEXPLAINED_SHARE * miss(&now) => text,
        _ if miss(&now) < UNEXPLAINED_SHARE * size => "the gyro agrees with the scans, so check the accelerometer, \
            where the IMU is mounted, and the times of the points"
            .into(),
        _ => "no single mount, unit or clock offset within a second makes the gyro agree with the scans".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use fossor_core::sensing::Imu;

    /// The cause that is named for a robot that weaves by `swing_rad`, whose gyro makes this of its true rate.
    fn cause(swing_rad: f64, gyro: impl Fn(&dyn Fn(f64) -> f64, f64) -> Vector3<f64>) -> Option<String> {
        let (sensor, rate) = (Sensor::new("imu", SensorKind::Imu, Pose::identity()), |at: f64| swing_rad * at.cos());
        let (mut samples, mut diagnosis) = (Samples::default(), Diagnosis::default());
        (0..2000).find_map(|step| {
            let seconds = f64::from(step) / 100.0;
            let stamp = Stamp::from_seconds(seconds);
            samples.push(&sensor, stamp, Imu { angular_velocity: gyro(&rate, seconds), acceleration: Vector3::z() });
            let jitter = 0.001 * (seconds * 91.0).sin();
            let pose = StampedPose::new(stamp, planar_pose(0.0, 0.0, swing_rad * seconds.sin() + jitter));
            (step % 10 == 0 && step >= 100).then(|| diagnosis.cause(pose, &samples)).flatten()
        })
    }

    #[test]
    fn each_fault_is_blamed_on_its_own_cause() {
        let says = |cause: Option<String>, text: &str| assert!(cause.as_ref().unwrap().contains(text), "{cause:?}");
        says(cause(0.8, |rate, at| Vector3::z() * rate(at).to_degrees()), "reads 57.");
        says(cause(0.8, |_, _| Vector3::zeros()), "reads 0.00 times");
        says(cause(0.8, |rate, at| -Vector3::z() * rate(at)), "an axis 180°");
        says(cause(0.8, |rate, at| Vector3::y() * rate(at)), "an axis 90°");
        says(cause(0.8, |rate, at| Vector3::z() * rate(at - 0.3)), "stamps are +0.30 s");
        says(cause(0.8, |rate, at| Vector3::z() * rate(at)), "check the accelerometer");
        assert_eq!(cause(0.01, |_, _| Vector3::zeros()), None);
    }
}
