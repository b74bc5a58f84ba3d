//! Wires odometry into the pipeline: measurements in; poses and posed scans out.

use crate::odometry::{self, DeadReckoning, Frame, Odometry, Tracking, deskew};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::pipeline::Lead;
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use std::sync::Arc;

/// Adds the `odometry` stage.
pub struct RegistrationPlugin;

impl Plugin for RegistrationPlugin {
    fn build(&self, app: &mut App) {
        odometry::register(app);
        app.register_required_components::<Instance<dyn Odometry>, Trail>()
            .add_systems(Tick, estimate.in_set(Step::Estimate))
            .add_systems(Finish, report);
    }
}

/// What an odometry instance has estimated so far.
#[derive(Component, Debug, Default)]
pub struct Trail {
    poses: Vec<StampedPose>,
    reckoning: DeadReckoning,
    tracking: Option<Tracking>,
    weak: usize,
    lost: usize,
}

impl Trail {
    /// The base in `odom`, at every frame of the main sensor.
    pub fn poses(&self) -> &[StampedPose] {
        &self.poses
    }

    /// The last estimate, carried on to `stamp` by the wheels and the gyro.
    fn carried_to(&self, stamp: Stamp, start: StampedPose) -> Pose {
        let last = self.poses.last().unwrap_or(&start);
        last.pose * self.reckoning.between(last.stamp, stamp, &Twist::default()).pose
    }

    fn count(&mut self, tracking: Tracking, journal: &Journal) {
        self.weak += usize::from(tracking == Tracking::Weak);
        self.lost += usize::from(tracking == Tracking::Lost);
        match (self.tracking.replace(tracking) == Some(Tracking::Lost), tracking == Tracking::Lost) {
            (false, true) => journal.event("odometry lost track"),
            (true, false) => journal.event("odometry regained track"),
            _ => {}
        }
    }
}

fn estimate(
    mut measurements: MessageReader<Measurement>,
    sensors: Query<(&Sensor, &ChildOf, Has<MainSensor>)>,
    mut instances: Query<(&mut Instance<dyn Odometry>, &mut Trail, &ChildOf, Has<Lead>)>,
    mut robots: Query<(&Robot, &mut Localization)>,
    mut posed_scans: MessageWriter<PosedScan>,
    (clock, journal, timings): (Res<Clock>, Res<Journal>, Res<Timings>),
) {
    let measurements: Vec<&Measurement> = measurements.read().collect();
    for (mut method, mut trail, &ChildOf(robot), leads) in &mut instances {
        let _watch = timings.measure(<dyn Odometry>::NAME);
        let Ok((Robot { start, .. }, mut localization)) = robots.get_mut(robot) else { continue };
        let start = StampedPose::new(clock.start, *start);
        for &measurement in &measurements {
            let Some((sensor, _, is_main)) =
                sensors.get(measurement.sensor).ok().filter(|(_, of, _)| of.parent() == robot)
            else {
                continue;
            };
            let (stamp, base_from_sensor) = (measurement.stamp, sensor.base_from_sensor);
            let scan = if let Reading::Scan(scan) = &measurement.reading { Some(scan) } else { None };
            trail.reckoning.observe(sensor, measurement);
            method.observe(sensor, measurement);

            let mut points = None;
            if is_main {
                let previous = trail.poses.last().copied().unwrap_or(start);
                let estimate = method.estimate(&Frame::new(
                    stamp,
                    scan.map(Arc::as_ref),
                    base_from_sensor,
                    previous,
                    &trail.reckoning,
                ));
                trail.poses.push(StampedPose::new(stamp, estimate.odom_from_base));
                trail.count(estimate.tracking, &journal);
                points = estimate.points;
                if leads && estimate.tracking != Tracking::Lost {
                    localization.tracked = Some(stamp);
                }
            }
            if let Some(scan) = scan.filter(|_| leads) {
                let motion =
                    |seconds| trail.reckoning.between(stamp, stamp.plus_seconds(seconds), &Twist::default()).pose;
                let points = Arc::new(points.unwrap_or_else(|| deskew(scan, &base_from_sensor, motion)));
                let (sensor, odom_from_base, scan) = (measurement.sensor, trail.carried_to(stamp, start), scan.clone());
                posed_scans.write(PosedScan { robot, sensor, stamp, odom_from_base, base_from_sensor, points, scan });
            }
        }
        if leads {
            localization.odom_from_base = trail.carried_to(clock.now, start);
        }
    }
}

fn report(trails: Query<&Trail, With<Lead>>, journal: Res<Journal>, metrics: Res<Metrics>) {
    for Trail { poses, weak, lost, .. } in &trails {
        let frames = poses.len();
        for (name, count) in [("frames", frames), ("weak_frames", *weak), ("lost_frames", *lost)] {
            metrics.add(name, count as f64);
        }
        if *weak > 0 {
            journal.warn(format!(
                "{weak} of {frames} frames left a direction weakly constrained; it was held to the predicted motion"
            ));
        }
        if *lost > 0 {
            journal.warn(format!("odometry could not use {lost} of {frames} frames; their poses are predictions"));
        }
    }
}
