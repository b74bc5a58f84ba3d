//! Sensor models: from the true motion and the site to noisy readings.

mod imu;
mod lidar;
mod wheels;

pub use imu::ImuSettings;
pub use lidar::SpinningLidarSettings;
pub use wheels::WheelSettings;

use crate::RayCaster;
use crate::bodies::BodyState;
use crate::physics::STEPS_A_TICK;
use bevy_app::App;
use fossor_core::prelude::*;

/// The truth that a sensor model may read during one tick.
#[non_exhaustive]
pub struct Surroundings<'a> {
    /// The site.
    pub site: &'a RayCaster,
    /// The body's state at every physics step of at least the last 1.5 s. The last is now.
    pub history: &'a [BodyState],
    /// The sensor's mount.
    pub base_from_sensor: Pose,
    /// The run's figures. A model that casts rays adds them to `rays`.
    pub metrics: &'a Metrics,
}

impl Surroundings<'_> {
    /// The physics steps of this tick, each as the states before and after it.
    pub fn steps(&self) -> impl Iterator<Item = (&BodyState, &BodyState)> {
        let recent = &self.history[self.history.len().saturating_sub(STEPS_A_TICK as usize + 1)..];
        recent.windows(2).map(|pair| (&pair[0], &pair[1]))
    }
}

/// A kind of sensor that robots can name.
pub trait SensorModel: Send + Sync + 'static {
    /// What it measures.
    fn kind(&self) -> SensorKind;

    /// The readings that were completed during this tick, each with its stamp.
    fn sense(&mut self, surroundings: &Surroundings) -> Vec<(Stamp, Reading)>;
}

impl Stage for dyn SensorModel {
    const NAME: &'static str = "sensor";
}

pub(crate) fn register(app: &mut App) {
    app.register_kind::<dyn SensorModel>()
        .register_method::<dyn SensorModel, _>(
            Method::new("spinning-lidar", "A multi-beam lidar whose columns are each cast at their own time."),
            |settings, setup| Ok(Box::new(lidar::SpinningLidar::new(settings, &setup.random))),
        )
        .register_method::<dyn SensorModel, _>(
            Method::new("imu", "Gyroscopes and accelerometers at 200 Hz, with noise and bias."),
            |settings, setup| Ok(Box::new(imu::SimulatedImu::new(settings, setup.random.clone()))),
        )
        .register_method::<dyn SensorModel, _>(
            Method::new("wheels", "Encoder odometry, which misses all slip and has a scale error."),
            |settings, setup| Ok(Box::new(wheels::Encoders::new(settings, setup.random.clone()))),
        );
}
