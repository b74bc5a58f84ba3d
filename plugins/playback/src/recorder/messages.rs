//! What a run gives, as the messages of its recording.

use super::names::{WHEEL_FRAME, frames_of};
use crate::manifest::{self, BASE_FRAME, COMMAND_TOPIC, ESTIMATE_TOPIC, MOVED_FRAME, Manifest, TRUTH_TOPIC};
use fossor_core::prelude::*;
use fossor_formats::bag::Writer;
use fossor_formats::ros::encode::{self, Encoded};
use fossor_formats::ros::{Header, Transform};
use std::sync::Arc;

pub(super) enum Entry {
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
            let (base_from_sensor, link_from_sensor) = (sensor.mount.pose()?, sensor.link_from_sensor());
            match frames_of(sensor) {
                (frame, None) => mounts.push(encoder.edge(start, BASE_FRAME, &frame, base_from_sensor)),
                (frame, Some(link)) => {
                    mounts.push(encoder.edge(start, BASE_FRAME, &link, base_from_sensor * link_from_sensor.inverse()));
                    mounts.push(encoder.edge(start, &link, &frame, link_from_sensor));
                }
            }
        }
        encoder.put("/tf_static", start, encode::transforms(&mounts))?;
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

    fn put(&mut self, topic: &str, time: Stamp, message: Encoded) -> Result<()> {
        self.writer.write(topic, self.in_file(time), &message)
    }

    /// Logs an entry at `time`.
    pub fn write(&mut self, time: Stamp, entry: Entry) -> Result<()> {
        match entry {
            Entry::Reading { sensor, stamp, reading, labels } => {
                self.write_reading(time, sensor, stamp, &reading, &labels)
            }
            Entry::Truth(StampedPose { stamp, pose }) => {
                self.put(TRUTH_TOPIC, time, encode::pose(&self.header(stamp, "map"), &pose))
            }
            Entry::Command(velocity) => self.put(COMMAND_TOPIC, time, encode::twist(&velocity)),
            Entry::Estimate { stamp, map_from_odom, odom_from_base } => {
                let chain = [
                    self.edge(stamp, "map", "odom", map_from_odom),
                    self.edge(stamp, "odom", BASE_FRAME, odom_from_base),
                ];
                self.put("/tf", time, encode::transforms(&chain))?;
                self.put(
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
        let (topic, beside, mut frame) = (sensor.topic.clone(), sensor.topics(), frames_of(sensor).0);
        let mut messages = Vec::new();
        if let Reading::Scan(scan) = reading
            && let Some(joint) = scan.joint()
        {
            let moved = format!("{frame}{MOVED_FRAME}");
            messages.push(("/tf".to_owned(), encode::transforms(&[self.edge(stamp, &frame, &moved, joint)])));
            frame = moved;
        }
        let header = self.header(stamp, &frame);
        let pixels = match reading {
            Reading::Scan(scan) => {
                scan.depth().map(|frame| frame.camera.size).or(scan.laser_scan().map(|it| [it.ranges.len(), 1]))
            }
            Reading::Image(image) => Some(image.size),
            _ => None,
        };
        if let Some(size) = pixels.filter(|[width, height]| !labels.is_empty() && width * height == labels.len()) {
            messages.push((beside.labels, encode::label_image(&header, size, labels)));
        }
        let message = match reading {
            Reading::Scan(scan) => match (scan.depth(), scan.laser_scan()) {
                (Some(frame), _) => {
                    messages.push((beside.info, encode::camera_info(&header, &frame.camera)));
                    if let Some(color) = &frame.color {
                        messages.push((beside.color_info, encode::camera_info(&header, &frame.camera)));
                        messages.push((beside.color, encode::color_image(&header, color)));
                    }
                    encode::depth_image(&header, frame)
                }
                (_, Some(fan)) => encode::laser_scan(&header, fan),
                _ => encode::point_cloud(&header, scan.cloud(), labels),
            },
            Reading::Image(image) => {
                messages.extend(image.camera.map(|camera| (beside.info, encode::camera_info(&header, &camera))));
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
        messages.into_iter().try_for_each(|(topic, message)| self.put(&topic, time, message))
    }
}
