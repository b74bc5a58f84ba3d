//! The recent samples of an IMU, as it measured them.

use super::filter::GRAVITY;
use fossor_core::prelude::*;
use fossor_core::sensing::Imu;
use nalgebra::Vector3;
use std::collections::VecDeque;

const MEMORY_S: f64 = 10.0;
/// Two samples that are farther apart say nothing about the time between them.
const MAX_GAP_S: f64 = 0.25;
/// The first and the last sample stand in for this long beyond them.
const MAX_EXTRAPOLATION_S: f64 = 0.11;

#[derive(Clone, Debug, Default)]
pub(in crate::odometry) struct ImuBuffer {
    pub base_from_imu: Pose,
    samples: VecDeque<(Stamp, Imu)>,
    /// The sum of the magnitudes of the first accelerations, which shows their unit.
    force_sum: f64,
    force_count: f64,
}

/// One step of integration.
pub(in crate::odometry) struct ImuStep {
    pub end: Stamp,
    /// The reading in the middle of the step, unless the IMU was silent.
    pub sample: Option<Imu>,
    /// How far apart the samples around it are.
    pub span_s: f64,
}

impl ImuBuffer {
    pub fn push(&mut self, sensor: &Sensor, stamp: Stamp, imu: Imu) {
        self.base_from_imu = sensor.base_from_sensor;
        if self.force_count < 100.0 {
            self.force_sum += imu.acceleration.norm();
            self.force_count += 1.0;
        }
        while self.samples.front().is_some_and(|(oldest, _)| stamp.seconds_since(*oldest) > MEMORY_S) {
            self.samples.pop_front();
        }
        if self.samples.back().is_none_or(|(last, _)| *last < stamp) {
            self.samples.push_back((stamp, imu));
        }
    }

    /// Samples a second, if there are some.
    pub fn rate_hz(&self) -> Option<f64> {
        let seconds = self.samples.back()?.0.seconds_since(self.samples.front()?.0);
        (seconds > 0.0).then(|| (self.samples.len() - 1) as f64 / seconds)
    }

    /// Whether accelerations come in g, as a Livox's do.
    pub fn is_in_g(&self) -> bool {
        (0.5..2.0).contains(&(self.force_sum / self.force_count))
    }

    /// Whether the accelerometer measures gravity. Some drivers take it out, or send zeros.
    pub fn measures_gravity(&self) -> bool {
        self.is_in_g() || (0.5..2.0).contains(&(self.force_sum / self.force_count / GRAVITY))
    }

    fn in_si(&self, imu: Imu) -> Imu {
        Imu { acceleration: imu.acceleration * if self.is_in_g() { GRAVITY } else { 1.0 }, ..imu }
    }

    /// The mean specific force around an instant.
    pub fn mean_force(&self, stamp: Stamp) -> Option<Vector3<f64>> {
        let near = self.samples.iter().filter(|(at, _)| at.seconds_since(stamp).abs() < MAX_GAP_S);
        let count = near.clone().count();
        (count > 0).then(|| near.map(|(_, imu)| self.in_si(*imu).acceleration).sum::<Vector3<f64>>() / count as f64)
    }

    /// The interpolated reading at an instant, and how far apart the samples around it are.
    fn at(&self, stamp: Stamp) -> (Option<Imu>, f64) {
        let next = self.samples.partition_point(|(at, _)| *at < stamp);
        let (sample, span_s) = match (next.checked_sub(1).map(|before| &self.samples[before]), self.samples.get(next)) {
            (Some((from, early)), Some((to, late))) => {
                let span_s = to.seconds_since(*from);
                let fraction = stamp.seconds_since(*from) / to.seconds_since(*from);
                let angular_velocity = early.angular_velocity.lerp(&late.angular_velocity, fraction);
                let imu = Imu { angular_velocity, acceleration: early.acceleration.lerp(&late.acceleration, fraction) };
                ((span_s <= MAX_GAP_S).then_some(imu), span_s)
            }
            (Some((at, imu)), None) | (None, Some((at, imu))) => {
                let gap_s = at.seconds_since(stamp).abs();
                ((gap_s <= MAX_EXTRAPOLATION_S).then_some(*imu), 2.0 * gap_s)
            }
            (None, None) => (None, 1.0),
        };
        (sample.map(|imu| self.in_si(imu)), if sample.is_some() { span_s } else { 1.0 })
    }

    /// The steps from one instant to another, in either order.
    pub fn between(&self, from: Stamp, to: Stamp) -> Vec<ImuStep> {
        let first = self.samples.partition_point(|(at, _)| *at <= from.min(to));
        let mut ends: Vec<Stamp> =
            self.samples.range(first..).map(|it| it.0).take_while(|&at| at < from.max(to)).collect();
        if to < from {
            ends.reverse();
        }
        if to != from {
            ends.push(to);
        }
        let step = |start: &mut Stamp, end: Stamp| {
            let (sample, span_s) = self.at(start.plus_seconds(end.seconds_since(*start) / 2.0));
            *start = end;
            Some(ImuStep { end, sample, span_s })
        };
        ends.into_iter().scan(from, step).collect()
    }
}
