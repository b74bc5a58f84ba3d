//! What ROS 1 bags and MCAP files have in common: a stream of records, some of them chunks of others.

use super::scan::scan;
use super::{Block, Index, Topic};
use crate::limits;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// Messages outside chunks are read in runs of about this many bytes.
const BLOCK_BYTES: u64 = 1 << 18;

/// The number of chunks whose offsets are verified before an index is trusted.
const SAMPLED_CHUNKS: usize = 64;

/// The records that matter.
pub(super) enum Record<'a> {
    Schema {
        id: u16,
        name: String,
    },
    /// In MCAP, the type's name is its schema's.
    Channel {
        id: u32,
        schema: u16,
        topic: Topic,
    },
    Message {
        channel: u32,
        time: Stamp,
        data: &'a [u8],
    },
    Metadata {
        name: String,
        entries: BTreeMap<String, String>,
    },
    /// A chunk whose content is damaged.
    Loss(&'static str),
}

/// A file format that is a stream of records.
pub(super) trait Container {
    const MAGIC: &'static [u8];

    /// The extent of the record at `offset`; `None` if no record starts there.
    fn extent(file: &mut Input, offset: u64) -> Option<Extent>;

    /// Passes to `sink` the records in `bytes`, and in the chunks among them. If `cut_off`, the last may be truncated.
    fn visit(bytes: &[u8], cut_off: bool, sink: &mut dyn FnMut(Record)) -> Result<()>;

    /// Reads the file's own index, or says what is wrong with it.
    fn stored_index(file: &mut Input) -> Result<Index>;
}

/// What a record's header says, without its body being read.
pub(super) struct Extent {
    /// The declared end offset.
    pub end: u64,
    pub role: Role,
}

#[derive(PartialEq, Eq)]
pub(super) enum Role {
    Chunk,
    Content,
    Skipped,
    /// Only the index follows.
    EndOfData,
}

/// A file that is read a range at a time.
pub(super) struct Input {
    file: File,
    path: PathBuf,
    pub length: u64,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (length, file) = opened.map_err(|cause| Error::io(path, cause))?;
        Ok(Self { file, path: path.to_owned(), length })
    }

    pub fn read(&mut self, Range { start, end }: Range<u64>) -> Result<Vec<u8>> {
        if start > end || end > self.length {
            return Err(Error::input(format!("bytes {start} to {end} are called for, in a file of {}", self.length)));
        }
        let mut bytes = vec![0; limits::CHUNK.check("a record", end - start)?];
        let read = self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.read_exact(&mut bytes));
        read.map(|()| bytes).map_err(|cause| Error::io(&self.path, cause))
    }
}

/// Builds an [`Index`] from records.
#[derive(Default)]
pub(super) struct IndexBuilder {
    pub index: Index,
    schemas: BTreeMap<u16, String>,
}

impl IndexBuilder {
    /// Notes what a record declares.
    pub fn declare(&mut self, record: Record) {
        match record {
            Record::Schema { id, name } => _ = self.schemas.insert(id, name),
            Record::Channel { id, schema, topic } => {
                let type_name = self.schemas.get(&schema).cloned().unwrap_or(topic.type_name);
                self.index.channels.entry(id).or_insert(Topic { type_name, ..topic });
            }
            Record::Metadata { name, entries } => _ = self.index.metadata.insert(name, entries),
            Record::Message { .. } | Record::Loss(_) => {}
        }
    }

    /// Adds a scanned block, if it has messages. A message outside chunks joins the adjacent block before it.
    pub fn add_block(&mut self, block: Block, role: Role) {
        if block.channels.is_empty() {
            return;
        }
        if role == Role::Content
            && let Some(last) = self.index.blocks.last_mut()
            && last.range.end == block.range.start
            && block.range.end - last.range.start < BLOCK_BYTES
        {
            for &channel in &block.channels {
                for time in block.span {
                    last.add(Some(channel), time);
                }
            }
            last.range.end = block.range.end;
        } else {
            self.index.blocks.push(block);
        }
    }
}

/// The file's index, checked, or else one built by a scan of the whole file.
pub(super) fn index<C: Container>(path: &Path) -> Result<Index> {
    let file = &mut Input::open(path)?;
    match C::stored_index(file).and_then(|index| check::<C>(file, index)) {
        Ok(index) => Ok(index),
        Err(fault) => scan::<C>(file, &fault),
    }
}

fn check<C: Container>(file: &mut Input, mut index: Index) -> Result<Index> {
    index.blocks.sort_by_key(|block| block.range.start);
    let overlap = index.blocks.windows(2).any(|pair| pair[0].range.end > pair[1].range.start);
    let is_invalid = |block: &Block| {
        let undeclared = block.channels.iter().any(|channel| !index.channels.contains_key(channel));
        block.range.is_empty() || block.range.end > file.length || block.span[0] > block.span[1] || undeclared
    };
    if overlap || index.blocks.iter().any(is_invalid) {
        return Err(Error::input("its index contradicts itself"));
    }
    let mut sample = index.blocks.iter().step_by(index.blocks.len() / SAMPLED_CHUNKS + 1);
    let is_there = |block: &Block| {
        C::extent(file, block.range.start).is_some_and(|it| it.role == Role::Chunk && it.end <= block.range.end)
    };
    if sample.all(is_there) { Ok(index) } else { Err(Error::input("its index does not match its chunks")) }
}

/// The warning for a damaged chunk.
pub(super) fn loss(offset: u64, cause: &str) -> String {
    format!("the chunk at byte {offset} {cause}; its messages are lost")
}
