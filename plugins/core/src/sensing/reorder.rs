//! Turns deliveries into measurements: each sensor's in stamp order, and each scan only once the
//! IMU and the wheels have covered it.

use super::{Delivery, Measurement, Reading, SensorKind};
use crate::pipeline::{Ending, Journal, Metrics};
use crate::{Clock, Robot, Stamp};
use bevy_ecs::prelude::*;
use std::collections::VecDeque;
use std::time::Duration;

/// The longest that a scan waits for the IMU and the wheels to pass its end.
const MAX_SCAN_WAIT: Duration = Duration::from_millis(200);

/// A delivery whose stamp jumps further than this into the future is quarantined.
const MAX_STAMP_JUMP_S: f64 = 0.5;
/// The jump is accepted once later stamps have agreed with it for this long.
const QUARANTINE_S: f64 = 1.0;

/// One for each sensor.
#[derive(Resource, Default)]
pub(crate) struct Inboxes(Vec<Inbox>);

/// A sensor's deliveries that have not been released yet, sorted by stamp.
#[derive(Default)]
struct Inbox {
    waiting: VecDeque<Delivery>,
    /// The stamp of the last one that was released.
    released: Option<Stamp>,
    /// How many were dropped for arriving after a later one had been released.
    dropped_late: usize,
    /// How far the latest stamp that was enqueued lay ahead of its delivery.
    lead_s: f64,
    /// Deliveries whose stamps have jumped ahead. Enqueuing a wrong one would make all that follow it late.
    quarantined: Vec<Delivery>,
    /// How many of those were dropped as wrong.
    dropped_future: usize,
}

fn lead_s(delivery: &Delivery) -> f64 {
    delivery.measurement.stamp.seconds_since(delivery.delivered)
}

impl Inbox {
    fn accept(&mut self, delivery: &Delivery) {
        let count = self.quarantined.len();
        self.quarantined
            .retain(|held| held.measurement.stamp.seconds_since(delivery.measurement.stamp) < MAX_STAMP_JUMP_S / 2.0);
        self.dropped_future += count - self.quarantined.len();
        if self.quarantined.is_empty() && lead_s(delivery) <= self.lead_s.max(0.0) + MAX_STAMP_JUMP_S {
            self.enqueue(delivery);
            return;
        }
        self.quarantined.push(delivery.clone());
        if self.quarantined.len() > 1 && delivery.delivered.seconds_since(self.quarantined[0].delivered) >= QUARANTINE_S
        {
            self.enqueue_quarantined();
        }
    }

    fn enqueue_quarantined(&mut self) {
        for delivery in std::mem::take(&mut self.quarantined) {
            self.enqueue(&delivery);
        }
    }

    /// Empties the quarantine when the run ends. A single last message that jumps, after others that did not, is
    /// dropped.
    fn end_quarantine(&mut self) {
        if self.quarantined.len() == 1 && (self.released.is_some() || !self.waiting.is_empty()) {
            self.dropped_future += self.quarantined.drain(..).count();
        }
        self.enqueue_quarantined();
    }

    fn enqueue(&mut self, delivery: &Delivery) {
        self.lead_s = lead_s(delivery);
        let stamp = delivery.measurement.stamp;
        if self.released.is_some_and(|released| stamp < released) {
            self.dropped_late += 1;
        } else {
            let slot = self.waiting.partition_point(|other| other.measurement.stamp <= stamp);
            self.waiting.insert(slot, delivery.clone());
        }
    }

    /// Releases everything up to the last delivery that is due.
    fn release(&mut self, is_due: impl Fn(&Delivery) -> bool, into: &mut Vec<Measurement>) {
        if let Some(last) = self.waiting.iter().rposition(is_due) {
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
    robot: Res<Robot>,
    mut inboxes: ResMut<Inboxes>,
    mut deliveries: MessageReader<Delivery>,
    mut measurements: MessageWriter<Measurement>,
) {
    let inboxes = &mut inboxes.0;
    inboxes.resize_with(robot.sensors.len(), Inbox::default);
    for delivery in deliveries.read() {
        if let Some(inbox) = inboxes.get_mut(delivery.measurement.sensor.0) {
            inbox.accept(delivery);
        }
    }
    if ending.is_over() {
        for inbox in inboxes.iter_mut() {
            inbox.end_quarantine();
        }
    }
    let has_waited = |delivery: &Delivery, span| ending.is_over() || delivery.delivered + span <= clock.now;
    let is_scan = |measurement: &Measurement| matches!(measurement.reading, Reading::Scan(_));

    let mut released = Vec::new();
    let mut motion_known_until = Vec::new();
    for (sensor, inbox) in robot.sensors.iter().zip(inboxes.iter_mut()) {
        inbox.release(
            |delivery| !is_scan(&delivery.measurement) && has_waited(delivery, robot.reordering),
            &mut released,
        );
        if matches!(sensor.kind, SensorKind::Imu | SensorKind::Wheels | SensorKind::GivenPoses) {
            motion_known_until.push(inbox.released);
        }
    }
    let is_due = |delivery: &Delivery| {
        let Some(end) = scan_end(&delivery.measurement) else { return false };
        let is_covered = motion_known_until.iter().all(|&until| until >= Some(end));
        has_waited(delivery, robot.reordering + if is_covered { Duration::ZERO } else { MAX_SCAN_WAIT })
    };
    for inbox in inboxes {
        inbox.release(is_due, &mut released);
    }
    released.sort_by_key(|measurement| (is_scan(measurement), measurement.stamp, measurement.sensor));
    measurements.write_batch(released);
}

pub(crate) fn count_drops(robot: Res<Robot>, inboxes: Res<Inboxes>, journal: Res<Journal>, metrics: Res<Metrics>) {
    let sensors = robot.sensors.iter().zip(&inboxes.0);
    for (sensor, inbox) in sensors.clone().filter(|(_, inbox)| inbox.dropped_late > 0) {
        journal.warn(format!(
            "dropped {} messages of `{}` that arrived after later ones had been used",
            inbox.dropped_late, sensor.name
        ));
    }
    for (sensor, inbox) in sensors.filter(|(_, inbox)| inbox.dropped_future > 0) {
        journal.warn(format!(
            "dropped {} messages of `{}` whose stamps lay in the future",
            inbox.dropped_future, sensor.name
        ));
    }
    let dropped: usize = inboxes.0.iter().map(|inbox| inbox.dropped_late + inbox.dropped_future).sum();
    metrics.set("dropped_messages", dropped as f64);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::{Agent, Inputs};
    use crate::pipeline::{CorePlugin, Pipeline};
    use crate::sensing::{Imu, Scan, Sensor, SensorId};
    use crate::{Cloud, Point, Pose, TICK};
    use bevy_app::App;
    use bevy_ecs::message::MessageCursor;
    use std::sync::Arc;

    const IMU: SensorId = SensorId(0);
    const LIDAR: SensorId = SensorId(1);

    struct Rig {
        pipeline: Pipeline,
        inputs: Inputs,
        cursor: MessageCursor<Measurement>,
    }

    impl Rig {
        fn new(reordering: Duration) -> Self {
            let mut app = App::new();
            app.add_plugins(CorePlugin);
            let sensors = [SensorKind::Imu, SensorKind::Lidar].map(|kind| Sensor::new("", kind, Pose::identity()));
            let mut pipeline = Pipeline::new(app);
            pipeline.start(&Robot { reordering, ..Robot::new(Pose::identity(), sensors.into()) }).unwrap();
            Self { pipeline, inputs: Inputs::default(), cursor: MessageCursor::default() }
        }

        /// Delivers readings stamped in milliseconds, and returns the stamps that the tick released.
        fn tick(&mut self, readings: &[(SensorId, i64)]) -> Vec<i64> {
            self.inputs.clock.now = self.inputs.clock.now + TICK;
            let mut inputs = self.inputs.clone();
            for &(sensor, millis) in readings {
                let reading = if sensor == IMU {
                    Reading::Imu(Imu { angular_velocity: Default::default(), acceleration: Default::default() })
                } else {
                    let mut cloud = Cloud::from_points(vec![Point::x(); 2]);
                    cloud.times = vec![0.0, 0.1];
                    Reading::Scan(Arc::new(Scan::new(cloud)))
                };
                let measurement = Measurement::new(sensor, Stamp(millis * 1_000_000), reading);
                inputs.deliveries.push(Delivery::new(inputs.clock.now, measurement));
            }
            self.pipeline.step(inputs).unwrap();
            self.cursor.read(self.pipeline.world().resource()).map(|it| it.stamp.0 / 1_000_000).collect()
        }
    }

    #[test]
    fn a_scan_waits_until_the_imu_has_passed_its_end() {
        let mut rig = Rig::new(Duration::ZERO);
        assert_eq!(rig.tick(&[(LIDAR, 0), (IMU, 50)]), [50]);
        assert_eq!(rig.tick(&[(IMU, 101)]), [101, 0]);
    }

    #[test]
    fn a_scan_gives_up_on_a_silent_imu_after_four_ticks_or_when_the_run_ends() {
        let mut rig = Rig::new(Duration::ZERO);
        assert!(rig.tick(&[(LIDAR, 0)]).is_empty());
        assert_eq!([(); 4].map(|()| rig.tick(&[]).len()), [0, 0, 0, 1]);
        assert!(rig.tick(&[(LIDAR, 100)]).is_empty());
        rig.inputs.is_over = true;
        assert_eq!(rig.tick(&[]), [100]);
    }

    #[test]
    fn late_readings_overtake_within_the_window_and_are_counted_beyond_it() {
        let mut rig = Rig::new(TICK);
        assert!(rig.tick(&[(IMU, 20)]).is_empty());
        assert_eq!(rig.tick(&[(IMU, 10)]), [10, 20]);
        rig.tick(&[(IMU, 15)]);
        rig.pipeline.finish().unwrap();
        assert_eq!(rig.pipeline.world().resource::<Metrics>().get("dropped_messages"), Some(1.0));
    }
}
