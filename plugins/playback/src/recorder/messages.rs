//! What a run gives, as the messages of its recording.

use super::names::{WHEEL_FRAME, frames_of};
use crate::manifest::{
    self, BASE_FRAME, COMMAND_TOPIC, ESTIMATE_TOPIC, MOVED_FRAME, Manifest, SideTopics, TRUTH_TOPIC,
};
use fossor_core::prelude::*;
use fossor_formats::bag::Writer;
use fossor_formats::ros::encode::{self, Encoded};
use fossor_formats::ros::{Header, Transform};
use std::sync::Arc;

pub(super) enum LogEntry {
    Reading { sensor: usize, stamp: Stamp, reading: Reading, labels: Arc<Vec<u32>> },
    Truth(StampedPose),
    Estimate { stamp: Stamp, map_from_odom: Pose, odom_from_base: Pose },
    Command(Twist),
}

/// Takes times on the run's clock, and writes them on the file's.
pub(super) struct Encoder {
    writer: Writer,
    manifest: Manifest,
}

impl Encoder {
    /// Writes the mounts.
    pub fn new(writer: Writer, manifest: Manifest) -> Result<Self> {
        let start = Stamp(manifest.start_ns);
        let mut encoder = Self { writer, manifest };
        let mut mounts = Vec::new();
        for sensor in &encoder.manifest.sensors {
            let base_from_sensor = sensor.mount.pose()?;
            let link_from_sensor = sensor.link_from_sensor();
            match frames_of(sensor) {
                (frame, None) => mounts.push(encoder.edge(start, BASE_FRAME, &frame, base_from_sensor)),
                (frame, Some(link)) => {
                    mounts.push(encoder.edge(start, BASE_FRAME, &link, base_from_sensor * link_from_sensor.inverse()));
                    mounts.push(encoder.edge(start, &link, &frame, link_from_sensor));
                }
            }
        }
        encoder.publish("/tf_static", start, encode::transforms(&mounts))?;
        Ok(encoder)
    }

    /// Completes the file, with a scene that replaces the one at its start.
    pub fn finish(mut self, scene: Option<&str>) -> Result<()> {
        if let Some(scene) = scene {
            self.writer.write_metadata(manifest::NAME, self.manifest.to_metadata(scene)?)?;
        }
        self.writer.finish()
    }

    fn in_file(&self, stamp: Stamp) -> Stamp {
        Stamp(stamp.0.saturating_add(self.manifest.epoch_ns))
    }

    fn header(&self, stamp: Stamp, frame: &str) -> Header {
        Header { stamp: self.in_file(stamp), frame: frame.to_owned() }
    }

    fn edge(&self, stamp: Stamp, parent: &str, child: &str, parent_from_child: Pose) -> Transform {
        Transform { stamp: self.in_file(stamp), parent: parent.into(), child: child.into(), parent_from_child }
    }

    fn publish(&mut self, topic: &str, time: Stamp, message: Encoded) -> Result<()> {
        self.writer.write(topic, self.in_file(time), &message)
    }

    /// Logs an entry at `time`.
    pub fn write(&mut self, time: Stamp, entry: LogEntry) -> Result<()> {
        match entry {
            LogEntry::Reading { sensor, stamp, reading, labels } => {
                self.write_reading(time, sensor, stamp, &reading, &labels)
            }
            LogEntry::Truth(StampedPose { stamp, pose }) => {
                self.publish(TRUTH_TOPIC, time, encode::pose(&self.header(stamp, "map"), &pose))
            }
            LogEntry::Command(velocity) => self.publish(COMMAND_TOPIC, time, encode::twist(&velocity)),
            LogEntry::Estimate { stamp, map_from_odom, odom_from_base } => {
                let chain = [
                    self.edge(stamp, "map", "odom", map_from_odom),
                    self.edge(stamp, "odom", BASE_FRAME, odom_from_base),
                ];
                self.publish("/tf", time, encode::transforms(&chain))?;
                self.publish(
                    ESTIMATE_TOPIC,
                    time,
                    encode::pose(&self.header(stamp, "map"), &(map_from_odom * odom_from_base)),
                )
            }
        }
    }

    fn write_reading(
        &mut self,
        time: Stamp,
        index: usize,
        stamp: Stamp,
        reading: &Reading,
        labels: &[u32],
    ) -> Result<()> {
        let sensor = &self.manifest.sensors[index];
        let topic = sensor.topic.clone();
        let side_topics = sensor.topics();
        let (mut frame, _) = frames_of(sensor);
        let mut messages = Vec::new();
        if let Reading::Scan(scan) = reading
            && let Some(joint) = scan.joint()
        {
            let moved = format!("{frame}{MOVED_FRAME}");
            messages.push(("/tf".to_owned(), encode::transforms(&[self.edge(stamp, &frame, &moved, joint)])));
            frame = moved;
        }
        let header = self.header(stamp, &frame);
        if let Some(size @ [width, height]) = image_size(reading)
            && !labels.is_empty()
            && width * height == labels.len()
        {
            messages.push((side_topics.labels.clone(), encode::label_image(&header, size, labels)));
        }
        let message = match reading {
            Reading::Scan(scan) => encode_scan(&header, scan, labels, side_topics, &mut messages),
            Reading::Image(image) => {
                if let Some(camera) = &image.camera {
                    messages.push((side_topics.info, encode::camera_info(&header, camera)));
                }
                encode::color_image(&header, image)
            }
            Reading::Imu(sample) => encode::imu(&header, sample),
            Reading::Wheels(wheels) => {
                // The base has its parent in TF already, so the wheels' frame hangs below it.
                let edge = self.edge(stamp, BASE_FRAME, WHEEL_FRAME, wheels.pose.inverse());
                messages.push(("/tf".to_owned(), encode::transforms(&[edge])));
                encode::odometry(&self.header(stamp, WHEEL_FRAME), BASE_FRAME, wheels)
            }
            Reading::Gps(fix) => encode::gps(&header, fix),
            Reading::Tags(tags) => encode::tags(&header, tags),
            Reading::Battery(state) => encode::battery(&header, state),
            _ => {
                let name = &sensor.name;
                return Err(Error::input(format!(
                    "the readings of `{name}` have no ROS message, and cannot be recorded"
                )));
            }
        };
        messages.push((topic, message));
        for (topic, message) in messages {
            self.publish(&topic, time, message)?;
        }
        Ok(())
    }
}

/// The width and height of a reading that has pixels. A laser scan is one row.
fn image_size(reading: &Reading) -> Option<[usize; 2]> {
    match reading {
        Reading::Scan(scan) => {
            scan.depth().map(|frame| frame.camera.size).or(scan.laser_scan().map(|it| [it.ranges.len(), 1]))
        }
        Reading::Image(image) => Some(image.size),
        _ => None,
    }
}

/// The scan's own message. A depth frame's intrinsics and colour image are added to `side_messages`.
fn encode_scan(
    header: &Header,
    scan: &Scan,
    labels: &[u32],
    topics: SideTopics,
    side_messages: &mut Vec<(String, Encoded)>,
) -> Encoded {
    if let Some(frame) = scan.depth() {
        side_messages.push((topics.info, encode::camera_info(header, &frame.camera)));
        if let Some(color) = &frame.color {
            side_messages.push((topics.color_info, encode::camera_info(header, &frame.camera)));
            side_messages.push((topics.color, encode::color_image(header, color)));
        }
        encode::depth_image(header, frame)
    } else if let Some(laser_scan) = scan.laser_scan() {
        encode::laser_scan(header, laser_scan)
    } else {
        encode::point_cloud(header, scan.cloud(), labels)
    }
}
