//! Turns a bag's messages into items, by a [`Plan`].

use super::frames::Way;
use super::routes::{Plan, Role};
use crate::recording::Source;
use crate::{Content, Item, Items, Window};
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image, Wheels};
use fossor_formats::bag::{Logged, Messages};
use fossor_formats::clouds::TimeRule;
use fossor_formats::ros::{self, Message};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// A colour image further than this from a depth image does not belong to it.
const PAIRING_S: f64 = 0.05;

/// The longest that a depth image waits for its colour.
const COLOR_PATIENCE_S: f64 = 0.2;

impl Source for Plan {
    fn read(self: Arc<Self>, window: Window) -> Result<Items> {
        let logged = |stamp: Stamp| Stamp(stamp.0.saturating_add(self.log_ahead_ns));
        // An index may be wrong about when the first message is.
        let from = Some(logged(window.from)).filter(|&from| from > self.bag.span[0]).unwrap_or(Stamp(i64::MIN));
        let messages = Messages::new(self.bag.clone(), |topic| self.routes[topic].is_some(), from..logged(window.to));
        let (ready, faults, cameras) = Default::default();
        Ok(Box::new(Reader {
            followers: self.followers.clone(),
            plan: self,
            messages,
            now: window.from,
            ready,
            faults,
            cameras,
            is_over: false,
        }))
    }
}

struct Reader {
    plan: Arc<Plan>,
    messages: Messages,
    followers: Vec<(Way, Pose, Option<usize>)>,
    /// The delivery time of the latest message.
    now: Stamp,
    ready: VecDeque<Item>,
    /// By topic, the number of messages that could not be decoded.
    faults: BTreeMap<usize, u64>,
    cameras: BTreeMap<usize, Pairing>,
    is_over: bool,
}

/// A depth sensor's latest colour images, and the depth image that waits for a later one.
#[derive(Default)]
struct Pairing {
    colors: VecDeque<(Stamp, Arc<Image>)>,
    /// With its stamp and delivery time.
    depth: Option<(Stamp, Stamp, DepthFrame)>,
}

impl Iterator for Reader {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        while self.ready.is_empty() && !self.is_over {
            let next = self.messages.next_message();
            self.is_over = !matches!(next, Ok(Some(_)));
            match next {
                Err(error) => return Some(Err(error)),
                Ok(Some(logged)) => self.take(&logged),
                Ok(None) => {
                    for (topic, count) in std::mem::take(&mut self.faults).into_iter().filter(|(_, count)| *count > 1) {
                        self.give(Content::Warning(format!(
                            "`{}`: {count} messages in all were skipped",
                            self.plan.bag.topics[topic].name
                        )));
                    }
                }
            }
            std::mem::take(&mut self.messages.losses).into_iter().for_each(|loss| self.give(Content::Warning(loss)));
            for sensor in self.cameras.keys().copied().collect::<Vec<_>>() {
                self.pair(sensor, self.is_over);
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

impl Reader {
    fn give(&mut self, content: Content) {
        self.ready.push_back(Item { delivered: self.now, content });
    }

    /// Converts a message. One that is damaged is skipped and reported, so that it does not cost the rest.
    fn take(&mut self, logged: &Logged) {
        self.now = self.now.max(self.plan.delivery(logged.time));
        if let Err(error) = self.convert(&self.plan.clone(), logged) {
            let count = self.faults.entry(logged.topic).or_default();
            *count += 1;
            if *count == 1 {
                let topic = &self.plan.bag.topics[logged.topic].name;
                self.give(Content::Warning(format!("`{topic}`: skipped the message at {} s: {error}", logged.time)));
            }
        }
    }

    fn convert(&mut self, plan: &Plan, logged: &Logged) -> Result<()> {
        let topic = &plan.bag.topics[logged.topic];
        let (Some(route), Some((kind, encoding))) = (&plan.routes[logged.topic], topic.readable()) else {
            return Ok(());
        };
        let rule = if let Role::Sensor(conversion) = &route.role { conversion.rule } else { TimeRule::default() };
        let (header, message) = ros::decode(kind, encoding, &logged.data, rule)?;
        let is_stamped = route.is_stamped && (header.stamp != Stamp(0) || plan.is_ours || self.now.seconds() < 1.0);
        let stamp = if is_stamped { Stamp(header.stamp.0.saturating_add(route.shift_ns)) } else { self.now };
        let of_base = |pose: Pose, child_from_base: &Option<Pose>| child_from_base.map_or(pose, |base| pose * base);
        let (how, reading) = match (&route.role, message) {
            (Role::Sensor(how), Message::Cloud(decoded)) => {
                let (sensor, labels) = (how.sensor, Arc::new(decoded.labels));
                decoded
                    .warnings
                    .iter()
                    .for_each(|warning| self.give(Content::Warning(format!("`{}`: {warning}", topic.name))));
                self.give(Content::Reading {
                    sensor,
                    stamp,
                    reading: Reading::Scan(Arc::new(Scan::new(decoded.cloud))),
                });
                (!labels.is_empty()).then(|| self.give(Content::Labels { sensor, stamp, labels }));
                return Ok(());
            }
            (Role::Sensor(how), Message::Fan(mut fan)) => {
                fan.limits_m[1] = how.longest_m.map_or(fan.limits_m[1], |metres| (metres as f32).next_down());
                fan.time_step_s = if how.rule.unit_s == Some(0.0) { 0.0 } else { fan.time_step_s };
                (how, Reading::Scan(Arc::new(Scan::from_fan(fan))))
            }
            (Role::Sensor(how), Message::Picture(picture)) => match (how.units_per_m, how.camera_for(picture.size)) {
                (Some(units_per_m), Some(camera)) => {
                    let frame = DepthFrame::new(camera, picture.into_depths(units_per_m)?, None);
                    self.pair(how.sensor, true);
                    self.cameras.entry(how.sensor).or_default().depth = Some((stamp, self.now, frame));
                    self.pair(how.sensor, plan.is_ours || !how.has_color);
                    return Ok(());
                }
                (_, camera) => {
                    let mut image = picture.into_image();
                    image.camera = camera;
                    (how, Reading::Image(Arc::new(image)))
                }
            },
            (Role::Sensor(how), Message::Imu(mut sample)) => {
                sample.acceleration *= how.acceleration_unit.unwrap_or(1.0);
                (how, Reading::Imu(sample))
            }
            (Role::Sensor(how), Message::Pose { motion: Wheels { pose, mut twist }, .. }) => {
                if let Some(base) = how.child_from_base {
                    let linear = twist.linear + twist.angular.cross(&base.translation.vector);
                    twist = Twist {
                        linear: base.rotation.inverse() * linear,
                        angular: base.rotation.inverse() * twist.angular,
                    };
                }
                (how, Reading::Wheels(Wheels { pose: of_base(pose, &how.child_from_base), twist }))
            }
            (Role::Sensor(how), Message::Gps(Some(fix))) => (how, Reading::Gps(fix)),
            (Role::Sensor(how), Message::Battery(Some(state))) => (how, Reading::Battery(state)),
            (Role::Sensor(how), Message::Tags(tags)) if !tags.is_empty() => (how, Reading::Tags(tags.into())),
            (role, message) => {
                match (role, message) {
                    (Role::Color { sensor }, Message::Picture(picture)) => {
                        let colors = &mut self.cameras.entry(*sensor).or_default().colors;
                        colors.drain(..colors.len().saturating_sub(3));
                        colors.push_back((stamp, Arc::new(picture.into_image())));
                    }
                    (&Role::Labels { sensor }, Message::Labels(labels)) => {
                        self.give(Content::Labels { sensor, stamp, labels: Arc::new(labels) });
                    }
                    (Role::Truth { child_from_base }, Message::Pose { motion, .. }) => {
                        self.give(Content::Truth(StampedPose::new(stamp, of_base(motion.pose, child_from_base))));
                    }
                    (Role::Transforms, Message::Transforms(edges)) => self.follow(&edges),
                    _ => {}
                }
                return Ok(());
            }
        };
        self.give(Content::Reading { sensor: how.sensor, stamp, reading });
        Ok(())
    }

    fn follow(&mut self, edges: &[ros::Transform]) {
        for (way, child_from_base, sensor) in &mut self.followers {
            for StampedPose { stamp, pose } in way.follow(edges) {
                let pose = pose * *child_from_base;
                let reading = Reading::Wheels(Wheels { pose, twist: Twist::default() });
                let content = sensor.map_or(Content::Truth(StampedPose::new(stamp, pose)), |sensor| Content::Reading {
                    sensor,
                    stamp,
                    reading,
                });
                self.ready.push_back(Item { delivered: self.now, content });
            }
        }
    }

    /// Gives out a sensor's waiting depth image with its nearest colour, once no nearer can come, or `now`.
    fn pair(&mut self, sensor: usize, now: bool) {
        let Some(Pairing { colors, depth }) = self.cameras.get_mut(&sensor) else { return };
        let is_due = |(stamp, delivered, _): &mut (Stamp, Stamp, DepthFrame)| {
            now || colors.back().is_some_and(|(latest, _)| latest >= stamp)
                || self.now.seconds_since(*delivered) > COLOR_PATIENCE_S
        };
        let Some((stamp, _, mut frame)) = depth.take_if(is_due) else { return };
        let reach_s = if self.plan.is_ours { 0.0 } else { PAIRING_S };
        let nearest = colors.iter().rev().min_by_key(|(other, _)| other.0.abs_diff(stamp.0));
        let fits = |(other, color): &&(Stamp, Arc<Image>)| {
            other.seconds_since(stamp).abs() <= reach_s && color.size == frame.camera.size
        };
        frame.color = nearest.filter(fits).map(|(_, color)| color.clone());
        self.give(Content::Reading { sensor, stamp, reading: Reading::Scan(Arc::new(Scan::from_depth(frame))) });
    }
}
