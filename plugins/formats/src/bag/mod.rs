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
mod sqlite;
mod write;

pub use merge::{Logged, Messages};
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
    /// The format's name, for people.
    pub format: &'static str,
    /// Its topics, by name.
    pub topics: Vec<Topic>,
    /// The log times of the first and the last message.
    pub span: [Stamp; 2],
    /// MCAP's metadata records, by name.
    pub metadata: BTreeMap<String, BTreeMap<String, String>>,
    /// What was repaired or lost.
    pub warnings: Vec<String>,
    /// Its files that hold messages, by their starts.
    pub splits: Vec<Split>,
    parts: Vec<Part>,
    /// MCAP's attachments by name, each with the index of its part, and its bytes there.
    attachments: BTreeMap<String, (usize, Range<u64>)>,
    /// Each with the index of its part, sorted by start.
    blocks: Vec<(usize, Block)>,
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
    /// Its type and encoding, if Fossor can decode it.
    pub fn readable(&self) -> Option<(Type, Encoding)> {
        Type::named(&self.type_name).zip(self.encoding)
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

    /// Widens the block by a message.
    fn add(&mut self, channel: Option<u32>, time: Stamp) {
        self.span = [self.span[0].min(time), self.span[1].max(time)];
        self.channels.extend(channel.filter(|channel| !self.channels.contains(channel)));
    }
}

impl Storage {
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
        let (topics, metadata, splits, parts, attachments, blocks) = Default::default();
        let warnings = listing.warnings.clone();
        let mut bag =
            Self { format: "", topics, span: [Stamp(0); 2], metadata, warnings, splits, parts, attachments, blocks };
        let mut indices = Vec::new();
        for (number, file) in listing.files.iter().enumerate() {
            match Part::open(file, &|rows| listing.vouches_for(file, rows)).map_err(|error| error.at(Place::file(file)))
            {
                Ok(opened) => indices.push(opened),
                // The split that was being started when the power failed.
                Err(error) if number > 0 && number + 1 == listing.files.len() => {
                    bag.warnings.push(format!("the last split is lost: {error}"))
                }
                Err(error) => return Err(error),
            }
        }
        let key = |topic: &Topic| (topic.name.clone(), topic.type_name.clone());
        let channels = indices.iter().flat_map(|(_, index)| index.channels.values());
        let topics: BTreeMap<_, Topic> =
            channels.map(|topic| (key(topic), Topic { count: 0, ..topic.clone() })).collect();
        bag.topics = topics.into_values().collect();
        for (mut part, index) in indices {
            for (&channel, topic) in &index.channels {
                let slot = bag.topics.partition_point(|other| key(other) < key(topic));
                bag.topics[slot].count = bag.topics[slot].count.saturating_add(topic.count);
                part.topics.insert(channel, slot);
            }
            bag.warnings.extend(index.warnings.iter().map(|warning| format!("{}: {warning}", part.path.display())));
            let starts = index.blocks.iter().map(|block| block.span[0]);
            if let Some((first, last)) = starts.min().zip(index.blocks.iter().map(|block| block.span[1]).max()) {
                let count = index.channels.values().fold(0, |sum: u64, topic| sum.saturating_add(topic.count));
                let topics = part.topics.values().copied().collect();
                bag.splits.push(Split { path: part.path.clone(), span: [first, last], topics, count });
            }
            bag.metadata.extend(index.metadata);
            bag.attachments.extend(index.attachments.into_iter().map(|(name, range)| (name, (bag.parts.len(), range))));
            bag.blocks.extend(index.blocks.into_iter().map(|block| (bag.parts.len(), block)));
            bag.format = ["ROS 1 bag", "MCAP", "ROS 2 bag (SQLite)"][part.storage as usize];
            bag.parts.push(part);
        }
        bag.splits.sort_by_key(|split| split.span);
        listing.fill_counts(&mut bag.topics);
        bag.blocks.sort_by_key(|(_, block)| block.span[0]);
        let (first, last) = (bag.blocks.first(), bag.blocks.iter().map(|(_, block)| block.span[1]).max());
        bag.span = [first.map(|(_, block)| block.span[0]), last].map(Option::unwrap_or_default);
        Ok(bag)
    }

    /// The content of an MCAP attachment that the index lists.
    pub fn attachment(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let Some((part, range)) = self.attachments.get(name) else { return Ok(None) };
        let part = &self.parts[*part];
        let content = records::Input::open(part.content())?.read(range.clone()).and_then(|it| mcap::attachment(&it));
        content.map(Some).map_err(|error| error.within(format_args!("attachment `{name}`")).at(Place::file(&part.path)))
    }
}
