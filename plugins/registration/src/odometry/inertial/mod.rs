//! Lidar odometry with a tightly coupled IMU, after the iterated filter of FAST-LIO (Xu and Zhang, 2021).
//!
//! The IMU deskews each scan and predicts its pose, which joins every step of the registration as a
//! prior. Only the points' times matter, so a scan needs no rings. The map keeps the frame that it
//! began in, and gravity is estimated there; the poses that go out are turned level.

mod blame;
mod filter;
mod samples;

pub(super) use samples::Samples;

use super::local_map::{Extent, LEAST_INLIERS, LEAST_POINTS, LocalMap, beats};
use super::scale::Scale;
use super::sweeps::Sparse;
use super::{Estimate, Frame, Odometry, Tracking, deskew};
use crate::align::Alignment;
use blame::Blame;
use filter::{Filter, GRAVITY, Noise, State};
use fossor_core::geometry::pose_at;
use fossor_core::prelude::*;
use fossor_core::sensing::ImuBiases;
use nalgebra::{UnitQuaternion, Vector3};

/// The map is begun anew from so many of the first frames, each straighter than the last as the
/// velocity becomes known, and takes in all of so many after those.
const RESTARTS: usize = 2;
const FILLING: usize = 5;
/// A start that was given as tilted is kept until gravity is known this well, or clearly contradicts it.
const CERTAIN_DEG: f64 = 0.12;
/// Clocks that differ by more are reported.
const NOTABLE_LAG_S: f64 = 0.02;
/// Any fault of the IMU first shows as a lag. It is one if the scans agree with it for so long.
const NOTABLE_LAG_FRAMES: usize = 30;

settings! {
    /// Settings of [`Inertial`].
    pub struct InertialSettings {
        /// The finest cell of the map. Without it, the size follows the scans.
        cell_m: Option<f32> = None, 0.01..=20.0;
        /// The gyro's noise, in rad/s/√Hz.
        gyro_noise: f64 = 1e-3, 1e-6..=1.0;
        /// The accelerometer's noise, in m/s²/√Hz.
        accelerometer_noise: f64 = 0.01, 1e-5..=10.0;
        /// How many of a scan's points count as one independent measurement.
        points_per_measurement: f64 = 10.0, 1.0..=1e4;
        /// Whether to turn the poses level by gravity.
        level: bool = true;
    }
}

/// The `inertial` odometry.
pub struct Inertial {
    settings: InertialSettings,
    journal: Journal,
    filter: Option<Filter>,
    map: Option<LocalMap>,
    odom_from_map: Pose,
    /// The base at the first frame.
    start: Option<StampedPose>,
    /// Whether the start pose still has the say on which way is up.
    trusts_start: bool,
    frames: usize,
    lagging_frames: usize,
    blame: Blame,
}

/// The IMU's poses around a state, from so many seconds before a stamp of the lidar to so many after.
fn path(state: &State, samples: &Samples, stamp: Stamp, [first_s, last_s]: [f64; 2]) -> impl Fn(f64) -> Pose + use<> {
    let stamp = stamp.plus_seconds(state.lag_s);
    let walk = |to: Stamp| {
        let (from, mut state) = (state.stamp, *state);
        let step = |(to, sample, _)| {
            state.step(to, sample);
            StampedPose::new(to, state.map_from_imu)
        };
        samples.between(from, to).into_iter().map(step).collect::<Vec<_>>()
    };
    let mut poses = walk(stamp.plus_seconds(first_s).min(state.stamp));
    poses.reverse();
    poses.push(StampedPose::new(state.stamp, state.map_from_imu));
    poses.extend(walk(stamp.plus_seconds(last_s).max(state.stamp)));
    move |seconds| {
        let at = stamp.plus_seconds(seconds).clamp(poses[0].stamp, poses[poses.len() - 1].stamp);
        pose_at(&poses, at).unwrap_or_default()
    }
}

impl Inertial {
    /// An odometry that has seen nothing yet.
    pub fn new(settings: InertialSettings, journal: Journal) -> Self {
        let (filter, map, odom_from_map, start) = Default::default();
        Self {
            settings,
            journal,
            filter,
            map,
            odom_from_map,
            start,
            trusts_start: false,
            frames: 0,
            lagging_frames: 0,
            blame: Blame::default(),
        }
    }

    fn begin(&mut self, frame: &Frame, samples: &Samples) -> Filter {
        let map_from_imu = frame.previous.pose * samples.base_from_imu;
        let felt = samples.mean_force(frame.stamp).filter(|force| force.norm() > 0.1 * GRAVITY);
        self.trusts_start = (frame.previous.pose.rotation * Vector3::z()).xy().norm() > 1e-3;
        Filter::new(frame.stamp, map_from_imu, felt.map_or(-Vector3::z(), |force| map_from_imu.rotation * -force))
    }

    /// Registers with the filter's prior. If that fits badly and a free search fits well, the filter gives way.
    fn register(&mut self, filter: &mut Filter, map: &LocalMap, points: &[Point]) -> Alignment {
        let (source, guess) = (map.source(points), filter.state.map_from_imu);
        let firmness = self.settings.points_per_measurement;
        let with_prior = |filter: &Filter, from| map.refine(&source, from, Some(filter.prior(firmness)));
        let found = with_prior(filter, &guess);
        self.blame.fade();
        let Some(free) = map.is_suspect(&found).then(|| map.register(points, &guess, false)) else { return found };
        if !beats(&free, &found) {
            return found;
        }
        if self.frames > RESTARTS {
            self.blame.add(1.0);
            filter.doubt();
        }
        with_prior(filter, &free.target_from_source)
    }

    fn track(&mut self, filter: &mut Filter, scans: &Sparse, samples: &Samples) -> Tracking {
        let [middle_s, length_s] = scans.sweep_s();
        let straight = |state: &State| {
            let path = path(state, samples, scans.stamp, [middle_s - length_s / 2.0, middle_s + length_s / 2.0]);
            scans.points(|seconds| state.map_from_imu.inv_mul(&path(seconds)) * samples.base_from_imu.inverse())
        };
        let (mut points, scale) = (straight(&filter.state), Scale::of(&scans.rays(), self.settings.cell_m));
        self.blame.begin_frame(points.len(), filter.is_fed());
        if points.len() < LEAST_POINTS {
            return Tracking::Lost;
        }
        let Some(mut map) = self.map.take() else {
            self.map = Some(LocalMap::new(&scale, Extent::USUAL, &points, &filter.state.map_from_imu));
            return Tracking::Good;
        };
        let found = self.register(filter, &map, &points);
        if found.inliers < LEAST_INLIERS {
            self.blame.add(0.2);
            self.map = (!map.gives_up(false, &self.journal)).then_some(map);
            return Tracking::Lost;
        }
        let before = filter.state.velocity;
        filter.update(&found.target_from_source, &(found.information / self.settings.points_per_measurement));
        if (filter.state.velocity - before).norm() * length_s > 0.03 * f64::from(map.cell_m()) {
            points = straight(&filter.state);
        }
        self.frames += 1;
        if self.frames <= RESTARTS && length_s > 0.0 {
            map = LocalMap::new(&scale, Extent::USUAL, &points, &found.target_from_source);
        } else {
            map.accept(&points, &found, &scale, &UnitQuaternion::identity());
            if map.age <= FILLING {
                map.insert(&points, &found.target_from_source);
            }
        }
        self.map = Some(map);
        crate::odometry::tracking_of(&found)
    }

    /// Turns `odom_from_map` about the base until gravity points down.
    fn level(&mut self, filter: &Filter, map_from_base: &Pose) {
        let (down, sigma) = (self.odom_from_map.rotation * filter.state.gravity, filter.tilt_sigma());
        self.trusts_start &= sigma > CERTAIN_DEG.to_radians() && down.angle(&-Vector3::z()) < 4.0 * sigma;
        if self.settings.level && !self.trusts_start {
            let upside_down = UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI);
            let turn = UnitQuaternion::rotation_between(&down, &-Vector3::z()).unwrap_or(upside_down);
            let pivot = (self.odom_from_map * map_from_base).translation.vector;
            self.odom_from_map.append_rotation_wrt_point_mut(&turn, &pivot.into());
            self.odom_from_map.rotation.renormalize();
        }
    }
}

impl Odometry for Inertial {
    fn is_imu_inconsistent(&self) -> bool {
        self.blame.is_damning()
    }

    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let (samples, scans) = (&frame.reckoning.samples, Sparse::of(frame));
        if samples.is_in_g() {
            self.journal.warn("the IMU feels about 1 at rest, so its accelerations are taken to be in g");
        }
        let mut filter = self.filter.take().unwrap_or_else(|| self.begin(frame, samples));
        let noise = Noise { gyro: self.settings.gyro_noise, accelerometer: self.settings.accelerometer_noise };
        let is_first = self.map.is_none() && self.frames == 0;
        let middle = frame.stamp.plus_seconds(scans.sweep_s()[0] + filter.state.lag_s);
        for (to, sample, span_s) in samples.between(filter.state.stamp, middle) {
            // The first scan defines the map, so its pose must stay certain.
            if is_first {
                filter.state.step(to, sample);
            } else {
                filter.predict(to, sample, span_s, noise);
            }
        }
        let tracking = self.track(&mut filter, &scans, samples);
        let is_lagging = filter.state.lag_s.abs() > NOTABLE_LAG_S && self.blame.is_clear();
        self.lagging_frames = if is_lagging { self.lagging_frames + 1 } else { 0 };
        if self.lagging_frames == NOTABLE_LAG_FRAMES {
            self.journal.warn("the clocks of the lidar and the IMU seem to differ by over 20 ms, which is allowed for");
        }

        let [first_s, last_s] = frame.scan.map_or([0.0; 2], |scan| scan.span_s().map(f64::from));
        let imu_at = path(&filter.state, samples, frame.stamp, [first_s.min(0.0), last_s.max(0.0)]);
        let base_at = |seconds| imu_at(seconds) * samples.base_from_imu.inverse();
        let map_from_base = base_at(0.0);
        let points =
            frame.scan.map(|scan| deskew(scan, &frame.base_from_sensor, |it| map_from_base.inv_mul(&base_at(it))));
        // The first scan fixed the map at its middle. Only now is it known where it began.
        let start = self.start.get_or_insert(StampedPose::new(frame.stamp, frame.previous.pose));
        if self.frames == 1 && tracking != Tracking::Lost {
            let map_from_start =
                path(&filter.state, samples, start.stamp, [0.0; 2])(0.0) * samples.base_from_imu.inverse();
            self.odom_from_map.translation.vector +=
                start.pose.translation.vector - (self.odom_from_map * map_from_start).translation.vector;
        }
        self.level(&filter, &map_from_base);
        let biases = Some(ImuBiases { gyro: filter.state.gyro_bias, accelerometer: filter.state.force_bias });
        self.filter = Some(filter);
        Estimate { points, biases, ..Estimate::new(self.odom_from_map * map_from_base, tracking) }
    }
}
