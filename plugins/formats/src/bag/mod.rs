//! ROS 1 bags, ROS 2 bags and MCAP files, behind one type.
//!
//! Each file is a list of blocks: chunks, or runs of rows. Opening reads only the list, from the
//! file's index, or by a scan where the index is missing or wrong. [`Messages`] merges the blocks
//! that it needs, in the order of the log's time.

mod folder;
mod inflate;
mod mcap;
mod merge;
mod records;
mod ros1;
mod scan;
mod sqlite;
mod write;

pub use merge::{LoggedMessage, Messages};
pub use write::Writer;

use crate::files;
use crate::ros::{Encoding, Type};
use fossor_files::{Error, Place, Result};
use fossor_geometry::Stamp;
use records::Container;
use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// An opened bag, which may be split over several files.
#[non_exhaustive]
pub struct Bag {
    /// The format's name, for display.
    pub format: &'static str,
    /// Its topics, by name.
    pub topics: Vec<Topic>,
    /// The log times of the first and the last message.
    pub span: [Stamp; 2],
    /// MCAP's metadata records, by name.
    pub metadata: BTreeMap<String, BTreeMap<String, String>>,
    /// What was repaired or lost.
    pub warnings: Vec<String>,
    /// Its files that hold messages, sorted by start time.
    pub splits: Vec<Split>,
    parts: Vec<Part>,
    /// MCAP's attachments, by name.
    attachments: BTreeMap<String, Attachment>,
    /// The blocks of all parts, sorted by start time.
    blocks: Vec<PartBlock>,
}

/// Where an MCAP attachment is stored.
struct Attachment {
    part: usize,
    bytes: Range<u64>,
}

/// A block, and the index of the part that holds it.
struct PartBlock {
    part: usize,
    block: Block,
}

/// The messages of one name and type, from any number of publishers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Topic {
    /// Its name.
    pub name: String,
    /// Its type's name.
    pub type_name: String,
    /// `None` if it is neither ROS 1's nor CDR.
    pub encoding: Option<Encoding>,
    /// Its number of messages.
    pub count: u64,
}

impl Topic {
    /// What identifies a topic, and orders the topics of a bag.
    fn key(&self) -> (&str, &str) {
        (&self.name, &self.type_name)
    }

    /// Its type and encoding, if Fossor can decode it.
    pub fn readable(&self) -> Option<(Type, Encoding)> {
        Some((Type::named(&self.type_name)?, self.encoding?))
    }
}

/// One file of a bag, as far as is needed to tell whether it belongs with the others.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Split {
    /// Where it is.
    pub path: PathBuf,
    /// The log times of its first and its last message.
    pub span: [Stamp; 2],
    /// The indices of its topics.
    pub topics: Vec<usize>,
    /// Its number of messages.
    pub count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Storage {
    Ros1,
    Mcap,
    Sqlite,
}

/// One file of a bag.
struct Part {
    path: PathBuf,
    /// The file's content, if it was compressed as a whole.
    inflated: Option<tempfile::TempPath>,
    storage: Storage,
    /// The index into the bag's topics of each of the file's channels.
    topics: BTreeMap<u32, usize>,
}

/// What a file's index says.
#[derive(Default)]
struct Index {
    channels: BTreeMap<u32, Topic>,
    blocks: Vec<Block>,
    metadata: BTreeMap<String, BTreeMap<String, String>>,
    attachments: BTreeMap<String, Range<u64>>,
    warnings: Vec<String>,
}

/// Messages that are read together.
#[derive(Clone, Debug)]
struct Block {
    /// Bytes of the file, or row ids.
    range: Range<u64>,
    span: [Stamp; 2],
    /// The channels in it; empty if the index does not say.
    channels: Vec<u32>,
    /// Whether the file is known to end within it.
    cut_off: bool,
}

impl Block {
    fn new(range: Range<u64>, span: [Stamp; 2], channels: Vec<u32>) -> Self {
        Self { range, span, channels, cut_off: false }
    }

    /// Extends the block's time span and channels to include a message.
    fn add(&mut self, channel: Option<u32>, time: Stamp) {
        self.span = [self.span[0].min(time), self.span[1].max(time)];
        if let Some(channel) = channel
            && !self.channels.contains(&channel)
        {
            self.channels.push(channel);
        }
    }
}

impl Storage {
    fn name(self) -> &'static str {
        match self {
            Self::Ros1 => "ROS 1 bag",
            Self::Mcap => "MCAP",
            Self::Sqlite => "ROS 2 bag (SQLite)",
        }
    }

    fn of(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(16).read_to_end(&mut start))
            .map_err(|cause| Error::io(path, cause))?;
        let magic = [(ros1::Ros1::MAGIC, Self::Ros1), (mcap::Mcap::MAGIC, Self::Mcap), (sqlite::MAGIC, Self::Sqlite)];
        let found = magic.into_iter().find(|(magic, _)| start.starts_with(magic)).map(|(_, storage)| storage);
        found.ok_or_else(|| match start.as_slice() {
            [] => Error::input("the file is empty"),
            old if old.starts_with(b"#ROSRECORD") => {
                Error::input("it is a ROS bag of version 1.2; update it with `rosbag fix`")
            }
            _ => Error::input("it does not start as a ROS 1 bag, an MCAP file or an SQLite database does"),
        })
    }
}

impl Part {
    fn content(&self) -> &Path {
        self.inflated.as_deref().unwrap_or(&self.path)
    }

    fn open(path: &Path, counts_are_known: &dyn Fn(u64) -> bool) -> Result<(Self, Index)> {
        let mut warnings = Vec::new();
        let inflated = inflate::whole_file(path, &mut warnings)?;
        let content = inflated.as_deref().unwrap_or(path);
        let storage = Storage::of(content)?;
        let mut index = match storage {
            Storage::Ros1 => records::index::<ros1::Ros1>(content),
            Storage::Mcap => records::index::<mcap::Mcap>(content),
            Storage::Sqlite => sqlite::index(content, counts_are_known),
        }?;
        index.warnings.extend(warnings);
        Ok((Self { path: path.to_owned(), inflated, storage, topics: BTreeMap::new() }, index))
    }
}

/// Whether a file is named as a bag or a split of one.
pub fn is_bag(path: &Path) -> bool {
    let name = files::name(path);
    let name = name.trim_end_matches(".zstd").trim_end_matches(".zst").trim_end_matches(".active");
    [".bag", ".mcap", ".db3"].iter().any(|ending| name.ends_with(ending))
}

/// Whether a file starts as a bag does, whatever it is called.
pub fn starts_as_bag(path: &Path) -> bool {
    Storage::of(path).is_ok()
}

impl Bag {
    /// Opens a file, or all the bag files in a folder as the splits of one bag.
    pub fn open(path: &Path) -> Result<Self> {
        let listing = folder::Listing::of(path)?;
        let mut warnings = listing.warnings.clone();
        let parts = open_parts(&listing, &mut warnings)?;
        let mut bag = Self {
            format: "",
            topics: distinct_topics(&parts),
            span: [Stamp(0); 2],
            metadata: BTreeMap::new(),
            warnings,
            splits: Vec::new(),
            parts: Vec::new(),
            attachments: BTreeMap::new(),
            blocks: Vec::new(),
        };
        for (part, index) in parts {
            bag.add_part(part, index);
        }
        bag.splits.sort_by_key(|split| split.span);
        listing.fill_counts(&mut bag.topics);
        bag.blocks.sort_by_key(|it| it.block.span[0]);
        bag.span = time_span(bag.blocks.iter().map(|it| &it.block)).unwrap_or_default();
        Ok(bag)
    }

    /// Merges one file's index into the bag, whose topics must already be listed.
    fn add_part(&mut self, mut part: Part, index: Index) {
        for (&channel, topic) in &index.channels {
            let slot = self.topics.partition_point(|other| other.key() < topic.key());
            self.topics[slot].count = self.topics[slot].count.saturating_add(topic.count);
            part.topics.insert(channel, slot);
        }
        self.warnings.extend(index.warnings.iter().map(|warning| format!("{}: {warning}", part.path.display())));
        if let Some(span) = time_span(index.blocks.iter()) {
            let count = index.channels.values().fold(0, |sum: u64, topic| sum.saturating_add(topic.count));
            let topics = part.topics.values().copied().collect();
            self.splits.push(Split { path: part.path.clone(), span, topics, count });
        }
        let part_index = self.parts.len();
        self.metadata.extend(index.metadata);
        for (name, bytes) in index.attachments {
            self.attachments.insert(name, Attachment { part: part_index, bytes });
        }
        self.blocks.extend(index.blocks.into_iter().map(|block| PartBlock { part: part_index, block }));
        self.format = part.storage.name();
        self.parts.push(part);
    }

    /// The content of an MCAP attachment that the index lists.
    pub fn attachment(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let Some(Attachment { part, bytes }) = self.attachments.get(name) else { return Ok(None) };
        let part = &self.parts[*part];
        let content = records::Input::open(part.content())?.read(bytes.clone()).and_then(|it| mcap::attachment(&it));
        content.map(Some).map_err(|error| error.within(format_args!("attachment `{name}`")).at(Place::file(&part.path)))
    }
}

/// Opens each file and reads its index.
fn open_parts(listing: &folder::Listing, warnings: &mut Vec<String>) -> Result<Vec<(Part, Index)>> {
    let mut parts = Vec::new();
    for (number, file) in listing.files.iter().enumerate() {
        let opened = Part::open(file, &|rows| listing.has_valid_counts(file, rows));
        match opened.map_err(|error| error.at(Place::file(file))) {
            Ok(opened) => parts.push(opened),
            // The split that was being started when the power failed.
            Err(error) if number > 0 && number + 1 == listing.files.len() => {
                warnings.push(format!("the last split is lost: {error}"));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(parts)
}

/// The topics of all parts, sorted by key, with counts of zero.
fn distinct_topics(parts: &[(Part, Index)]) -> Vec<Topic> {
    let channels = parts.iter().flat_map(|(_, index)| index.channels.values());
    let topics: BTreeMap<_, Topic> = channels.map(|topic| (topic.key(), Topic { count: 0, ..topic.clone() })).collect();
    topics.into_values().collect()
}

/// The earliest and the latest log time in some blocks.
fn time_span<'a>(blocks: impl Iterator<Item = &'a Block>) -> Option<[Stamp; 2]> {
    blocks.map(|block| block.span).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}
