//! Diagnoses why the scans contradict an IMU.
//!
//! Once the IMU is no longer used, the rotations between the lidar's poses are compared with the integrated gyro.
//! Three faults are fitted to their difference, and the one with the least residual is reported if it explains
//! enough.

use super::inertial::ImuBuffer;
use fossor_core::prelude::*;
use nalgebra::Vector3;

/// How much of the path is compared. The IMU's buffer reaches back twice as far.
const WINDOW_S: f64 = 5.0;
/// The range and the step of the search for a clock offset.
const MAX_CLOCK_OFFSET_S: f64 = 1.0;
const CLOCK_OFFSET_STEP_S: f64 = 0.01;
/// With less rotation than this, the gyro's faults are not observable.
const MIN_EXCITATION_RAD: f64 = 0.2;
/// A fault explains the data if it leaves less than this fraction of the squared residual.
const MAX_RESIDUAL_FRACTION: f64 = 0.2;

/// Axis times angle, in the base frame.
type RotationVector = Vector3<f64>;

/// Collects the poses that were estimated without the IMU.
#[derive(Default)]
pub(super) struct ImuDiagnosis {
    path: Vec<StampedPose>,
}

impl ImuDiagnosis {
    /// Takes the next pose, and names the cause once the robot has rotated enough to show it.
    pub fn cause(&mut self, latest: StampedPose, samples: &ImuBuffer) -> Option<String> {
        self.path.push(latest);
        if latest.stamp.seconds_since(self.path[0].stamp) < WINDOW_S + MAX_CLOCK_OFFSET_S {
            return None;
        }
        let mut path = std::mem::take(&mut self.path);
        // The largest clock offset needs IMU samples from that long after the last pose.
        path.retain(|pose| latest.stamp.seconds_since(pose.stamp) >= MAX_CLOCK_OFFSET_S);
        let comparison = GyroComparison::new(&path, samples);
        if comparison.excitation_rad() < MIN_EXCITATION_RAD {
            return None;
        }
        Some(comparison.explain())
    }
}

/// A fault that could make the gyro disagree with the lidar.
enum ImuFault {
    /// The two sensors' axes of rotation differ by this angle.
    Extrinsics { angle_deg: f64 },
    /// The gyro reads this multiple of the true rate.
    ScaleFactor { scale: f64 },
    /// The IMU's stamps are later than the lidar's by this much.
    ClockOffset { offset_s: f64 },
}

impl ImuFault {
    fn message(&self) -> String {
        match self {
            Self::Extrinsics { angle_deg } => format!(
                "the IMU turns about an axis {angle_deg:.0}° from the lidar's, so the mount of one of them is wrong"
            ),
            Self::ScaleFactor { scale } => {
                format!("the gyro reads {scale:.2} times the turns that the scans show, so its unit is wrong")
            }
            Self::ClockOffset { offset_s } => {
                format!("the IMU's stamps are {offset_s:+.2} s from the lidar's, so one of their clocks is wrong")
            }
        }
    }
}

/// A fault, and the sum of the squared residuals that remain when it is allowed for.
struct FaultFit {
    fault: ImuFault,
    squared_residual: f64,
}

/// The rotation over each step of a path, by the lidar and by the gyro.
struct GyroComparison<'a> {
    path: &'a [StampedPose],
    samples: &'a ImuBuffer,
    lidar: Vec<RotationVector>,
}

impl<'a> GyroComparison<'a> {
    fn new(path: &'a [StampedPose], samples: &'a ImuBuffer) -> Self {
        let lidar = path.windows(2).map(|step| step[0].pose.inv_mul(&step[1].pose).rotation.scaled_axis()).collect();
        Self { path, samples, lidar }
    }

    /// The farthest that the path has rotated from its first orientation.
    fn excitation_rad(&self) -> f64 {
        let mut total = RotationVector::zeros();
        let mut max_rad = 0.0;
        for rotation in &self.lidar {
            total += rotation;
            max_rad = total.norm().max(max_rad);
        }
        max_rad
    }

    /// The gyro's rotation over each step, read `offset_s` later.
    fn gyro(&self, offset_s: f64) -> Vec<RotationVector> {
        let imu_stamp = |pose: &StampedPose| pose.stamp.plus_seconds(offset_s);
        self.path
            .windows(2)
            .map(|step| integrate_gyro(self.samples, imu_stamp(&step[0]), imu_stamp(&step[1])))
            .collect()
    }

    /// The sum over all steps of a `term` of the lidar's rotation and the gyro's.
    fn sum(&self, gyro: &[RotationVector], term: impl Fn(&RotationVector, &RotationVector) -> f64) -> f64 {
        self.lidar.iter().zip(gyro).map(|(lidar, gyro)| term(lidar, gyro)).sum()
    }

    fn squared_residual(&self, gyro: &[RotationVector]) -> f64 {
        self.sum(gyro, |lidar, gyro| (lidar - gyro).norm_squared())
    }

    fn correlation(&self, gyro: &[RotationVector]) -> f64 {
        self.sum(gyro, RotationVector::dot)
    }

    fn squared_lidar_rotation(&self) -> f64 {
        self.lidar.iter().map(RotationVector::norm_squared).sum()
    }

    /// Wrong extrinsics change the axis of each rotation, but not its angle.
    fn fit_extrinsics(&self, gyro: &[RotationVector]) -> FaultFit {
        let cosine = self.correlation(gyro) / self.sum(gyro, |lidar, gyro| lidar.norm() * gyro.norm());
        FaultFit {
            fault: ImuFault::Extrinsics { angle_deg: cosine.clamp(-1.0, 1.0).acos().to_degrees() },
            squared_residual: self.sum(gyro, |lidar, gyro| (lidar.norm() - gyro.norm()).powi(2)),
        }
    }

    /// The least-squares scale factor, unless it is negative: that is a fault of the extrinsics.
    fn fit_scale_factor(&self, gyro: &[RotationVector]) -> Option<FaultFit> {
        let scale = self.correlation(gyro) / self.squared_lidar_rotation();
        let squared_residual = self.sum(gyro, |lidar, gyro| (lidar * scale - gyro).norm_squared());
        (scale >= 0.0).then_some(FaultFit { fault: ImuFault::ScaleFactor { scale }, squared_residual })
    }

    /// One fit for each clock offset of the search.
    fn fit_clock_offsets(&self) -> impl Iterator<Item = FaultFit> {
        let max_steps = (MAX_CLOCK_OFFSET_S / CLOCK_OFFSET_STEP_S) as i32;
        (-max_steps..=max_steps).map(|step| {
            let offset_s = f64::from(step) * CLOCK_OFFSET_STEP_S;
            FaultFit {
                fault: ImuFault::ClockOffset { offset_s },
                squared_residual: self.squared_residual(&self.gyro(offset_s)),
            }
        })
    }

    /// The message for the user.
    fn explain(&self) -> String {
        let gyro = self.gyro(0.0);
        let squared_residual = self.squared_residual(&gyro);
        let mut fits = vec![self.fit_extrinsics(&gyro)];
        fits.extend(self.fit_scale_factor(&gyro));
        fits.extend(self.fit_clock_offsets());
        if let Some(best) = fits.iter().min_by(|a, b| a.squared_residual.total_cmp(&b.squared_residual))
            && best.squared_residual < MAX_RESIDUAL_FRACTION * squared_residual
        {
            best.fault.message()
        } else if squared_residual < MAX_RESIDUAL_FRACTION * self.squared_lidar_rotation() {
            "the gyro agrees with the scans, so check the accelerometer, where the IMU is mounted, and the times of \
             the points"
                .into()
        } else {
            "no single mount, unit or clock offset within a second makes the gyro agree with the scans".into()
        }
    }
}

/// The integral of the angular velocity from one instant to another.
fn integrate_gyro(samples: &ImuBuffer, from: Stamp, to: Stamp) -> RotationVector {
    let mut rotation = Vector3::zeros();
    let mut start = from;
    for step in samples.between(from, to) {
        rotation += step.sample.map_or(Vector3::zeros(), |imu| imu.angular_velocity) * step.end.seconds_since(start);
        start = step.end;
    }
    samples.base_from_imu.rotation * rotation
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use fossor_core::sensing::Imu;

    /// The cause that is named for a robot that weaves by `swing_rad`, whose gyro makes this of its true rate.
    fn cause(swing_rad: f64, gyro: impl Fn(&dyn Fn(f64) -> f64, f64) -> Vector3<f64>) -> Option<String> {
        let sensor = Sensor::new("imu", SensorKind::Imu, Pose::identity());
        let rate = |at: f64| swing_rad * at.cos();
        let mut samples = ImuBuffer::default();
        let mut diagnosis = ImuDiagnosis::default();
        (0..2000).find_map(|step| {
            let seconds = f64::from(step) / 100.0;
            let stamp = Stamp::from_seconds(seconds);
            samples.push(&sensor, stamp, Imu { angular_velocity: gyro(&rate, seconds), acceleration: Vector3::z() });
            let jitter = 0.001 * (seconds * 91.0).sin();
            let pose = StampedPose::new(stamp, planar_pose(0.0, 0.0, swing_rad * seconds.sin() + jitter));
            if step % 10 == 0 && step >= 100 { diagnosis.cause(pose, &samples) } else { None }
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
