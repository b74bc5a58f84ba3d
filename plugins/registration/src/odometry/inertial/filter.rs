//! An error-state Kalman filter of an IMU's pose, velocity, biases and gravity, in the map's frame, and of how far
//! the lidar's clock lags the IMU's.
//!
//! The error's first six numbers are a motion as the registration loop counts it, so the loop can
//! take the filter's estimate as its prior. All else follows the pose through the covariance.

use crate::align::{Prior, motion_between};
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use nalgebra::{Matrix3, Matrix6, SMatrix, SVector, UnitQuaternion, Vector3};

pub(super) const GRAVITY: f64 = 9.81;
/// Where each block of the error state begins.
const POSITION: usize = 0;
const ROTATION: usize = 3;
const VELOCITY: usize = 6;
const GYRO_BIAS: usize = 9;
const ACCELEROMETER_BIAS: usize = 12;
const GRAVITY_VECTOR: usize = 15;
const TIME_OFFSET: usize = 18;

/// The IMU's samples reach only so far beyond a sweep.
const MAX_TIME_OFFSET_S: f64 = 0.1;
type StateMatrix = SMatrix<f64, 19, 19>;

/// The noise densities.
#[derive(Clone, Copy)]
pub(super) struct ImuNoise {
    pub gyro: f64,
    pub accelerometer: f64,
}

#[derive(Clone, Copy)]
pub(super) struct ImuState {
    /// By the IMU's clock.
    pub stamp: Stamp,
    pub map_from_imu: Pose,
    pub velocity: Vector3<f64>,
    pub gyro_bias: Vector3<f64>,
    pub accelerometer_bias: Vector3<f64>,
    pub gravity: Vector3<f64>,
    /// What to add to the lidar's stamps, for the IMU's.
    pub time_offset_s: f64,
}

impl ImuState {
    /// Integrates one sample, forwards or backwards. Without one, it keeps its velocity. Returns the specific force
    /// in the map's axes.
    pub fn step(&mut self, to: Stamp, sample: Option<Imu>) -> Vector3<f64> {
        let seconds = to.seconds_since(self.stamp);
        self.stamp = to;
        let pose = &mut self.map_from_imu;
        let rate = sample.map_or(Vector3::zeros(), |imu| imu.angular_velocity - self.gyro_bias);
        let half_rotation = UnitQuaternion::new(rate * (seconds / 2.0));
        let force = sample
            .map_or(-self.gravity, |imu| pose.rotation * half_rotation * (imu.acceleration - self.accelerometer_bias));
        let delta_velocity = (force + self.gravity) * seconds;
        pose.translation.vector += (self.velocity + delta_velocity / 2.0) * seconds;
        pose.rotation *= half_rotation * half_rotation;
        self.velocity += delta_velocity;
        force
    }
}

pub(super) struct ErrorStateFilter {
    pub state: ImuState,
    covariance: StateMatrix,
    last_sample: Option<Imu>,
}

/// A standard deviation for each block of the error state.
#[derive(Default)]
struct BlockSigmas {
    position: f64,
    rotation: f64,
    velocity: f64,
    gyro_bias: f64,
    accelerometer_bias: f64,
    gravity: f64,
    time_offset: f64,
}

impl BlockSigmas {
    fn covariance(&self) -> StateMatrix {
        let sigmas = [
            self.position,
            self.rotation,
            self.velocity,
            self.gyro_bias,
            self.accelerometer_bias,
            self.gravity,
            self.time_offset,
        ];
        StateMatrix::from_diagonal(&SVector::from_fn(|row, _| sigmas[row / 3].powi(2)))
    }
}

/// The growth of the covariance in a second, under a sample that stands for `span_s`.
fn process_noise(sample: Option<Imu>, span_s: f64, noise: ImuNoise) -> StateMatrix {
    // Errors of scale and of timing grow with the rate.
    let rate = sample.map_or(0.0, |imu| imu.angular_velocity.norm());
    let missed_s = (span_s - 0.01).clamp(0.0, 1.0);
    let sigmas = BlockSigmas {
        position: 1e-3,
        rotation: noise.gyro * (1.0 + rate) + 0.3 * missed_s,
        velocity: noise.accelerometer * (1.0 + rate) + 2.0 * missed_s,
        gyro_bias: 5e-5,
        accelerometer_bias: 5e-4,
        gravity: 2e-3,
        time_offset: 1e-3,
    };
    sigmas.covariance()
}

impl ErrorStateFilter {
    /// A filter at a known pose, with a very uncertain velocity, and `gravity` as a rough guess.
    pub fn new(stamp: Stamp, map_from_imu: Pose, gravity: Vector3<f64>) -> Self {
        let zero = Vector3::zeros();
        let down = gravity.normalize();
        let sigmas = BlockSigmas {
            position: 1e-4,
            rotation: 1e-4,
            velocity: 10.0,
            gyro_bias: 0.01,
            accelerometer_bias: 0.08,
            gravity: 0.0,
            time_offset: 0.005,
        };
        let mut covariance = sigmas.covariance();
        covariance
            .fixed_view_mut::<3, 3>(GRAVITY_VECTOR, GRAVITY_VECTOR)
            .copy_from(&((Matrix3::identity() - down * down.transpose()) * 4.0));
        let state = ImuState {
            stamp,
            map_from_imu,
            velocity: zero,
            gyro_bias: zero,
            accelerometer_bias: zero,
            gravity: down * GRAVITY,
            time_offset_s: 0.0,
        };
        Self { state, covariance, last_sample: None }
    }

    /// Propagates under one sample, which stands for `span_s`: the longer, the more motion it has missed.
    pub fn predict(&mut self, to: Stamp, sample: Option<Imu>, span_s: f64, noise: ImuNoise) {
        let seconds = to.seconds_since(self.state.stamp);
        let force = self.state.step(to, sample);
        let rotation = self.state.map_from_imu.rotation.to_rotation_matrix().into_inner();
        let mut transition = StateMatrix::identity();
        let mut set_block =
            |to, from, rate: Matrix3<f64>| transition.fixed_view_mut::<3, 3>(to, from).copy_from(&(rate * seconds));
        set_block(POSITION, VELOCITY, Matrix3::identity());
        if sample.is_some() {
            set_block(ROTATION, GYRO_BIAS, -rotation);
            set_block(VELOCITY, ROTATION, -force.cross_matrix());
            set_block(VELOCITY, ACCELEROMETER_BIAS, -rotation);
            set_block(VELOCITY, GRAVITY_VECTOR, Matrix3::identity());
        }
        // An error of the clock makes each change of motion come early or late.
        if let Some(last) = self.last_sample
            && let Some(now) = sample
        {
            let rate_change = rotation * (now.angular_velocity - last.angular_velocity);
            let force_change = rotation * (now.acceleration - last.acceleration);
            transition.fixed_view_mut::<3, 1>(ROTATION, TIME_OFFSET).copy_from(&rate_change);
            transition.fixed_view_mut::<3, 1>(VELOCITY, TIME_OFFSET).copy_from(&force_change);
        }
        self.last_sample = sample;
        let growth = process_noise(sample, span_s, noise) * seconds.abs();
        self.covariance = transition * self.covariance * transition.transpose() + growth;
    }

    /// Whether the last prediction had a sample.
    pub fn has_sample(&self) -> bool {
        self.last_sample.is_some()
    }

    /// The marginal of the pose, with its information multiplied by `weight`.
    pub fn prior(&self, weight: f64) -> Prior {
        let information = self.covariance.fixed_view::<6, 6>(0, 0).try_inverse().unwrap_or_default();
        Prior { target_from_source: self.state.map_from_imu, information: information * weight }
    }

    /// Takes in the pose that the prior and a scan gave together, and the scan's own information.
    pub fn update(&mut self, map_from_imu: &Pose, information: &Matrix6<f64>) {
        let prior_information = self.prior(1.0).information;
        let cross_covariance = self.covariance.fixed_columns::<6>(0).into_owned();
        let Some(posterior) = (prior_information + information).try_inverse() else { return };
        let regression = cross_covariance * prior_information;
        let error = regression * motion_between(&self.state.map_from_imu, map_from_imu);
        let block = |start: usize| error.fixed_rows::<3>(start).into_owned();
        let state = &mut self.state;
        state.map_from_imu = *map_from_imu;
        state.velocity += block(VELOCITY);
        state.gyro_bias += block(GYRO_BIAS);
        state.accelerometer_bias += block(ACCELEROMETER_BIAS);
        let time_offset_s = (state.time_offset_s + error[TIME_OFFSET]).clamp(-MAX_TIME_OFFSET_S, MAX_TIME_OFFSET_S);
        state.stamp = state.stamp.plus_seconds(time_offset_s - state.time_offset_s);
        state.time_offset_s = time_offset_s;
        state.gravity = (state.gravity + block(GRAVITY_VECTOR)).normalize() * GRAVITY;
        let mut covariance = self.covariance - regression * cross_covariance.transpose()
            + regression * posterior * regression.transpose();
        // Gravity's magnitude is known, so its error stays at right angles to it.
        let mut projection = StateMatrix::identity();
        let down = state.gravity / GRAVITY;
        projection
            .fixed_view_mut::<3, 3>(GRAVITY_VECTOR, GRAVITY_VECTOR)
            .copy_from(&(Matrix3::identity() - down * down.transpose()));
        covariance = projection * covariance * projection.transpose();
        self.covariance = (covariance + covariance.transpose()) / 2.0;
    }

    /// Inflates the covariance of pose, velocity and time offset, after a scan has contradicted them.
    pub fn inflate_covariance(&mut self) {
        let sigmas =
            BlockSigmas { position: 1.0, rotation: 0.5, velocity: 3.0, time_offset: 0.02, ..BlockSigmas::default() };
        self.covariance += sigmas.covariance();
    }

    /// The standard deviation of gravity's direction, in radians.
    pub fn tilt_sigma(&self) -> f64 {
        (self.covariance.fixed_view::<3, 3>(GRAVITY_VECTOR, GRAVITY_VECTOR).trace() / 2.0).sqrt() / GRAVITY
    }
}
