//! A method, a sensor and an expectation of your own.

use fossor::core::sensing::Imu;
use fossor::nalgebra::{UnitQuaternion, Vector3};
use fossor::prelude::*;
use fossor::simulation::sensors::{Sensed, SensorModel, Surroundings};

settings! {
    /// Settings of [`Reckoning`].
    struct ReckoningSettings {
        /// Whether turns come from the gyro, and not from the wheels.
        gyro: bool = true;
    }
}

/// Odometry from the wheels, and perhaps a level gyro.
#[derive(Default)]
struct Reckoning {
    settings: ReckoningSettings,
    /// The wheels' last pose, and the gyro's last stamp.
    wheels: Option<Pose>,
    gyro: Option<Stamp>,
    /// What each has measured since the last frame.
    step: Pose,
    turn: f64,
}

impl Odometry for Reckoning {
    fn observe(&mut self, _: &Sensor, &Measurement { stamp, ref reading, .. }: &Measurement) {
        match reading {
            Reading::Wheels(now) => self.step *= self.wheels.replace(now.pose).unwrap_or(now.pose).inv_mul(&now.pose),
            Reading::Imu(imu) => {
                self.turn += imu.angular_velocity.z * stamp.seconds_since(self.gyro.replace(stamp).unwrap_or(stamp))
            }
            _ => {}
        }
    }

    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (mut step, turn) = (std::mem::take(&mut self.step), std::mem::take(&mut self.turn));
        if self.settings.gyro {
            step.rotation = UnitQuaternion::new(Vector3::z() * turn);
        }
        Estimate::new(frame.previous.pose * step, Tracking::Good)
    }
}

/// A gyro with one axis, no bias and little noise.
struct FibreGyro(Random);

impl SensorModel for FibreGyro {
    fn kind(&self) -> SensorKind {
        SensorKind::Imu
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let steps = surroundings.steps().map(|(before, after)| {
            let motion = before.world_from_base.inv_mul(&after.world_from_base);
            let rate = Twist::of(&motion, after.stamp.seconds_since(before.stamp)).angular.z + self.0.normal(1e-4);
            let imu = Imu { angular_velocity: Vector3::z() * rate, acceleration: Vector3::z() * 9.81 };
            Sensed::new(after.stamp, Reading::Imu(imu))
        });
        steps.collect()
    }
}

/// The run gives no warning.
struct Quiet;

impl Expectation for Quiet {
    fn judge(&self, report: &Report) -> Verdict {
        Verdict::new("no warning", format!("{:?}", report.warnings), report.warnings.is_empty())
    }
}

/// Registers the three, by the names that scenes and the command line then know.
pub fn extend(app: &mut App) {
    let mine = Method::new("mine", "Dead reckoning.").needs(&[Capability::WHEELS]);
    app.register_method::<dyn Odometry, _>(mine, |settings, _| {
        Ok(Box::new(Reckoning { settings, ..Default::default() }))
    })
    .register_method::<dyn SensorModel, NoSettings>(Method::new("fibre-gyro", "One good axis."), |_, setup| {
        Ok(Box::new(FibreGyro(setup.random.clone())))
    })
    .register_method::<dyn Expectation, NoSettings>(Method::new("quiet", "No warning."), |_, _| Ok(Box::new(Quiet)));
}
