//! Turns deliveries into measurements: each sensor's in stamp order, and each scan only once the
//! IMU and the wheels have covered it.

use super::{Delivery, Measurement, Reading, Sensor, SensorKind};
use crate::pipeline::{Ending, Journal, Metrics};
use crate::{Clock, Stamp};
use bevy_ecs::prelude::*;
use std::collections::VecDeque;
use std::time::Duration;

/// The longest that a scan waits for the IMU and the wheels to pass its end.
const SCAN_PATIENCE: Duration = Duration::from_millis(200);

/// A stamp that leaps this far into the future is doubted, until later ones have agreed with it for so long.
const MAX_LEAP_S: f64 = 0.5;
const PROBATION_S: f64 = 1.0;

/// How long readings are held so that late ones can overtake them. A source that may deliver out
/// of order sets it; the default of zero adds no latency to a control loop.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Reordering(pub Duration);

/// A sensor's deliveries that have not been released yet, sorted by stamp.
#[derive(Component, Default)]
pub(crate) struct Inbox {
    waiting: VecDeque<Delivery>,
    released: Option<Stamp>,
    dropped: usize,
    /// How far the latest stamp that was believed lay ahead of its delivery.
    lead_s: f64,
    /// Deliveries whose stamps have leapt ahead, and how many such were wrong. Believing one would make all that
    /// follow it late.
    doubted: Vec<Delivery>,
    refuted: usize,
}

fn lead_s(delivery: &Delivery) -> f64 {
    delivery.measurement.stamp.seconds_since(delivery.delivered)
}

impl Inbox {
    fn accept(&mut self, delivery: &Delivery) {
        let count = self.doubted.len();
        self.doubted.retain(|it| it.measurement.stamp.seconds_since(delivery.measurement.stamp) < MAX_LEAP_S / 2.0);
        self.refuted += count - self.doubted.len();
        if self.doubted.is_empty() && lead_s(delivery) <= self.lead_s.max(0.0) + MAX_LEAP_S {
            return self.believe(delivery);
        }
        self.doubted.push(delivery.clone());
        if self.doubted.len() > 1 && delivery.delivered.seconds_since(self.doubted[0].delivered) >= PROBATION_S {
            self.believe_the_doubted();
        }
    }

    fn believe_the_doubted(&mut self) {
        for delivery in std::mem::take(&mut self.doubted) {
            self.believe(&delivery);
        }
    }

    /// A last message that leaps, after others that did not, stays alone.
    fn end_probation(&mut self) {
        if self.doubted.len() == 1 && (self.released.is_some() || !self.waiting.is_empty()) {
            self.refuted += self.doubted.drain(..).count();
        }
        self.believe_the_doubted();
    }

    fn believe(&mut self, delivery: &Delivery) {
        self.lead_s = lead_s(delivery);
        let stamp = delivery.measurement.stamp;
        if self.released.is_some_and(|released| stamp < released) {
            self.dropped += 1;
        } else {
            let slot = self.waiting.partition_point(|other| other.measurement.stamp <= stamp);
            self.waiting.insert(slot, delivery.clone());
        }
    }

    /// Releases everything up to the last delivery that is `ripe`.
    fn release(&mut self, ripe: impl Fn(&Delivery) -> bool, into: &mut Vec<Measurement>) {
        if let Some(last) = self.waiting.iter().rposition(ripe) {
            self.released = Some(self.waiting[last].measurement.stamp);
            into.extend(self.waiting.drain(..=last).map(|delivery| delivery.measurement));
        }
    }
}

fn scan_end(measurement: &Measurement) -> Option<Stamp> {
    match &measurement.reading {
        Reading::Scan(scan) => Some(measurement.stamp.plus_seconds(scan.span_s()[1].into())),
        _ => None,
    }
}

pub(crate) fn prepare(
    clock: Res<Clock>,
    ending: Res<Ending>,
    window: Res<Reordering>,
    mut deliveries: MessageReader<Delivery>,
    mut sensors: Query<(&Sensor, &ChildOf, &mut Inbox)>,
    mut measurements: MessageWriter<Measurement>,
) {
    for delivery in deliveries.read() {
        if let Ok((_, _, mut inbox)) = sensors.get_mut(delivery.measurement.sensor) {
            inbox.accept(delivery);
        }
    }
    if ending.is_over() {
        sensors.iter_mut().for_each(|(_, _, mut inbox)| inbox.end_probation());
    }
    let waited = |delivery: &Delivery, span| ending.is_over() || delivery.delivered + span <= clock.now;

    let mut released = Vec::new();
    let mut motion_known = Vec::new();
    for (sensor, robot, mut inbox) in &mut sensors {
        let is_scan = |delivery: &Delivery| matches!(delivery.measurement.reading, Reading::Scan(_));
        inbox.release(|delivery| !is_scan(delivery) && waited(delivery, window.0), &mut released);
        if matches!(sensor.kind, SensorKind::Imu | SensorKind::Wheels | SensorKind::GivenPoses) {
            motion_known.push((robot.parent(), inbox.released));
        }
    }
    for (_, robot, mut inbox) in &mut sensors {
        let covered = |end| motion_known.iter().all(|&(of, until)| of != robot.parent() || until >= Some(end));
        let ripe = |delivery: &Delivery| {
            scan_end(&delivery.measurement).is_some_and(|end| {
                waited(delivery, window.0 + if covered(end) { Duration::ZERO } else { SCAN_PATIENCE })
            })
        };
        inbox.release(ripe, &mut released);
    }
    // Entities stand in the order in which the source spawned its sensors, which breaks ties.
    released.sort_by_key(|it| (matches!(it.reading, Reading::Scan(_)), it.stamp, it.sensor.index()));
    measurements.write_batch(released);
}

pub(crate) fn count_drops(sensors: Query<(&Sensor, &Inbox)>, journal: Res<Journal>, metrics: Res<Metrics>) {
    for (sensor, inbox) in sensors.iter().filter(|(_, inbox)| inbox.dropped > 0) {
        journal.warn(format!(
            "dropped {} messages of `{}` that arrived after later ones had been used",
            inbox.dropped, sensor.name
        ));
    }
    for (sensor, inbox) in sensors.iter().filter(|(_, inbox)| inbox.refuted > 0) {
        journal.warn(format!("dropped {} messages of `{}` whose stamps lay in the future", inbox.refuted, sensor.name));
    }
    let dropped: usize = sensors.iter().map(|(_, inbox)| inbox.dropped + inbox.refuted).sum();
    metrics.set("dropped_messages", dropped as f64);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::{CorePlugin, Finish, Outcome};
    use crate::sensing::{Imu, Scan};
    use crate::{Cloud, Point, Pose, Robot, TICK};
    use bevy_app::App;
    use bevy_ecs::message::MessageCursor;
    use std::sync::Arc;

    struct Rig {
        app: App,
        imu: Entity,
        lidar: Entity,
        cursor: MessageCursor<Measurement>,
    }

    impl Rig {
        fn new(window: Duration) -> Self {
            let mut app = App::new();
            app.add_plugins(CorePlugin).insert_resource(Reordering(window));
            let robot = app.world_mut().spawn(Robot::bundle(Pose::identity(), None)).id();
            let [imu, lidar] = [("imu", SensorKind::Imu), ("lidar", SensorKind::Lidar)].map(|(name, kind)| {
                app.world_mut().spawn((Sensor::new(name, kind, Pose::identity()), ChildOf(robot))).id()
            });
            Self { app, imu, lidar, cursor: MessageCursor::default() }
        }

        /// Delivers readings stamped in milliseconds, and returns the stamps that the tick released.
        fn tick(&mut self, readings: &[(Entity, i64)]) -> Vec<i64> {
            let world = self.app.world_mut();
            let delivered = world.resource::<Clock>().now + TICK;
            world.resource_mut::<Clock>().now = delivered;
            for &(sensor, millis) in readings {
                let reading = if sensor == self.imu {
                    Reading::Imu(Imu { angular_velocity: Default::default(), acceleration: Default::default() })
                } else {
                    let cloud = Cloud { times: vec![0.0, 0.1], ..Cloud::from_points(vec![Point::x(); 2]) };
                    Reading::Scan(Arc::new(Scan::new(cloud)))
                };
                let measurement = Measurement::new(sensor, Stamp(millis * 1_000_000), reading);
                world.write_message(Delivery { delivered, measurement });
            }
            self.app.update();
            self.cursor.read(self.app.world().resource()).map(|it| it.stamp.0 / 1_000_000).collect()
        }
    }

    #[test]
    fn a_scan_waits_until_the_imu_has_passed_its_end() {
        let mut rig = Rig::new(Duration::ZERO);
        assert_eq!(rig.tick(&[(rig.lidar, 0), (rig.imu, 50)]), [50]);
        assert_eq!(rig.tick(&[(rig.imu, 101)]), [101, 0]);
    }

    #[test]
    fn a_scan_gives_up_on_a_silent_imu_after_four_ticks_or_when_the_run_ends() {
        let mut rig = Rig::new(Duration::ZERO);
        assert!(rig.tick(&[(rig.lidar, 0)]).is_empty());
        assert_eq!([(); 4].map(|()| rig.tick(&[]).len()), [0, 0, 0, 1]);
        assert!(rig.tick(&[(rig.lidar, 100)]).is_empty());
        rig.app.world().resource::<Ending>().end(Outcome::Finished, "the recording ended");
        assert_eq!(rig.tick(&[]), [100]);
    }

    #[test]
    fn late_readings_overtake_within_the_window_and_are_counted_beyond_it() {
        let mut rig = Rig::new(TICK);
        assert!(rig.tick(&[(rig.imu, 20)]).is_empty());
        assert_eq!(rig.tick(&[(rig.imu, 10)]), [10, 20]);
        rig.tick(&[(rig.imu, 15)]);
        rig.app.world_mut().run_schedule(Finish);
        assert_eq!(rig.app.world().resource::<Metrics>().get("dropped_messages"), Some(1.0));
    }
}
