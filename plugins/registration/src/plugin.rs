//! Wires odometry into the pipeline: measurements in; poses and posed scans out.

use crate::odometry::{self, Companion, DeadReckoning, Frame, Odometry, Tracking, deskew};
use crate::pairwise;
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::objects::MovingPoints;
use fossor_core::pipeline::{Beside, Lead};
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use std::sync::Arc;

/// Another sensor's scan joins a frame if their stamps are no farther apart.
const COMPANY_S: f64 = 0.12;

/// Adds the `odometry` stage, and the methods of `fossor register`.
pub struct RegistrationPlugin;

impl Plugin for RegistrationPlugin {
    fn build(&self, app: &mut App) {
        odometry::register(app);
        pairwise::register(app);
        app.register_required_components::<Instance<dyn Odometry>, Trail>()
            .add_message::<MovingPoints>()
            .add_systems(Tick, estimate.in_set(Step::Estimate))
            .add_systems(Finish, report);
    }
}

/// What an odometry instance has estimated so far.
#[derive(Component, Debug, Default)]
pub struct Trail {
    poses: Vec<StampedPose>,
    reckoning: DeadReckoning,
    /// The latest scan of each other range sensor, until a frame has used it.
    waiting: Vec<(Entity, SensorKind, Companion)>,
    tracking: Option<Tracking>,
    /// Between the last two frames, if both were tracked. It deskews scans where there are no wheels.
    velocity: Twist,
    choice: Option<&'static str>,
    weak: usize,
    lost: usize,
}

impl Trail {
    /// The base in `odom`, at every frame of the main sensor.
    pub fn poses(&self) -> &[StampedPose] {
        &self.poses
    }

    /// The method that `auto` has chosen.
    pub fn choice(&self) -> Option<&'static str> {
        self.choice
    }

    /// The last estimate, carried on to `stamp` by the wheels and the gyro.
    fn carried_to(&self, stamp: Stamp, start: StampedPose) -> Pose {
        let last = self.poses.last().unwrap_or(&start);
        last.pose * self.reckoning.between(last.stamp, stamp, &Twist::default()).pose
    }

    /// Takes the waiting scans that belong to a frame of a sensor of this kind.
    fn companions(&mut self, kind: SensorKind, stamp: Stamp) -> Vec<Companion> {
        let is_due = |(.., other): &mut (_, _, Companion)| other.stamp.seconds_since(stamp) <= COMPANY_S / 2.0;
        let due = self.waiting.extract_if(.., is_due);
        due.filter(|(_, its, other)| *its == kind && stamp.seconds_since(other.stamp) <= COMPANY_S)
            .map(|it| it.2)
            .collect()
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
    (mut measurements, mut moving): (MessageReader<Measurement>, MessageReader<MovingPoints>),
    sensors: Query<(&Sensor, &ChildOf, Has<MainSensor>)>,
    mut instances: Query<(&mut Instance<dyn Odometry>, &mut Trail, &ChildOf, Option<&Beside>)>,
    mut robots: Query<(&Robot, &mut Localisation)>,
    mut posed_scans: MessageWriter<PosedScan>,
    (clock, journal, timings): (Res<Clock>, Res<Journal>, Res<Timings>),
) {
    let (measurements, moving): (Vec<_>, Vec<_>) = (measurements.read().collect(), moving.read().collect());
    for (mut method, mut trail, &ChildOf(robot), beside) in &mut instances {
        let (leads, journal) = (beside.is_none(), if beside.is_none() { journal.clone() } else { Journal::default() });
        let _watch = timings.measure(beside.map_or(<dyn Odometry>::NAME, |Beside(label)| label));
        let Ok((Robot { start, .. }, mut localisation)) = robots.get_mut(robot) else { continue };
        let start = StampedPose::new(clock.start, *start);
        let own = measurements.iter().filter_map(|&measurement| {
            let (sensor, of, is_main) = sensors.get(measurement.sensor).ok()?;
            (of.parent() == robot).then_some((measurement, sensor, is_main))
        });
        // A rig's other scans may come after the main one within a tick.
        for (measurement, sensor, _) in own.clone().filter(|(.., is_main)| !is_main) {
            if let Reading::Scan(scan) = &measurement.reading {
                let (stamp, base_from_sensor) = (measurement.stamp, sensor.mount_at(scan));
                trail.waiting.retain(|(of, ..)| *of != measurement.sensor);
                trail.waiting.push((
                    measurement.sensor,
                    sensor.kind,
                    Companion { scan: scan.clone(), stamp, base_from_sensor },
                ));
            }
        }
        for (measurement, sensor, is_main) in own {
            let scan = if let Reading::Scan(scan) = &measurement.reading { Some(scan) } else { None };
            let stamp = measurement.stamp;
            let base_from_sensor = scan.map_or(sensor.base_from_sensor, |scan| sensor.mount_at(scan));
            trail.reckoning.observe(sensor, measurement);
            method.observe(sensor, measurement);

            let mut points = None;
            if is_main {
                let previous = trail.poses.last().copied().unwrap_or(start);
                let companions = &trail.companions(sensor.kind, stamp);
                let marked = moving.iter().find(|it| (it.sensor, it.stamp) == (measurement.sensor, stamp));
                let still = scan.zip(marked).and_then(|(scan, marked)| scan.without(&marked.mask));
                let seen = still.as_ref().or(scan.map(Arc::as_ref));
                let frame = Frame::new(stamp, seen, base_from_sensor, previous, &trail.reckoning);
                let estimate = method.estimate(&Frame { companions, ..frame });
                trail.poses.push(StampedPose::new(stamp, estimate.odom_from_base));
                let is_tracked =
                    [trail.tracking, Some(estimate.tracking)].map(|it| it.is_some_and(|it| it != Tracking::Lost));
                trail.velocity = match is_tracked == [true; 2] && stamp > previous.stamp {
                    true => {
                        Twist::of(&previous.pose.inv_mul(&estimate.odom_from_base), stamp.seconds_since(previous.stamp))
                    }
                    false => Twist::default(),
                };
                trail.count(estimate.tracking, &journal);
                if let Some(name) = method.choice().filter(|&name| trail.choice.replace(name) != Some(name)) {
                    journal.event(format!("odometry uses `{name}`"));
                }
                points = estimate.points.filter(|_| still.is_none());
                if leads && estimate.tracking != Tracking::Lost {
                    localisation.tracked = Some(stamp);
                }
            }
            if let Some(scan) = scan.filter(|_| leads) {
                let motion =
                    |seconds| trail.reckoning.between(stamp, stamp.plus_seconds(seconds), &trail.velocity).pose;
                let points = Arc::new(points.unwrap_or_else(|| deskew(scan, &base_from_sensor, motion)));
                let (sensor, odom_from_base, scan) = (measurement.sensor, trail.carried_to(stamp, start), scan.clone());
                posed_scans.write(PosedScan { robot, sensor, stamp, odom_from_base, base_from_sensor, points, scan });
            }
        }
        if leads {
            (localisation.odom_from_base, localisation.up) = (trail.carried_to(clock.now, start), method.up());
        }
    }
}

fn report(
    trails: Query<&Trail, With<Lead>>,
    others: Query<(&Trail, &Beside)>,
    journal: Res<Journal>,
    metrics: Res<Metrics>,
) {
    for (trail, Beside(label)) in &others {
        metrics.set(&format!("{label}.lost_frames"), trail.lost as f64);
    }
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
