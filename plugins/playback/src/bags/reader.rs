//! Turns a bag's messages into items, by a [`ReadPlan`].

use super::decoder::Decoder;
use super::joints::Joints;
use super::pairing::{Pairing, PendingDepth};
use super::routes::{Conversion, ReadPlan, TfFollower, TopicRole, TopicRoute};
use crate::item::ItemSource;
use crate::manifest::MOVED_FRAME;
use crate::{Content, Item, Items, Window};
use fossor_core::prelude::*;
use fossor_core::sensing::{Imu, LaserScan, Wheels};
use fossor_formats::bag::{LoggedMessage, Messages};
use fossor_formats::clouds::{TimeRule, units};
use fossor_formats::images::Picture;
use fossor_formats::ros::{Header, Message, Transform};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// The longest that a reading waits for `/tf` to tell where its joint was.
const MAX_JOINT_WAIT_S: f64 = 0.3;

impl ItemSource for ReadPlan {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let [from, to] = [window.from, window.to].map(|stamp| self.timebase.logged(stamp));
        // An index may be wrong about when the first message is.
        let is_from_the_start = window.from <= self.timebase.delivery(self.bag.span[0]);
        let times = if is_from_the_start { Stamp(i64::MIN)..to } else { from..to };
        let mut joints = Joints::default();
        for moving_mount in self.conversions.iter().filter_map(|it| it.moving_mount.as_ref()) {
            joints.watch(moving_mount);
        }
        Ok(Box::new(BagReader {
            messages: Messages::new(self.bag.clone(), |topic| self.routes[topic].is_some(), times),
            decoder: Decoder::new(self.bag.clone(), self.decoding.clone()),
            followers: self.followers.clone(),
            sensors: self.conversions.iter().map(|_| SensorQueue::default()).collect(),
            plan: self,
            joints,
            own_joint: None,
            now: window.from,
            ready: VecDeque::new(),
            faults: BTreeMap::new(),
            is_over: false,
        }))
    }
}

struct BagReader {
    plan: Arc<ReadPlan>,
    messages: Messages,
    decoder: Decoder,
    followers: Vec<TfFollower>,
    sensors: Vec<SensorQueue>,
    joints: Joints,
    /// In Fossor's own recordings, the joint of the next scan.
    own_joint: Option<Pose>,
    /// The delivery time of the latest message.
    now: Stamp,
    ready: VecDeque<Item>,
    /// By topic, the number of messages that could not be decoded.
    faults: BTreeMap<usize, u64>,
    is_over: bool,
}

/// One sensor's readings that wait for a colour image or for `/tf`.
#[derive(Default)]
struct SensorQueue {
    pairing: Pairing,
    /// Readings whose joint is not known yet.
    pending: VecDeque<PendingReading>,
}

struct PendingReading {
    delivered: Stamp,
    stamp: Stamp,
    content: MountedReading,
}

/// The readings that depend on where their sensor was.
enum MountedReading {
    /// With the ground-truth labels of its points.
    Scan(Box<Scan>, Vec<u32>),
    Imu(Imu),
}

impl Iterator for BagReader {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        while self.ready.is_empty() && !self.is_over {
            let plan = self.plan.clone();
            let next = self.messages.next_message();
            self.is_over = !matches!(next, Ok(Some(_)));
            match next {
                Err(error) => return Some(Err(error)),
                Ok(Some(logged)) => self.add_message(&plan, &logged),
                Ok(None) => self.finish(&plan),
            }
            for loss in std::mem::take(&mut self.messages.losses) {
                self.emit(Content::Warning(loss));
            }
            for sensor in 0..self.sensors.len() {
                if self.is_over || self.sensors[sensor].pairing.is_due(self.now) {
                    self.release_depth(&plan, sensor);
                }
                self.release_pending(&plan, sensor);
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

fn rule_of(plan: &ReadPlan, route: &TopicRoute) -> TimeRule {
    if let TopicRole::Sensor(sensor) = route.role { plan.conversions[sensor].rule } else { TimeRule::default() }
}

fn convert_laser_scan(mut laser_scan: LaserScan, conversion: &Conversion, is_native: bool) -> LaserScan {
    if conversion.is_in_millimetres {
        for range in laser_scan.ranges.iter_mut().chain(&mut laser_scan.limits_m) {
            *range /= 1000.0;
        }
    }
    // Many drivers give `range_max` for no return, and `laser_geometry` drops it.
    if let Some(max_range_m) =
        conversion.max_range_m.map(|metres| metres as f32).or((!is_native).then_some(laser_scan.limits_m[1]))
    {
        laser_scan.limits_m[1] = max_range_m.next_down();
    }
    if conversion.rule.unit_s == Some(0.0) {
        laser_scan.time_step_s = 0.0;
    }
    laser_scan
}

/// The motion of the base, from that of another frame on it.
fn of_base(Wheels { pose, twist }: Wheels, child_from_base: Option<Pose>) -> Wheels {
    let Some(base) = child_from_base else { return Wheels { pose, twist } };
    let linear = twist.linear + twist.angular.cross(&base.translation.vector);
    let base_from_child = base.rotation.inverse();
    Wheels {
        pose: pose * base,
        twist: Twist { linear: base_from_child * linear, angular: base_from_child * twist.angular },
    }
}

impl BagReader {
    fn emit(&mut self, content: Content) {
        self.ready.push_back(Item { delivered: self.now, content });
    }

    /// Converts a message. One that is damaged is skipped and reported, so that it does not cost the rest.
    fn add_message(&mut self, plan: &ReadPlan, logged: &LoggedMessage) {
        self.now = self.now.max(plan.timebase.delivery(logged.time));
        let Some(route) = &plan.routes[logged.topic] else { return };
        let converted = match self.decoder.decode(logged, rule_of(plan, route)) {
            Ok(Some((header, message))) => self.convert(plan, logged.topic, logged.time, header, message),
            other => other.map(drop),
        };
        if let Err(error) = converted {
            let count = self.faults.entry(logged.topic).or_default();
            *count += 1;
            if *count == 1 {
                let topic = &plan.bag.topics[logged.topic].name;
                self.emit(Content::Warning(format!("`{topic}`: skipped the message at {} s: {error}", logged.time)));
            }
        }
    }

    fn finish(&mut self, plan: &ReadPlan) {
        for (topic, route) in plan.routes.iter().enumerate() {
            if let Some((header, scan)) =
                route.as_ref().and_then(|route| self.decoder.finish(topic, rule_of(plan, route)))
            {
                // Only an image can fail to convert.
                _ = self.convert(plan, topic, plan.timebase.logged(self.now), header, scan);
            }
        }
        for (topic, count) in std::mem::take(&mut self.faults).into_iter().filter(|(_, count)| *count > 1) {
            self.emit(Content::Warning(format!(
                "`{}`: {count} messages in all were skipped",
                plan.bag.topics[topic].name
            )));
        }
    }

    fn convert(
        &mut self,
        plan: &ReadPlan,
        topic: usize,
        logged: Stamp,
        header: Header,
        message: Message,
    ) -> Result<()> {
        let Some(route) = &plan.routes[topic] else { return Ok(()) };
        let is_stamped = route.is_stamped && (header.stamp != Stamp(0) || plan.is_native || self.now.seconds() < 1.0);
        let stamp = if is_stamped { route.offsets.apply(logged, header.stamp) } else { self.now };
        match (&route.role, message) {
            (&TopicRole::Sensor(sensor), message) => {
                if let Message::Cloud(decoded) = &message {
                    let name = &plan.bag.topics[topic].name;
                    for warning in &decoded.warnings {
                        self.emit(Content::Warning(format!("`{name}`: {warning}")));
                    }
                }
                self.convert_reading(plan, sensor, stamp, message)?;
            }
            (&TopicRole::Color(sensor), Message::Picture(picture)) => {
                self.sensors[sensor].pairing.add_color(stamp, picture.into_image());
            }
            (&TopicRole::Labels(sensor), Message::Labels(labels)) => {
                self.emit(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
            }
            (TopicRole::Truth { child_from_base }, Message::Pose { motion, .. }) => {
                self.emit(Content::Truth(StampedPose::new(stamp, of_base(motion, *child_from_base).pose)));
            }
            (TopicRole::Transforms(by_child), Message::Transforms(mut edges)) => {
                for edge in &mut edges {
                    let is_stamped = edge.stamp != Stamp(0) || self.now.seconds() < 1.0;
                    let offsets = by_child.get(&edge.child).unwrap_or(&route.offsets);
                    edge.stamp = if is_stamped { offsets.apply(logged, edge.stamp) } else { self.now };
                }
                self.follow(plan, &edges);
            }
            _ => {}
        }
        Ok(())
    }

    fn convert_reading(&mut self, plan: &ReadPlan, sensor: usize, stamp: Stamp, message: Message) -> Result<()> {
        let conversion = &plan.conversions[sensor];
        let mut enqueue =
            |content| self.sensors[sensor].pending.push_back(PendingReading { delivered: self.now, stamp, content });
        let reading = match message {
            Message::Cloud(mut decoded) => {
                if conversion.is_in_millimetres {
                    units::millimetres_to_metres(&mut decoded.cloud);
                }
                enqueue(MountedReading::Scan(Scan::new(decoded.cloud).into(), decoded.labels));
                return Ok(());
            }
            Message::LaserScan(laser_scan) => {
                enqueue(MountedReading::Scan(
                    Scan::from_laser_scan(convert_laser_scan(laser_scan, conversion, plan.is_native)).into(),
                    Vec::new(),
                ));
                return Ok(());
            }
            Message::Imu(mut sample) => {
                sample.acceleration *= conversion.acceleration_unit.unwrap_or(1.0);
                sample.angular_velocity *= conversion.angular_rate_unit.unwrap_or(1.0);
                enqueue(MountedReading::Imu(sample));
                return Ok(());
            }
            Message::Picture(picture) => return self.convert_picture(plan, sensor, stamp, picture),
            Message::Pose { motion, .. } => Reading::Wheels(of_base(motion, conversion.child_from_base)),
            Message::Gps(Some(fix)) => Reading::Gps(fix),
            Message::Battery(Some(state)) => Reading::Battery(state),
            Message::Tags(tags) if !tags.is_empty() => Reading::Tags(tags.into()),
            _ => return Ok(()),
        };
        self.emit(Content::Reading { sensor, stamp, reading });
        Ok(())
    }

    fn convert_picture(&mut self, plan: &ReadPlan, sensor: usize, stamp: Stamp, picture: Picture) -> Result<()> {
        let conversion = &plan.conversions[sensor];
        let lens = conversion.camera.lens(picture.size);
        if let Some(units_per_m) = conversion.units_per_m
            && let Some(lens) = lens
        {
            let depths = picture.into_depths(units_per_m)?;
            self.release_depth(plan, sensor);
            self.sensors[sensor].pairing.depth = Some(PendingDepth { stamp, delivered: self.now, depths, lens });
            if plan.is_native || conversion.registration.is_none() {
                self.release_depth(plan, sensor);
            }
            return Ok(());
        }
        let mut image = picture.into_image();
        if let Some(lens) = lens {
            image.pixels = conversion.camera.undistort(&lens, image.pixels);
            image.camera = Some(lens.pinhole);
        }
        self.emit(Content::Reading { sensor, stamp, reading: Reading::Image(Arc::new(image)) });
        Ok(())
    }

    fn follow(&mut self, plan: &ReadPlan, edges: &[Transform]) {
        for edge in edges {
            self.joints.add(edge);
            if plan.is_native && edge.child.ends_with(MOVED_FRAME) {
                self.own_joint = Some(edge.parent_from_child);
            }
        }
        for TfFollower { chain, child_from_base, sensor } in &mut self.followers {
            for StampedPose { stamp, pose } in chain.follow(edges) {
                let pose = pose * *child_from_base;
                let content = match *sensor {
                    Some(sensor) => Content::Reading {
                        sensor,
                        stamp,
                        reading: Reading::Wheels(Wheels { pose, twist: Twist::default() }),
                    },
                    None => Content::Truth(StampedPose::new(stamp, pose)),
                };
                self.ready.push_back(Item { delivered: self.now, content });
            }
        }
    }

    fn release_depth(&mut self, plan: &ReadPlan, sensor: usize) {
        let conversion = &plan.conversions[sensor];
        let state = &mut self.sensors[sensor];
        if let Some((stamp, frame)) =
            state.pairing.take(&conversion.camera, conversion.registration.as_ref(), plan.is_native)
        {
            let content = MountedReading::Scan(Scan::from_depth(frame).into(), Vec::new());
            state.pending.push_back(PendingReading { delivered: self.now, stamp, content });
        }
    }

    /// Emits the readings whose joints are known, or have been waited for long enough.
    fn release_pending(&mut self, plan: &ReadPlan, sensor: usize) {
        let moving_mount = plan.conversions[sensor].moving_mount.as_ref();
        loop {
            let is_ready = |it: &mut PendingReading| {
                let Some(moving_mount) = moving_mount else { return true };
                let span_s = if let MountedReading::Scan(scan, _) = &it.content {
                    scan.span_s()[1].max(0.0).into()
                } else {
                    0.0
                };
                self.is_over
                    || self.now.seconds_since(it.delivered) > span_s + MAX_JOINT_WAIT_S
                    || self.joints.covers(moving_mount, it.stamp.plus_seconds(span_s))
            };
            let Some(PendingReading { stamp, content, .. }) = self.sensors[sensor].pending.pop_front_if(is_ready)
            else {
                return;
            };
            let (reading, labels) = match (content, moving_mount) {
                (MountedReading::Scan(scan, labels), Some(moving_mount)) => {
                    (Reading::Scan(Arc::new(self.joints.compensate_scan(moving_mount, stamp, *scan))), labels)
                }
                (MountedReading::Scan(scan, labels), None) => {
                    (Reading::Scan(Arc::new(scan.with_joint(self.own_joint.take()))), labels)
                }
                (MountedReading::Imu(sample), Some(moving_mount)) => {
                    (Reading::Imu(self.joints.compensate_imu(moving_mount, stamp, sample)), Vec::new())
                }
                (MountedReading::Imu(sample), None) => (Reading::Imu(sample), Vec::new()),
            };
            self.emit(Content::Reading { sensor, stamp, reading });
            if !labels.is_empty() {
                self.emit(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
            }
        }
    }
}
