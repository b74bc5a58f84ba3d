//! Bags and messages that are synthesised for a test.

use fossor_core::disk::Guard;
use fossor_core::geometry::planar_pose;
use fossor_core::prelude::*;
use fossor_core::sensing::{Imu, Wheels};
use fossor_formats::bag::Writer;
use fossor_formats::ros::encode::{self, Encoded};
use fossor_formats::ros::{Header, Transform, Type};
use fossor_formats::signatures::MCAP;
use tempfile::TempDir;

/// A topic, a log time in seconds, and a message.
pub type Entry = (&'static str, f64, Encoded);

/// A folder with a split for each list.
pub fn bag(splits: &[Vec<Entry>]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (number, entries) in splits.iter().enumerate() {
        let file = Guard::new().file(&folder.path().join(format!("run_{number}.mcap")), MCAP).unwrap();
        let mut writer = Writer::create(&file).unwrap();
        for (topic, seconds, message) in entries {
            writer.write(topic, Stamp::from_seconds(*seconds), message).unwrap();
        }
        writer.finish().unwrap();
    }
    folder
}

pub fn header(seconds: f64, frame: &str) -> Header {
    Header { stamp: Stamp::from_seconds(seconds), frame: frame.into() }
}

pub fn scan(topic: &'static str, seconds: f64) -> Entry {
    (topic, seconds, encode::point_cloud(&header(seconds, "lidar"), &Cloud::from_points(vec![Point::x()]), &[]))
}

pub fn imu(logged: f64, stamp: f64, up: f64) -> Entry {
    let sample = Imu { angular_velocity: Default::default(), acceleration: [0.0, 0.0, up].into() };
    ("/imu", logged, encode::imu(&header(stamp, "imu"), &sample))
}

pub fn edge(seconds: f64, parent: &str, child: &str, parent_from_child: Pose) -> Transform {
    Transform { stamp: Stamp::from_seconds(seconds), parent: parent.into(), child: child.into(), parent_from_child }
}

pub fn tf(topic: &'static str, seconds: f64, parent: &str, child: &str, x: f64) -> Entry {
    (topic, seconds, encode::transforms(&[edge(seconds, parent, child, planar_pose(x, 0.0, 0.0))]))
}

/// The odometry of a base that is at `x` and turns at this rate.
pub fn wheels(topic: &'static str, seconds: f64, base: &str, x: f64, yaw_rate_rad_s: f64) -> Entry {
    let motion = Wheels { pose: planar_pose(x, 0.0, 0.0), twist: Twist::planar(0.0, yaw_rate_rad_s) };
    (topic, seconds, encode::odometry(&header(seconds, "odom"), base, &motion))
}

/// The same entry, logged at another time.
pub fn logged(seconds: f64, (topic, _, message): Entry) -> Entry {
    (topic, seconds, message)
}

/// A bag of one file, in the order of the log.
pub fn sorted(mut entries: Vec<Entry>) -> TempDir {
    entries.sort_by(|a, b| a.1.total_cmp(&b.1));
    bag(&[entries])
}

/// A message in little-endian CDR, for what Fossor never writes.
pub struct Cdr(Vec<u8>);

impl Cdr {
    pub fn new() -> Self {
        Self(vec![0, 1, 0, 0])
    }

    pub fn stamped(seconds: f64, frame: &str) -> Self {
        Self::new().counts(&[seconds as u32, (seconds.fract() * 1e9).round() as u32]).text(frame)
    }

    pub fn bytes(mut self, alignment: usize, bytes: &[u8]) -> Self {
        self.0.resize(4 + (self.0.len() - 4).next_multiple_of(alignment), 0);
        self.0.extend(bytes);
        self
    }

    pub fn counts(self, counts: &[u32]) -> Self {
        counts.iter().fold(self, |cdr, count| cdr.bytes(4, &count.to_le_bytes()))
    }

    pub fn doubles(self, numbers: &[f64]) -> Self {
        numbers.iter().fold(self, |cdr, number| cdr.bytes(8, &number.to_le_bytes()))
    }

    pub fn blob(self, bytes: &[u8]) -> Self {
        self.counts(&[bytes.len() as u32]).bytes(1, bytes)
    }

    pub fn text(self, text: &str) -> Self {
        self.blob(&[text.as_bytes(), &[0]].concat())
    }

    pub fn of(self, kind: Type) -> Encoded {
        let mut message = encode::transforms(&[]);
        message.kind = kind;
        message.bytes = self.0;
        message
    }
}
