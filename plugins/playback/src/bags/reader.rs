//! Turns a bag's messages into items, by a [`Plan`].

use super::decoder::Decoder;
use super::joints::Joints;
use super::pairing::{Pairing, Waiting};
use super::routes::{Conversion, Follower, Plan, Role, Route};
use crate::manifest::MOVED_FRAME;
use crate::recording::Source;
use crate::{Content, Item, Items, Window};
use fossor_core::prelude::*;
use fossor_core::sensing::{Imu, LaserScan, Wheels};
use fossor_formats::bag::{Logged, Messages};
use fossor_formats::clouds::{TimeRule, units};
use fossor_formats::images::Picture;
use fossor_formats::ros::{Header, Message, Transform};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// The longest that a reading waits for `/tf` to tell where its joint was.
const JOINT_PATIENCE_S: f64 = 0.3;

impl Source for Plan {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let [from, to] = [window.from, window.to].map(|stamp| self.timebase.logged(stamp));
        // An index may be wrong about when the first message is.
        let is_from_the_start = window.from <= self.timebase.delivery(self.bag.span[0]);
        let times = if is_from_the_start { Stamp(i64::MIN)..to } else { from..to };
        let mut joints = Joints::default();
        self.conversions.iter().filter_map(|it| it.carrier.as_ref()).for_each(|carrier| joints.watch(carrier));
        Ok(Box::new(Reader {
            messages: Messages::new(self.bag.clone(), |topic| self.routes[topic].is_some(), times),
            decoder: Decoder::new(self.bag.clone(), self.decoding.clone()),
            followers: self.followers.clone(),
            sensors: self.conversions.iter().map(|_| State::default()).collect(),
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

struct Reader {
    plan: Arc<Plan>,
    messages: Messages,
    decoder: Decoder,
    followers: Vec<Follower>,
    sensors: Vec<State>,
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

/// What waits of one sensor.
#[derive(Default)]
struct State {
    pairing: Pairing,
    /// Readings whose joint is not known yet.
    carried: VecDeque<Carried>,
}

struct Carried {
    delivered: Stamp,
    stamp: Stamp,
    content: Placeable,
}

/// The readings that depend on where their sensor was.
enum Placeable {
    /// With the true labels of its points.
    Scan(Box<Scan>, Vec<u32>),
    Imu(Imu),
}

impl Iterator for Reader {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        while self.ready.is_empty() && !self.is_over {
            let (plan, next) = (self.plan.clone(), self.messages.next_message());
            self.is_over = !matches!(next, Ok(Some(_)));
            match next {
                Err(error) => return Some(Err(error)),
                Ok(Some(logged)) => self.take(&plan, &logged),
                Ok(None) => self.finish(&plan),
            }
            std::mem::take(&mut self.messages.losses).into_iter().for_each(|loss| self.give(Content::Warning(loss)));
            for sensor in 0..self.sensors.len() {
                if self.is_over || self.sensors[sensor].pairing.is_due(self.now) {
                    self.release_depth(&plan, sensor);
                }
                self.release_carried(&plan, sensor);
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

fn rule_of(plan: &Plan, route: &Route) -> TimeRule {
    if let Role::Sensor(sensor) = route.role { plan.conversions[sensor].rule } else { TimeRule::default() }
}

fn convert_fan(mut fan: LaserScan, how: &Conversion, is_ours: bool) -> LaserScan {
    if how.is_in_millimetres {
        fan.ranges.iter_mut().chain(&mut fan.limits_m).for_each(|range| *range /= 1000.0);
    }
    // Many drivers give `range_max` for a miss, and `laser_geometry` drops it.
    if let Some(longest_m) = how.longest_m.map(|metres| metres as f32).or((!is_ours).then_some(fan.limits_m[1])) {
        fan.limits_m[1] = longest_m.next_down();
    }
    if how.rule.unit_s == Some(0.0) {
        fan.time_step_s = 0.0;
    }
    fan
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

impl Reader {
    fn give(&mut self, content: Content) {
        self.ready.push_back(Item { delivered: self.now, content });
    }

    /// Converts a message. One that is damaged is skipped and reported, so that it does not cost the rest.
    fn take(&mut self, plan: &Plan, logged: &Logged) {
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
                self.give(Content::Warning(format!("`{topic}`: skipped the message at {} s: {error}", logged.time)));
            }
        }
    }

    fn finish(&mut self, plan: &Plan) {
        for (topic, route) in plan.routes.iter().enumerate() {
            if let Some((header, scan)) =
                route.as_ref().and_then(|route| self.decoder.finish(topic, rule_of(plan, route)))
            {
                // Only an image can fail to convert.
                _ = self.convert(plan, topic, plan.timebase.logged(self.now), header, scan);
            }
        }
        for (topic, count) in std::mem::take(&mut self.faults).into_iter().filter(|(_, count)| *count > 1) {
            self.give(Content::Warning(format!(
                "`{}`: {count} messages in all were skipped",
                plan.bag.topics[topic].name
            )));
        }
    }

    fn convert(&mut self, plan: &Plan, topic: usize, logged: Stamp, header: Header, message: Message) -> Result<()> {
        let Some(route) = &plan.routes[topic] else { return Ok(()) };
        let is_stamped = route.is_stamped && (header.stamp != Stamp(0) || plan.is_ours || self.now.seconds() < 1.0);
        let stamp = if is_stamped { route.shifts.apply(logged, header.stamp) } else { self.now };
        match (&route.role, message) {
            (&Role::Sensor(sensor), message) => {
                if let Message::Cloud(decoded) = &message {
                    let name = &plan.bag.topics[topic].name;
                    decoded
                        .warnings
                        .iter()
                        .for_each(|warning| self.give(Content::Warning(format!("`{name}`: {warning}"))));
                }
                self.sense(plan, sensor, stamp, message)?;
            }
            (&Role::Color(sensor), Message::Picture(picture)) => {
                self.sensors[sensor].pairing.add_color(stamp, picture.into_image());
            }
            (&Role::Labels(sensor), Message::Labels(labels)) => {
                self.give(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
            }
            (Role::Truth { child_from_base }, Message::Pose { motion, .. }) => {
                self.give(Content::Truth(StampedPose::new(stamp, of_base(motion, *child_from_base).pose)));
            }
            (Role::Transforms(by_child), Message::Transforms(mut edges)) => {
                for edge in &mut edges {
                    let is_stamped = edge.stamp != Stamp(0) || self.now.seconds() < 1.0;
                    let shifts = by_child.get(&edge.child).unwrap_or(&route.shifts);
                    edge.stamp = if is_stamped { shifts.apply(logged, edge.stamp) } else { self.now };
                }
                self.follow(plan, &edges);
            }
            _ => {}
        }
        Ok(())
    }

    fn sense(&mut self, plan: &Plan, sensor: usize, stamp: Stamp, message: Message) -> Result<()> {
        let how = &plan.conversions[sensor];
        let mut carry =
            |content| self.sensors[sensor].carried.push_back(Carried { delivered: self.now, stamp, content });
        let reading = match message {
            Message::Cloud(mut decoded) => {
                if how.is_in_millimetres {
                    units::millimetres_to_metres(&mut decoded.cloud);
                }
                carry(Placeable::Scan(Scan::new(decoded.cloud).into(), decoded.labels));
                return Ok(());
            }
            Message::LaserScan(fan) => {
                carry(Placeable::Scan(Scan::from_laser_scan(convert_fan(fan, how, plan.is_ours)).into(), Vec::new()));
                return Ok(());
            }
            Message::Imu(mut sample) => {
                sample.acceleration *= how.acceleration_unit.unwrap_or(1.0);
                sample.angular_velocity *= how.angular_rate_unit.unwrap_or(1.0);
                carry(Placeable::Imu(sample));
                return Ok(());
            }
            Message::Picture(picture) => return self.see(plan, sensor, stamp, picture),
            Message::Pose { motion, .. } => Reading::Wheels(of_base(motion, how.child_from_base)),
            Message::Gps(Some(fix)) => Reading::Gps(fix),
            Message::Battery(Some(state)) => Reading::Battery(state),
            Message::Tags(tags) if !tags.is_empty() => Reading::Tags(tags.into()),
            _ => return Ok(()),
        };
        self.give(Content::Reading { sensor, stamp, reading });
        Ok(())
    }

    fn see(&mut self, plan: &Plan, sensor: usize, stamp: Stamp, picture: Picture) -> Result<()> {
        let how = &plan.conversions[sensor];
        let lens = how.camera.lens(picture.size);
        if let (Some(units_per_m), Some(lens)) = (how.units_per_m, lens) {
            let depths = picture.into_depths(units_per_m)?;
            self.release_depth(plan, sensor);
            self.sensors[sensor].pairing.depth = Some(Waiting { stamp, delivered: self.now, depths, lens });
            if plan.is_ours || how.coloring.is_none() {
                self.release_depth(plan, sensor);
            }
            return Ok(());
        }
        let mut image = picture.into_image();
        if let Some(lens) = lens {
            image.pixels = how.camera.undistort(&lens, image.pixels);
            image.camera = Some(lens.pinhole);
        }
        self.give(Content::Reading { sensor, stamp, reading: Reading::Image(Arc::new(image)) });
        Ok(())
    }

    fn follow(&mut self, plan: &Plan, edges: &[Transform]) {
        for edge in edges {
            self.joints.add(edge);
            if plan.is_ours && edge.child.ends_with(MOVED_FRAME) {
                self.own_joint = Some(edge.parent_from_child);
            }
        }
        for Follower { way, child_from_base, sensor } in &mut self.followers {
            for StampedPose { stamp, pose } in way.follow(edges) {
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

    fn release_depth(&mut self, plan: &Plan, sensor: usize) {
        let (how, state) = (&plan.conversions[sensor], &mut self.sensors[sensor]);
        if let Some((stamp, frame)) = state.pairing.take(&how.camera, how.coloring.as_ref(), plan.is_ours) {
            let content = Placeable::Scan(Scan::from_depth(frame).into(), Vec::new());
            state.carried.push_back(Carried { delivered: self.now, stamp, content });
        }
    }

    /// Gives out the readings whose joints are known, or have been waited for long enough.
    fn release_carried(&mut self, plan: &Plan, sensor: usize) {
        let carrier = plan.conversions[sensor].carrier.as_ref();
        loop {
            let is_ripe = |it: &mut Carried| {
                let Some(carrier) = carrier else { return true };
                let span_s =
                    if let Placeable::Scan(scan, _) = &it.content { scan.span_s()[1].max(0.0).into() } else { 0.0 };
                self.is_over
                    || self.now.seconds_since(it.delivered) > span_s + JOINT_PATIENCE_S
                    || self.joints.cover(carrier, it.stamp.plus_seconds(span_s))
            };
            let Some(Carried { stamp, content, .. }) = self.sensors[sensor].carried.pop_front_if(is_ripe) else {
                return;
            };
            let (reading, labels) = match (content, carrier) {
                (Placeable::Scan(scan, labels), Some(carrier)) => {
                    (Reading::Scan(Arc::new(self.joints.place_scan(carrier, stamp, *scan))), labels)
                }
                (Placeable::Scan(scan, labels), None) => {
                    (Reading::Scan(Arc::new(scan.with_joint(self.own_joint.take()))), labels)
                }
                (Placeable::Imu(sample), Some(carrier)) => {
                    (Reading::Imu(self.joints.place_imu(carrier, stamp, sample)), Vec::new())
                }
                (Placeable::Imu(sample), None) => (Reading::Imu(sample), Vec::new()),
            };
            self.give(Content::Reading { sensor, stamp, reading });
            if !labels.is_empty() {
                self.give(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
            }
        }
    }
}
