//! Writing MCAP with ROS 2's profile: CDR messages, their schemas, zstd and an index.

use crate::ros::Type;
use crate::ros::encode::Encoded;
use fossor_files::disk::{Draft, OutputFile};
use fossor_files::{Error, Place, Result};
use fossor_geometry::Stamp;
use mcap::records::{MessageHeader, Metadata};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

/// The quality of service that makes `ros2 bag play` keep `/tf_static` for late subscribers.
const LATCHED: &str = "- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, \
    lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, \
    avoid_ros_namespace_conventions: false}";

/// An MCAP file that is being written. It gets its name in [`Writer::finish`].
pub struct Writer {
    file: mcap::Writer<BufWriter<File>>,
    draft: Draft,
    path: PathBuf,
    /// By topic and message type.
    channels: BTreeMap<(String, Type), Channel>,
}

#[derive(Default)]
struct Channel {
    id: u16,
    /// The sequence number of its next message.
    sequence: u32,
}

fn failed(path: &Path, cause: mcap::McapError) -> Error {
    Error::io(path, if let mcap::McapError::Io(cause) = cause { cause } else { std::io::Error::other(cause) })
}

impl Writer {
    /// Starts a file.
    pub fn create(output: &OutputFile) -> Result<Self> {
        let (draft, file) = output.begin()?;
        let path = output.path();
        let options =
            mcap::WriteOptions::new().profile("ros2").library("fossor").compression(Some(mcap::Compression::Zstd));
        // A chunk that is built in memory goes to disk whole, and a failure to write it shows at once.
        let options = options.compression_level(1).compression_threads(0).disable_seeking(true);
        let file = options.create(BufWriter::new(file)).map_err(|cause| failed(path, cause))?;
        Ok(Self { file, draft, path: path.to_owned(), channels: BTreeMap::new() })
    }

    /// Adds a metadata record.
    pub fn write_metadata(&mut self, name: &str, metadata: BTreeMap<String, String>) -> Result<()> {
        self.file
            .write_metadata(&Metadata { name: name.to_owned(), metadata })
            .map_err(|cause| failed(&self.path, cause))
    }

    /// Adds an attachment.
    pub fn attach(&mut self, name: &str, data: &[u8]) -> Result<()> {
        let media_type = "application/octet-stream".to_owned();
        let attachment =
            mcap::Attachment { log_time: 0, create_time: 0, name: name.into(), media_type, data: data.into() };
        self.file.attach(&attachment).map_err(|cause| failed(&self.path, cause))
    }

    /// Logs a message at `time`.
    pub fn write(&mut self, topic: &str, time: Stamp, message: &Encoded) -> Result<()> {
        let refuse = |cause: String| Error::input(cause).at(Place::file(&self.path));
        if time.0 < 0 || time.seconds() >= i32::MAX.into() {
            return Err(refuse(format!("ROS 2 cannot store the time {time} s, which is negative or after 2038")));
        }
        let log_time = time.0 as u64;
        let key = (topic.to_owned(), message.kind);
        if !self.channels.contains_key(&key) {
            let (name, text) =
                message.kind.schema().ok_or_else(|| refuse(format!("{:?} is not written", message.kind)))?;
            let qos =
                [("offered_qos_profiles".to_owned(), if topic == "/tf_static" { LATCHED } else { "" }.to_owned())];
            let schema = self.file.add_schema(&name, "ros2msg", text.as_bytes());
            let channel = schema.and_then(|schema| self.file.add_channel(schema, topic, "cdr", &qos.into()));
            let id = channel.map_err(|cause| failed(&self.path, cause))?;
            self.channels.insert(key.clone(), Channel { id, sequence: 0 });
        }
        let channel = self.channels.entry(key).or_default();
        let header =
            MessageHeader { channel_id: channel.id, sequence: channel.sequence, log_time, publish_time: log_time };
        channel.sequence = channel.sequence.wrapping_add(1);
        self.file.write_to_known_channel(&header, &message.bytes).map_err(|cause| failed(&self.path, cause))
    }

    /// Writes the index and gives the file its name.
    pub fn finish(mut self) -> Result<()> {
        self.file.finish().map_err(|cause| failed(&self.path, cause))?;
        self.file.into_inner().into_inner().map_err(|failure| Error::io(&self.path, failure.into_error()))?;
        self.draft.commit()
    }
}
