//! An error-state Kalman filter of an IMU's pose, velocity, biases and gravity, in the map's frame, and of how far
//! the lidar's clock lags the IMU's.
//!
//! The error's first six numbers are a motion as the registration loop counts it, so the loop can
//! take the filter's belief as its prior. All else follows the pose through the covariance.

use crate::align::{Prior, motion_between};
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use nalgebra::{Matrix3, Matrix6, SMatrix, SVector, UnitQuaternion, Vector3};

pub(super) const GRAVITY: f64 = 9.81;
/// Where each part of the error begins.
const POSITION: usize = 0;
const TURN: usize = 3;
const VELOCITY: usize = 6;
const GYRO_BIAS: usize = 9;
const FORCE_BIAS: usize = 12;
const DOWN: usize = 15;
const LAG: usize = 18;

/// The IMU's samples reach only so far beyond a sweep.
const LONGEST_LAG_S: f64 = 0.1;
type Covariance = SMatrix<f64, 19, 19>;

/// The deviations that grow with the root of time, by part.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    pub gyro: f64,
    pub accelerometer: f64,
}

#[derive(Clone, Copy)]
pub(super) struct State {
    /// By the IMU's clock.
    pub stamp: Stamp,
    pub map_from_imu: Pose,
    pub velocity: Vector3<f64>,
    pub gyro_bias: Vector3<f64>,
    pub force_bias: Vector3<f64>,
    pub gravity: Vector3<f64>,
    /// What to add to the lidar's stamps, for the IMU's.
    pub lag_s: f64,
}

impl State {
    /// Moves on, or back, under one sample. Without one, it keeps its velocity. Returns the force in the map's axes.
    pub fn step(&mut self, to: Stamp, sample: Option<Imu>) -> Vector3<f64> {
        let (seconds, pose) = (to.seconds_since(std::mem::replace(&mut self.stamp, to)), &mut self.map_from_imu);
        let rate = sample.map_or(Vector3::zeros(), |imu| imu.angular_velocity - self.gyro_bias);
        let half_turn = UnitQuaternion::new(rate * (seconds / 2.0));
        let force =
            sample.map_or(-self.gravity, |imu| pose.rotation * half_turn * (imu.acceleration - self.force_bias));
        let gain = (force + self.gravity) * seconds;
        pose.translation.vector += (self.velocity + gain / 2.0) * seconds;
        pose.rotation *= half_turn * half_turn;
        self.velocity += gain;
        force
    }
}

pub(super) struct Filter {
    pub state: State,
    covariance: Covariance,
    last_sample: Option<Imu>,
}

fn by_part(deviations: [f64; 7]) -> Covariance {
    Covariance::from_diagonal(&SVector::from_fn(|row, _| deviations[row / 3].powi(2)))
}

impl Filter {
    /// A filter at a known pose, which knows little of its velocity, and takes `gravity` for a rough guess.
    pub fn new(stamp: Stamp, map_from_imu: Pose, gravity: Vector3<f64>) -> Self {
        let (zero, down) = (Vector3::zeros(), gravity.normalize());
        let mut covariance = by_part([1e-4, 1e-4, 10.0, 0.01, 0.08, 0.0, 0.005]);
        covariance
            .fixed_view_mut::<3, 3>(DOWN, DOWN)
            .copy_from(&((Matrix3::identity() - down * down.transpose()) * 4.0));
        let state = State {
            stamp,
            map_from_imu,
            velocity: zero,
            gyro_bias: zero,
            force_bias: zero,
            gravity: down * GRAVITY,
            lag_s: 0.0,
        };
        Self { state, covariance, last_sample: None }
    }

    /// Moves on under one sample, which stands for `span_s`: the longer, the more it has missed.
    pub fn predict(&mut self, to: Stamp, sample: Option<Imu>, span_s: f64, noise: Noise) {
        let seconds = to.seconds_since(self.state.stamp);
        let force = self.state.step(to, sample);
        let rotation = self.state.map_from_imu.rotation.to_rotation_matrix().into_inner();
        let mut change = Covariance::identity();
        let mut link =
            |to, from, rate: Matrix3<f64>| change.fixed_view_mut::<3, 3>(to, from).copy_from(&(rate * seconds));
        link(POSITION, VELOCITY, Matrix3::identity());
        if sample.is_some() {
            link(TURN, GYRO_BIAS, -rotation);
            link(VELOCITY, TURN, -force.cross_matrix());
            link(VELOCITY, FORCE_BIAS, -rotation);
            link(VELOCITY, DOWN, Matrix3::identity());
        }
        // An error of the clock makes each change of motion come early or late.
        if let Some((last, now)) = std::mem::replace(&mut self.last_sample, sample).zip(sample) {
            let changes = [
                (TURN, now.angular_velocity - last.angular_velocity),
                (VELOCITY, now.acceleration - last.acceleration),
            ];
            changes.iter().for_each(|(part, by)| change.fixed_view_mut::<3, 1>(*part, LAG).copy_from(&(rotation * by)));
        }
        // Errors of scale and of timing grow with the rate.
        let rate = sample.map_or(0.0, |imu| imu.angular_velocity.norm());
        let missed = (span_s - 0.01).clamp(0.0, 1.0);
        let (turn, push) =
            (noise.gyro * (1.0 + rate) + 0.3 * missed, noise.accelerometer * (1.0 + rate) + 2.0 * missed);
        let growth = by_part([1e-3, turn, push, 5e-5, 5e-4, 2e-3, 1e-3]) * seconds.abs();
        self.covariance = change * self.covariance * change.transpose() + growth;
    }

    /// Whether the last step had a sample to go by.
    pub fn is_fed(&self) -> bool {
        self.last_sample.is_some()
    }

    /// What is believed of the pose, with its information multiplied by `firmness`.
    pub fn prior(&self, firmness: f64) -> Prior {
        let information = self.covariance.fixed_view::<6, 6>(0, 0).try_inverse().unwrap_or_default();
        Prior { target_from_source: self.state.map_from_imu, information: information * firmness }
    }

    /// Takes in the pose that the prior and a scan gave together, and the scan's own information.
    pub fn update(&mut self, map_from_imu: &Pose, information: &Matrix6<f64>) {
        let (known, links) = (self.prior(1.0).information, self.covariance.fixed_columns::<6>(0).into_owned());
        let Some(after) = (known + information).try_inverse() else { return };
        let follows = links * known;
        let error = follows * motion_between(&self.state.map_from_imu, map_from_imu);
        let part = |start: usize| error.fixed_rows::<3>(start).into_owned();
        let state = &mut self.state;
        state.map_from_imu = *map_from_imu;
        state.velocity += part(VELOCITY);
        state.gyro_bias += part(GYRO_BIAS);
        state.force_bias += part(FORCE_BIAS);
        let lag_s = (state.lag_s + error[LAG]).clamp(-LONGEST_LAG_S, LONGEST_LAG_S);
        (state.stamp, state.lag_s) = (state.stamp.plus_seconds(lag_s - state.lag_s), lag_s);
        state.gravity = (state.gravity + part(DOWN)).normalize() * GRAVITY;
        let mut covariance = self.covariance - follows * links.transpose() + follows * after * follows.transpose();
        // Gravity's size is known, so its error stays at right angles to it.
        let mut across = Covariance::identity();
        let down = state.gravity / GRAVITY;
        across.fixed_view_mut::<3, 3>(DOWN, DOWN).copy_from(&(Matrix3::identity() - down * down.transpose()));
        covariance = across * covariance * across.transpose();
        self.covariance = (covariance + covariance.transpose()) / 2.0;
    }

    /// Gives up its belief in pose, velocity and clock, after a scan has shown it to be wrong.
    pub fn doubt(&mut self) {
        self.covariance += by_part([1.0, 0.5, 3.0, 0.0, 0.0, 0.0, 0.02]);
    }

    /// The deviation of gravity's direction, in radians.
    pub fn tilt_sigma(&self) -> f64 {
        (self.covariance.fixed_view::<3, 3>(DOWN, DOWN).trace() / 2.0).sqrt() / GRAVITY
    }
}
